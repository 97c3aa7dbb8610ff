"""Put a price on failures, and find the least price that keeps them within a budget.

The price is the Lagrange multiplier of a constrained Markov decision process (Altman 1999). The
limit p on each step stays in force at every price.
"""

import math
import warnings
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.discretisation.partition import Layout
from rmcpc.discretisation.repeated_steps import Repeats, find_repeats
from rmcpc.emulation.induction import Induction
from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.emulation.whole_run.chances import Priced, chances_of
from rmcpc.emulation.whole_run.failures import Failures, Measured, measure
from rmcpc.emulation.whole_run.periodic import PeriodicInduction, total_simulations
from rmcpc.model.problem import Problem, StandIn, risk_levels
from rmcpc.model.wrappers import Endless
from rmcpc.runtime.checks import number
from rmcpc.runtime.errors import ConstraintWarning, FitWarning, InputError
from rmcpc.runtime.held_warnings import Held, held_warnings, release

MOST_SOLVES, MOST_CONFIRMATIONS = 24, 3
QUICK_EFFORT, CONFIRMING_EFFORT = 0.125, 4.0
# The search ends with this share of the budget unused, or the larger share if that is worth little of the cost.
TIGHT, LOOSE, NEGLIGIBLE = 0.01, 0.1, 5e-4
# Prices this close count as one. Failures priced at so many times the cost are as few as any price makes them.
SAME_PRICE, OVERWHELMING = 1.03, 300.0
LEAST_MIXED_STEPS = 50


def whole_run(
    induction: Induction,
    problem: Problem,
    stand_ins: list[StandIn],
    failure_cost: float | None,
    max_failures: float | None,
) -> "Induction | PeriodicInduction | PricedInduction":
    """The method for this problem and these options. Each has the `run` of `Induction`."""
    method = PeriodicInduction(induction) if isinstance(problem, Endless) else induction
    if failure_cost is None and max_failures is None:
        return method
    if not risk_levels(problem):
        raise InputError(
            "this problem has no failures to price or to count, since its p is None; return an excess from "
            "step, and set p, as high as 0.5 if single steps need no limit"
        )
    price = 0.0 if failure_cost is None else number("failure_cost", failure_cost, least=0)
    if max_failures is not None and isinstance(problem, Endless):
        max_failures = number(
            "max_failures, a share of the steps of an endless run,", max_failures, above=0, most=1
        )
    elif max_failures is not None:
        max_failures = number("max_failures", max_failures, above=0)
    return PricedInduction(method, problem, stand_ins, price, max_failures)


@dataclass(frozen=True)
class PricedInduction:
    """Serves as `Induction` does, with at least this `price` on a failed step, and enough to keep any `budget`."""

    method: Induction | PeriodicInduction
    problem: Problem
    stand_ins: list[StandIn]
    price: float
    budget: float | None

    def run(self, layout: Layout, repeats: Repeats, admissible: AdmissibleSet | None) -> SolvedPolicy:
        assert admissible is not None
        search = _Search(self, layout, repeats, admissible)
        trial, failures = search.priced() if self.budget is None else search.confirmed(self.budget)
        release(trial.warnings)
        if not trial.found.settled:
            warnings.warn(
                "the policy's paths never forgot their start, so its failures in the long run may differ from the "
                f"{failures.amount} that were measured; check for states that grow for ever, or that trap a path",
                FitWarning,
                stacklevel=3,
            )
        if not failures.holds:
            warnings.warn(
                f"max_failures={self.budget:g} cannot be met, or not with 95% confidence: the least found is "
                f"{failures.amount}, and this policy has that. Ask for more, or give the problem safer controls",
                ConstraintWarning,
                stacklevel=3,
            )
        choices = trial.policy.choices | {"failures": str(failures)}
        spent = total_simulations(search.spent) | {"failures": search.simulations}
        return replace(trial.policy, choices=choices, simulations=spent, failures=failures)


class _Trial(NamedTuple):
    price: float
    policy: SolvedPolicy
    warnings: Held
    found: Measured

    @property
    def upper(self) -> float:
        """Its failures, with the margin that lets a confirmation on more paths succeed."""
        return self.found.expected + 2 * self.found.se

    def is_close(self, aim: float) -> bool:
        """By weak duality, the unused budget is worth at most its price."""
        unused, little = aim - self.upper, NEGLIGIBLE * self.found.scale
        if unused <= LOOSE * aim:
            return unused <= TIGHT * aim or unused * self.price <= little
        return unused * self.price <= LOOSE * little


