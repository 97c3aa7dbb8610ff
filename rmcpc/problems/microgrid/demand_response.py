"""The microgrid with a second control: customers can be paid to use less."""

from dataclasses import dataclass

from rmcpc.model.problem import Step
from rmcpc.model.spaces import Interval
from rmcpc.problems.microgrid.problem import Microgrid
from rmcpc.runtime.checks import Array, number


@dataclass(eq=False)
class DemandResponse(Microgrid):
    """Up to `max_shed` of demand is shed for a step, at `shed_price` for each unit of energy."""

    max_shed: float = 2.0
    shed_price: float = 2.5

    def __post_init__(self) -> None:
        super().__post_init__()
        number("shed_price", self.shed_price, least=0)
        self.controls = {
            **self.controls,
            "shed": Interval(0, number("max_shed", self.max_shed, least=0), "kW"),
        }

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        state, cost, excess = super().step(n, x, u, z)
        return Step(state, cost + self.shed_price * self.dt * u[:, 1], excess)

    def _supply(self, u: Array) -> Array:
        return u[:, 0] + u[:, 1]
