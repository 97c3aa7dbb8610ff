"""What fewer failures cost: one policy for each of several prices on a failed step."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from rmcpc.emulation.solver import solve
from rmcpc.emulation.whole_run.budget import OVERWHELMING
from rmcpc.emulation.whole_run.failures import Measured, measure
from rmcpc.evaluation.comparison import Comparison, compare
from rmcpc.evaluation.simulation import MOST_PATHS
from rmcpc.model.policy import Policy
from rmcpc.model.problem import Problem, validate
from rmcpc.runtime.checks import count, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.held_warnings import Held, held_warnings, release
from rmcpc.runtime.markup import with_error
from rmcpc.runtime.random_streams import resolve_seed

# The default prices end at so many points or tries, or at this share of the failures that no price gives.
MOST_POINTS, MOST_TRIES, LEAST_SHARE = 7, 14, 0.01
# A price earns a point if it cuts the failures to this share of the last point's.
CLEAR_CUT = 0.85


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Comparison):
    """A comparison of policies by their price on a failed step, from the lowest. No cost includes that price.

    `policies`, `failure_costs` and `failures` are by name, as the reports are. The last holds each policy's
    expected number of failed steps in a run (or their share, in an endless one) and its standard error.
    """

    policies: dict[str, Policy]
    failure_costs: dict[str, float]
    failures: dict[str, tuple[float, float]]

    def plot(self, *, ax: Any = None) -> Any:
        """Draw cost against failures, and return the axes."""
        from rmcpc.plots.frontier import cost_frontier

        return cost_frontier(self, ax=ax)

    @property
    def failure_unit(self) -> str:
        return "failed steps in a run" if self[self.baseline].warm_up is None else "share of steps that fail"

    def _row(self, name: str) -> dict[str, float]:
        failures = dict(zip(("failures", "failures_se"), self.failures[name], strict=True))
        return {"failure_cost": self.failure_costs[name], **failures, **super()._row(name)}

    def _cells(self) -> list[list[str]]:
        ends = self[self.baseline].warm_up is None
        cells = [["price", "cost", "extra cost", self.failure_unit, *["runs that fail"] * ends]]
        for name, report in self.reports.items():
            extra = "" if name == self.baseline else with_error(*self.difference(name))
            costs, runs = with_error(report.cost, report.cost_se), f"{100 * report.any_failure_rate:.3g}%"
            cells.append([name, costs, extra, with_error(*self.failures[name]), *[runs] * ends])
        return cells


def frontier(
    problem: Problem,
    failure_costs: Iterable[float] | None = None,
    n_paths: int | None = None,
    seed: int | None = None,
    *,
    n_jobs: int = 1,
    progress: bool = False,
    **options: Any,
) -> Frontier:
    """Solve at each of `failure_costs`, and compare the policies' costs and failures on common paths.

    By default the prices rise from 0 until the failures are a hundredth as many, or stop falling.
    The admissible set is learned once. Other `options`, such as `admissible`, go to `solve`.
    """
    validate(problem)
    if chosen := {"failure_cost", "max_failures"} & set(options):
        raise InputError(f"frontier chooses {min(chosen)} itself; list your own prices as failure_costs")
    if n_paths is not None:
        count("n_paths", n_paths, most=MOST_PATHS)
    seed = resolve_seed(seed)
    points = _Points(problem, seed, options | {"n_jobs": n_jobs, "progress": progress})
    if failure_costs is None:
        points.climb()
    else:
        for price in _checked_prices(failure_costs):
            points.keep(price, *points.solved(price))
    release(points.warnings)
    found = compare(problem, points.policies, n_paths, seed, n_jobs=n_jobs, progress=progress)
    return Frontier(found.reports, found.baseline, seed, points.policies, points.prices, points.failures)


class _Points:
    def __init__(self, problem: Problem, seed: int, options: dict[str, Any]) -> None:
        self.problem, self.seed, self.options = problem, seed, options
        self.policies: dict[str, Policy] = {}
        self.prices: dict[str, float] = {}
        self.failures: dict[str, tuple[float, float]] = {}
        self.warnings: Held = []

    def solved(self, price: float) -> tuple[Policy, Measured, Held]:
        with held_warnings() as held:
            policy = solve(self.problem, seed=self.seed, failure_cost=price, **self.options)
        admissible = self.options["admissible"] = getattr(
            policy, "admissible", self.options.get("admissible")
        )
        guide = admissible if self.problem.stand_in(self.seed) is None else None
        return policy, measure(self.problem, policy, guide, self.seed, "frontier", 1.0), held

    def keep(self, price: float, policy: Policy, found: Measured, held: Held) -> None:
        name = f"{price:.12g}"
        self.policies[name], self.prices[name], self.failures[name] = (
            policy,
            price,
            (found.expected, found.se),
        )
        self.warnings += held

    def climb(self) -> None:
        """Raise the price threefold after each point, and tenfold while it changes little."""
        policy, free, held = self.solved(0.0)
        self.keep(0.0, policy, free, held)
        last, price = free, 0.003 * free.scale / (free.expected or 1.0)
        for _ in range(MOST_TRIES if free.expected else 0):
            price = float(f"{price:.1g}")
            policy, found, held = self.solved(price)
            if is_cut := found.expected < CLEAR_CUT * last.expected:
                self.keep(price, policy, last := found, held)
            enough = len(self.policies) == MOST_POINTS or found.expected <= LEAST_SHARE * free.expected
            if enough or price * found.expected > OVERWHELMING * found.scale:
                return
            price *= 3.2 if is_cut else 10


def _checked_prices(failure_costs: Iterable[float]) -> list[float]:
    listed = list(failure_costs) if isinstance(failure_costs, Iterable) else []
    if not listed:
        raise InputError(f"failure_costs must list some prices, as in [0, 1, 10]; got {failure_costs!r}")
    return sorted({number("each of failure_costs", price, least=0) for price in listed})