class _Search:
    """`risky` is the dearest price known to fail too often, and `safe` the cheapest known not to."""

    def __init__(
        self, task: PricedInduction, layout: Layout, repeats: Repeats, admissible: AdmissibleSet
    ) -> None:
        self.task, self.layout, self.repeats, self.admissible = task, layout, repeats, admissible
        self.priced_repeats: Repeats | None = None
        self.spent: list[dict[str, int]] = []
        self.simulations = 0
        self.risky: _Trial | None = None
        self.safe: _Trial | None = None

    def priced(self) -> tuple[_Trial, Failures]:
        trial = self._solved(self.task.price, None)
        found = trial.found
        miss = abs(found.expected - found.learned) - 3 * found.se
        if not self.task.stand_ins and miss > found.expected / 2 and miss * trial.price > 0.02 * found.scale:
            warnings.warn(
                f"the policy was solved as if it failed {found.learned:.3g} times where it fails {found.expected:.3g} "
                "times, so it may not be the best at this failure_cost; compare other prices with rmcpc.frontier, "
                "or make the excess a smooth measure of how near a step comes to failing",
                FitWarning,
                stacklevel=4,
            )
        return trial, self._record(trial, found)

    def confirmed(self, budget: float) -> tuple[_Trial, Failures]:
        """Search, confirm on paths that the search never saw, and if that fails aim lower."""
        aim = budget
        self._keep(self._solved(self.task.price, aim), aim)
        for attempt in range(MOST_CONFIRMATIONS):
            trial = self._cheapest(aim)
            found = self._measure(trial.policy, f"confirm failures {attempt}", CONFIRMING_EFFORT)
            failures = self._record(trial, found)
            if failures.holds or self.safe is None:
                break
            aim = trial.upper * budget / (found.expected + 3 * found.se)
            self.risky, self.safe = trial, None
        return trial._replace(found=found), failures

    def _cheapest(self, aim: float) -> _Trial:
        fewest = self.risky
        for turn in range(MOST_SOLVES):
            if (price := self._next_price(aim, turn)) is None:
                break
            self._keep(trial := self._solved(price, aim), aim)
            fewest = trial if fewest is None or trial.upper < fewest.upper else fewest
        if self.safe is None:
            assert fewest is not None
            return fewest
        if self.risky is None or self.safe.is_close(aim):
            return self.safe
        return self._mixed(self.risky, self.safe, aim)

    def _keep(self, trial: _Trial, aim: float) -> None:
        if trial.upper <= aim:
            self.safe = trial
        else:
            self.risky = trial

    def _next_price(self, aim: float, turn: int) -> float | None:
        """Failures are taken to fall as a power of the price."""
        risky, safe = self.risky, self.safe
        if risky is None or (safe is not None and safe.is_close(aim)):
            return None
        if safe is None:
            if risky.price * risky.upper > OVERWHELMING * risky.found.scale:
                return None
            guess = 0.03 * risky.found.scale / math.sqrt(risky.upper * aim)
            # Failures may not move at all over a wide range of prices, so each miss lengthens the stride.
            return max(risky.price * min(max((risky.upper / aim) ** 1.5, 1.2 ** (1 + turn**2)), 10), guess)
        if not risky.price:
            return safe.price * max(min(safe.upper / aim, 0.8**turn), 0.1)
        if safe.price <= SAME_PRICE * risky.price:
            return None
        share = math.log(risky.upper / (aim * (1 - TIGHT / 2))) / math.log(risky.upper / safe.upper)
        # Every other step keeps well inside the bracket, since failures may fall in jumps.
        edge = 0.3 if turn > 4 and turn % 2 else 0.05
        return float(risky.price * (safe.price / risky.price) ** np.clip(share, edge, 1 - edge))

    def _mixed(self, risky: _Trial, safe: _Trial, aim: float) -> _Trial:
        """Where failures jump at one price, both policies are optimal there, and so is any alternation of them."""
        steps = len(safe.policy.continuations)
        if isinstance(self.task.problem, Endless):
            steps *= math.ceil(LEAST_MIXED_STEPS / steps)
        pairs = list(islice(zip(cycle(safe.policy.continuations), cycle(risky.policy.continuations)), steps))
        best, low, high = safe, 0, steps
        while high - low > 1 and not best.is_close(aim):
            middle = (low + high) // 2
            turns = np.diff(np.arange(steps + 1) * middle // steps)
            policy = replace(
                safe.policy, continuations=[pair[turn] for pair, turn in zip(pairs, turns, strict=True)]
            )
            trial = safe._replace(policy=policy, found=self._judged(policy, aim))
            best, low, high = (trial, middle, high) if trial.upper <= aim else (best, low, middle)
        return best

    def _solved(self, price: float, aim: float | None) -> _Trial:
        layout, repeats = self.layout, self.repeats
        if price:
            layout = Layout(Priced(layout.problem, price, chances_of(self.admissible)))
            repeats = self.priced_repeats = self.priced_repeats or find_repeats(layout)
        with held_warnings() as caught:
            policy = self.task.method.run(layout, repeats, self.admissible)
        self.spent.append(policy.simulations)
        return _Trial(price, policy, caught, self._judged(policy, aim))

    def _judged(self, policy: SolvedPolicy, aim: float | None) -> Measured:
        """A quick look settles a policy that is far from the aim."""
        found = self._measure(policy, "search failures", QUICK_EFFORT)
        if aim is not None and abs(found.expected - aim) < 5 * found.se + LOOSE * aim:
            return self._measure(policy, "search failures", 1.0)
        return found

    def _measure(self, policy: Any, purpose: str, effort: float) -> Measured:
        task = self.task
        for small in reversed(task.stand_ins):
            policy = small.lift(policy)
        guide = None if task.stand_ins else self.admissible
        found = measure(task.problem, policy, guide, task.method.seed, purpose, effort)
        self.simulations += found.simulations
        return found

    def _record(self, trial: _Trial, found: Measured) -> Failures:
        task = self.task
        return Failures(found.expected, found.se, trial.price, task.budget, isinstance(task.problem, Endless))
