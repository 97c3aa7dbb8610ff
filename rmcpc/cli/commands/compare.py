"""`rmcpc compare`"""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rmcpc.cli.named_problems import open_any_problem
from rmcpc.cli.options import AnyProblem, AnyRisk, Budget, ForecastError, Jobs, Json, Out, Paths, Seed
from rmcpc.cli.output import json_text, print_json, print_table, printable, require_writable

if TYPE_CHECKING:
    from rmcpc.problems.policy_contest import Contest

RATES = {
    "violation_rate": "failed steps",
    "breach_rate": "risk > 1.2 p",
    "infeasible_rate": "none admissible",
}


def command(
    name: AnyProblem,
    policy: Annotated[list[str] | None, Option(help="Only this policy; may be repeated.")] = None,
    p: AnyRisk = None,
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
    from rmcpc.runtime.files import write_text

    problem = open_any_problem(name, p, forecast_error)
    if out:
        require_writable(out, "--out")
    found = contest(problem, policy, paths, seed, budget=budget, n_jobs=n_jobs, progress=True)
    result: dict[str, Any] = {"problem": name, "p": found.p, "seed": found.seed, "n_paths": paths}
    result |= {
        "bound": found.bound.cost,
        "bound_se": found.bound.cost_se,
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


def _cells(row: dict[str, Any], baseline: str) -> dict[str, str]:
    cells = {"policy": row["policy"]}
    for key, title in (("cost", "cost"), ("difference", f"less {baseline}"), ("above_bound", "above bound")):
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
    return (
        f"\nhindsight bound {printable(found.bound.cost)}, on {paths:,} common paths (seed {found.seed})\n"
        f"cheapest{' of those held to p at each step' * alike}: {found.winner}"
    )
