"""`rmcpc compare`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import rmcpc
from rmcpc.cli.controllers import require_policy
from rmcpc.cli.named_problems import open_problem
from rmcpc.cli.options import (
    Budget,
    ForecastError,
    Jobs,
    Json,
    MaxFailures,
    Out,
    Paths,
    ProblemName,
    Risk,
    Seed,
    Settings,
)
from rmcpc.cli.output import json_text, print_json, print_table, printable
from rmcpc.cli.user_code import is_reference, user_object
from rmcpc.runtime.errors import InputError

if TYPE_CHECKING:
    from rmcpc.problems.policy_contest import Contest

POLICY = "Train only this policy, or add a saved one, or add your own as FILE.py:FUNCTION. May be repeated."
RATES = {
    "violation_rate": "failed steps",
    "breach_rate": "risk > 1.2 p",
    "infeasible_rate": "none admissible",
}


def command(
    name: ProblemName,
    policy: Annotated[list[str] | None, Option(help=POLICY)] = None,
    max_failures: MaxFailures = None,
    p: Risk = None,
    settings: Settings = None,
    forecast_error: ForecastError = None,
    paths: Paths = 5_000,
    budget: Budget = None,
    seed: Seed = None,
    n_jobs: Jobs = 1,
    as_json: Json = False,
    out: Out = None,
) -> None:
    """Train both families of policies, and compare them.

    Regression Monte Carlo, lookaheads and rules all run on the same paths.
    """
    import pandas as pd

    from rmcpc.problems.policy_contest import contest
    from rmcpc.runtime.files import check_writable, write_text

    problem = open_problem(name, p, settings, forecast_error)[0]
    if out:
        check_writable(out / "compare.json", "--out")
        check_writable(out / "compare.csv", "--out")
    others = {each: own for each in policy or () if (own := _own_policy(each, problem)) is not None}
    trained = [each for each in policy or () if each not in others]
    found = contest(
        problem,
        trained,
        paths,
        seed,
        budget=budget,
        others=others,
        max_failures=max_failures,
        n_jobs=n_jobs,
        progress=True,
    )
    result: dict[str, Any] = {"problem": name, "p": found.p, "seed": found.seed, "n_paths": paths}
    result |= {
        "bound": found.bound and found.bound.cost,
        "bound_se": found.bound and found.bound.cost_se,
        "winner": found.winner,
        "policies": found.rows,
    }
    if out:
        write_text(out / "compare.json", json_text(result) + "\n")
        write_text(out / "compare.csv", pd.DataFrame(found.rows).to_csv(index=False, lineterminator="\n"))
    if as_json:
        return print_json(result)
    rows = [_cells(row, found.rows[0]["policy"]) for row in found.rows]
    print_table([list(rows[0]), *(list(row.values()) for row in rows)])
    print(_summary(found, paths))


def _own_policy(name: str, problem: "rmcpc.Problem") -> Any:
    """The user's function or saved policy; None for the name of a policy to train."""
    if is_reference(name):
        if isinstance(found := user_object(name), type) or not callable(found):
            raise InputError(f"--policy {name} must be a function (n, states) -> controls")
        return found
    is_file = Path(name).suffix or Path(name).is_file()
    return require_policy(rmcpc.load(name, problem), name) if is_file else None


def _cells(row: dict[str, Any], baseline: str) -> dict[str, str]:
    cells = {"policy": row["policy"]}
    for key, title in (("cost", "cost"), ("difference", f"less {baseline}"), ("above_bound", "above bound")):
        if key in row:
            cells[title] = f"{printable(row[key])} ± {_two_digits(row[f'{key}_se'])}"
    if "violation_rate" in row:
        cells["promise"] = row["promise"]
        for key, title in RATES.items():
            cells[title] = f"{100 * row[key]:.3g}%"
        if row["promise"] != "each step":
            cells[RATES["infeasible_rate"]] = ""  # Such a policy has no admissible set.
    training, decision = row["training_seconds"], 1e6 * row["decision_seconds"]
    return cells | {"training": f"{training:.1f} s", "a decision": f"{_two_digits(decision)} µs"}


def _two_digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _summary(found: "Contest", paths: int) -> str:
    alike = any(row["promise"] == "each step" for row in found.rows)
    bound = f"hindsight bound {printable(found.bound.cost)}, " if found.bound else ""
    return (
        f"\n{bound}on {paths:,} common paths (seed {found.seed})\n"
        f"cheapest{' of those held to p at each step' * alike}: {found.winner}"
    )
