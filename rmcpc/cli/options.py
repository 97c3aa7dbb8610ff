"""Arguments and options that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from rmcpc.cli.destinations import policy_destination
from rmcpc.runtime.cluster import connected

DRAWN_PATHS = 1_000

ProblemName = Annotated[
    str,
    Argument(
        metavar="PROBLEM", help="microgrid, seasonal, storage, a site file, or your own as FILE.py:CLASS."
    ),
]
PolicyFile = Annotated[
    Path,
    Argument(metavar="POLICY", help="A file written by --save, or a problem to solve first."),
]
OwnProblem = Annotated[
    str | None,
    Option("--problem", metavar="FILE.py:CLASS", help="Your own problem, for which the policy was saved."),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="An argument or attribute of the problem; may be repeated."),
]
Seed = Annotated[int | None, Option(help="Fixes every random number. Drawn and shown if left out.")]
Paths = Annotated[int, Option("--paths", help="Fresh paths to evaluate on.")]
Risk = Annotated[float | None, Option("--p", help="Allowed probability of failure in a step.")]
Jobs = Annotated[int, Option("--n-jobs", help="Worker processes; -1 for all cores.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Write figures and results here.")]
Save = Annotated[
    Path | None,
    Option(
        "--save",
        metavar="FILE",
        callback=policy_destination,
        help="Save the policy. Replaces only a saved policy.",
    ),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler, whose workers replace --n-jobs.")
]
MaxFailures = Annotated[
    float | None,
    Option(help="The most failed steps to expect in a run; for a run without end, a share of its steps."),
]
Budget = Annotated[int | None, Option(help="Simulated paths for each tuning.")]
ForecastError = Annotated[
    float | None, Option(help="For storage: the size of each hour's forecast revision.")
]


def with_scheduler(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that takes --n-jobs the option --scheduler too."""
    parameters = dict(inspect.signature(command).parameters)
    if "n_jobs" not in parameters:
        return command

    @wraps(command)
    def run(scheduler: str | None, n_jobs: int, **options: Any) -> None:
        with connected(scheduler):
            command(n_jobs=n_jobs if scheduler is None else -1, **options)

    added = parameters["n_jobs"].replace(name="scheduler", default=None, annotation=Scheduler)
    listed = list(parameters.values())
    listed.insert(list(parameters).index("n_jobs") + 1, added)
    run.__annotations__ = {each.name: each.annotation for each in listed}
    vars(run)["__signature__"] = inspect.Signature(listed)
    return run
