"""`rmcpc tune`"""

from typing import Annotated

from typer import Option

import rmcpc
from rmcpc.cli.named_problems import open_problem
from rmcpc.cli.options import (
    Budget,
    ForecastError,
    Jobs,
    Json,
    MaxFailures,
    ProblemName,
    Risk,
    Save,
    Seed,
    Settings,
)
from rmcpc.cli.output import print_json, printable
from rmcpc.runtime.errors import InputError

POLICIES = (
    "For storage: lookup, exponential or constant. For a microgrid: lookahead, load-following or "
    "cycle-charging. The first by default."
)
METHODS = {"newton": "Newton", "sang": "SANG", "sgf": "SGF", "sng": "SNG", "sqg": "SQG", "grid": "Grid"}


def command(
    name: ProblemName,
    policy: Annotated[str | None, Option(help=POLICIES)] = None,
    theta: Annotated[str | None, Option(help="Where to start: numbers, separated by commas.")] = None,
    method: Annotated[str | None, Option(help=f"One of {', '.join(METHODS)}.")] = None,
    budget: Budget = None,
    max_failure_rate: Annotated[
        float | None, Option(help="Limit on the average share of failed steps; p by default.")
    ] = None,
    max_failures: MaxFailures = None,
    p: Risk = None,
    settings: Settings = None,
    forecast_error: ForecastError = None,
    paths: Annotated[int | None, Option("--paths", help="Fresh paths that measure the gain.")] = None,
    seed: Seed = None,
    n_jobs: Jobs = 1,
    save: Save = None,
    as_json: Json = False,
) -> None:
    """Tune a lookahead or a rule, and report its gain."""
    from rmcpc.problems.policy_contest import failure_rate_within, tunable_policies
    from rmcpc.runtime.checks import choice

    problem = open_problem(name, p, settings, forecast_error)[0]
    if max_failures is not None:
        if max_failure_rate is not None:
            raise InputError("--max-failures and --max-failure-rate set the same limit; give one of them")
        max_failure_rate = failure_rate_within(problem, max_failures)
    policies = tunable_policies(problem)
    if not policies:
        raise InputError(
            f"{name} has no policy to tune; give it the forecast and linear_model methods of a lookahead, "
            "or tune a rule of your own with rmcpc.tune"
        )
    policy = choice("--policy", policy or next(iter(policies)), policies)
    search = None if method is None else getattr(rmcpc.search, METHODS[choice("--method", method, METHODS)])()
    tuned = rmcpc.tune(
        problem,
        policies[policy],
        _numbers(theta),
        method=search,
        budget=budget,
        max_failure_rate=max_failure_rate,
        n_paths=paths,
        seed=seed,
        n_jobs=n_jobs,
        progress=True,
    )
    if save:
        rmcpc.save(tuned.policy, save)
    if not as_json:
        return print(f"{policy} on {printable(name)}\n{tuned!r}" + f"\nsaved {printable(save)}" * bool(save))
    result = {"problem": name, "policy": policy, "simulations": tuned.search.simulations}
    result |= {key: getattr(tuned, key) for key in ("theta", "gain", "gain_se", "gain_share", "seed")}
    print_json(
        result | {key: getattr(tuned.after, key) for key in ("cost", "cost_se", "violation_rate", "n_paths")}
    )


def _numbers(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--theta must be numbers separated by commas, as in 0.6,0.05; got {text!r}"
        ) from None
