"""The microgrid as users meet it: its dynamics, with the deterministic model that a lookahead plans on."""

from dataclasses import dataclass, field
from typing import Any

from rmcpc.cfa.linear_model import LinearModel, Plan
from rmcpc.problems.microgrid import deterministic_model
from rmcpc.problems.microgrid.dynamics import MicrogridDynamics
from rmcpc.runtime.checks import Array, number


@dataclass(eq=False)
class Microgrid(MicrogridDynamics):
    """States: net demand, battery charge, generator on. Control: the generator's output.

    Any consistent units of power and energy serve; time is in hours. `min_soc` is the share of
    the capacity below which the battery gives nothing. The run begins `start_hour` after
    midnight, from `initial_state`: by default the mean demand, half full, and off.

    Among equally good plans a lookahead takes the least output now. `tie_break` is the tiny extra cost
    that makes it do so, as a share of the cost of a start and a step at full output; 0 leaves it to the solver.
    """

    tie_break: float = field(default=1e-5, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        self.tie_break = number("tie_break", self.tie_break, least=0, most=0.01)
        super().__post_init__()

    def forecast(self, n: int, x: Array, stages: int) -> dict[str, Array]:
        return deterministic_model.forecast(self, n, x, stages)

    def forecast_quantile(self, n: int, x: Array, stages: int, levels: Array) -> dict[str, Array]:
        return deterministic_model.forecast_quantile(self, n, x, stages, levels)

    def actuals(self, n: int, x: Array, z: Array) -> dict[str, Array]:
        return deterministic_model.actuals(self, n, x, z)

    def linear_model(self, n: int, x: Array, forecast: dict[str, Array]) -> LinearModel:
        return deterministic_model.linear_model(self, x, forecast, self.tie_break)

    def fast_plan(self, n: int, x: Array, forecast: dict[str, Array], buffers: Any) -> Plan | None:
        return deterministic_model.exact_plan(self, x, forecast, buffers, self.tie_break)
