"""What `compare` and `tune` share."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import rmcpc
from rmcpc.cli._problems import open_problem
from rmcpc.core.errors import InputError

if TYPE_CHECKING:
    from rmcpc.core.problem import Problem

AnyProblem = Annotated[str, Argument(metavar="PROBLEM", help="microgrid, seasonal, storage, or a site file.")]
Risk = Annotated[float | None, Option("--p", help="Allowed probability of failure in a step.")]
Budget = Annotated[int | None, Option(help="Simulated paths for each tuning.")]
ForecastError = Annotated[
    float | None, Option(help="For storage: the size of each hour's forecast revision.")
]


def open_any_problem(name: str, p: float | None, forecast_error: float | None) -> "Problem":
    if name == "storage":
        changes: dict[str, Any] = {} if forecast_error is None else {"forecast_error": forecast_error}
        return rmcpc.problems.Storage(p=p, **changes)
    if forecast_error is not None:
        raise InputError("--forecast-error is for the storage problem only: leave it out")
    try:
        return open_problem(name, p)[0]
    except InputError as error:
        raise InputError(str(error).replace("microgrid, seasonal", "microgrid, seasonal, storage")) from None
