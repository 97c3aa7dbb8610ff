"""Regression Monte Carlo on the storage problem, through a small problem that stands in for it.

The small problem keeps the level and four features of the forecast. Its one control, `trade`, runs
from -1 (sell all that can be sold), through 0 (store spare wind, and cover what wind and grid cannot),
to 1 (buy all that can be bought). An hour's cost is linear on either side of 0.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.emulation.guard import nearest_admissible
from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.evaluation.certificate import Certificate
from rmcpc.model.policy import Decision, Policy, ask, checked_states
from rmcpc.model.problem import StandIn, Step
from rmcpc.model.spaces import Interval
from rmcpc.numerics.quadrature import normal_quantile
from rmcpc.problems.storage.deterministic_model import route
from rmcpc.problems.storage.dynamics import StorageDynamics
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Summarised
from rmcpc.runtime.random_streams import stream

SPANS = {"soon": (2, 4), "later": (5, 10)}  # the first and last leads that each feature averages
FITTING_PATHS = 4_000
BISECTIONS = 12
SCORES = np.linspace(-3, 3, 25)


@dataclass(eq=False)
class ReducedStorage(StandIn):
    """States: the level, the wind now, next hour's forecast, and the mean forecasts over two later spans.

    Next hour's wind follows the full model. The other features move by regressions, fitted hour by
    hour to paths of it; `laws` holds them, so that a saved policy is not fitted again. A change in
    demand counts as the opposite change in wind.
    """

    storage: StorageDynamics
    seed: int = 0
    laws: list[tuple["_Law", "_Law", Array]] = field(default_factory=list, repr=False)
    all_features: bool = field(default=True, repr=False)  # Policies saved by version 0.1 leave out `soon`.

    def __post_init__(self) -> None:
        storage = self.storage
        if storage.p is not None and storage.demand_errors:
            raise InputError("an admissible set for Storage needs a known demand: drop p or demand_errors")
        self.n_steps, self.p, self.noise_dim = storage.n_steps, storage.p, 2 + len(SPANS)
        self.larger_is_safer = True
        self._usable = float(storage.curves["demand"].max() + storage.max_charge) or 1.0
        self.initial_state = self.reduce(0, storage.initial_state[None])[0]
        winds = dict.fromkeys(["wind", "wind+1", *SPANS], Interval(0, self._usable))
        self.states = {"level": storage.states["level"], **winds}
        self.controls = {"trade": Interval(-1, 0) | Interval(0, 1)}
        self.laws = self.laws or self._fitted_laws()

    def lift(self, policy: SolvedPolicy) -> "Lifted":
        return Lifted(self, policy)

    def hold(self, policy: Policy, admissible: AdmissibleSet) -> "GuardedFlows":
        return GuardedFlows(policy, admissible)

    def reduce(self, n: int, x: Array) -> Array:
        """The full problem's states as this one's. Wind beyond any use is left out."""
        storage, horizon = self.storage, min(SPANS["later"][1], self.storage.horizon)
        inputs = storage.forecast(n, x, horizon + 1)
        wind = inputs["wind"] - (inputs["demand"] - storage.curves["demand"][n : n + horizon + 1])
        wind = np.clip(wind, 0, self._usable)
        means = [wind[:, min(first, horizon) : last + 1].mean(axis=1) for first, last in SPANS.values()]
        return np.column_stack([x[:, 0], wind[:, :2], np.minimum(means, self._usable).T])

    def features(self, n: int, x: Array) -> Array:
        """The states, and what the battery would have left after two hours' shortages: the value bends at its zero."""
        curves, hours = self.storage.curves, slice(n, n + 2)
        shortages = np.maximum(curves["demand"][hours] - curves["grid_limit"][hours] - x[:, 1:3], 0)
        left = self.storage.discharge_efficiency * x[:, 0] - shortages[:, 0] - shortages[:, 1]
        return np.column_stack([x if self.all_features else x[:, [0, 1, 2, 4]], left])

    def flows(self, level: Array, hour: Mapping[str, Array], trade: Array) -> Array:
        """The six flows of a trade."""
        storage, kept = self.storage, self.storage.charge_efficiency
        level, spare = np.clip(level, 0, storage.capacity), hour["wind"] - hour["demand"]
        buy, sell = np.clip(trade, 0, 1), np.clip(-trade, 0, 1)
        held = np.minimum(level, storage.max_discharge)
        needed = np.clip(-(spare + hour["grid_limit"]) / storage.discharge_efficiency, 0, held)
        # With no constraint, buying in an hour of shortage means keeping back what demand needs.
        withdrawn = needed * (1 - buy * (self.p is None)) + sell * (held - needed)
        free = np.clip(spare, 0, storage.max_charge)
        if storage.simultaneous:  # Spare wind that finds no room is sold through the battery.
            overflow = np.minimum(level + kept * free - storage.capacity, held)
            withdrawn = np.maximum(withdrawn, overflow * (hour["grid_price"] > 0))
        room = (storage.capacity - level + withdrawn) / kept
        most = np.clip(spare + hour["grid_limit"], 0, np.minimum(storage.max_charge, room))
        intake = np.minimum(free, most) + buy * np.maximum(most - free, 0)
        if not storage.simultaneous:
            change = kept * intake - withdrawn
            withdrawn, intake = np.maximum(-change, 0), np.maximum(change, 0) / kept
        return route(storage, withdrawn, intake, hour["wind"], hour["demand"], hour["grid_limit"])

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        storage, hour = self.storage, self._hour(n, x[:, 1])
        level, cost, _ = storage.settle(x[:, 0], hour, self.flows(x[:, 0], hour, u[:, 0]))
        wind = storage.wind_model.revise(x[:, 2:3], z[:, :1])[:, 0]
        of_score, of_spans, quantiles = self.laws[n]
        score = of_score(x[:, 3:], z[:, 1:2])[:, 0]
        coming = np.interp(score, SCORES, quantiles)
        spans = of_spans(np.column_stack([x[:, 3:], coming]), z[:, 2:])
        state = np.column_stack(
            [level, np.minimum(wind, self._usable), coming, np.clip(spans, 0, self._usable)]
        )
        shortfall = storage.shortfall(level, self._hour(n + 1, wind))
        return Step(state, cost, shortfall if n + 1 < self.n_steps else -self._usable)

    def _hour(self, n: int, wind: Array) -> dict[str, Array]:
        return {name: curve[n : n + 1] for name, curve in self.storage.curves.items()} | {"wind": wind}

    def _fitted_laws(self) -> list[tuple["_Law", "_Law", Array]]:
        from scipy.special import ndtr

        storage, rng = self.storage, stream(self.seed, "reduced storage")
        x, idle = np.tile(storage.initial_state, (FITTING_PATHS, 1)), np.zeros((FITTING_PATHS, 6))
        scores = normal_quantile((np.arange(FITTING_PATHS) + 0.5) / FITTING_PATHS)
        before, laws = self.reduce(0, x)[:, 3:], []
        for n in range(self.n_steps):
            x = storage.step(n, x, idle, rng.standard_normal((FITTING_PATHS, storage.noise_dim))).state
            coming, spans = np.hsplit(self.reduce(n + 1, x)[:, 2:], [1])
            score = scores[np.argsort(np.argsort(coming[:, 0], kind="stable")), None]
            of_spans = _Law.fit(np.hstack([before, coming]), spans)
            laws.append((_Law.fit(before, score), of_spans, np.quantile(coming, ndtr(SCORES))))
            before = spans
        return laws


class _Law(NamedTuple):
    """A linear regression with normal errors."""

    intercepts: Array
    slopes: Array
    spread: Array

    @classmethod
    def fit(cls, inputs: Array, outputs: Array) -> "_Law":
        varies = np.ptp(inputs, axis=0) > 1e-9 * np.abs(inputs).max()
        centred, means = (inputs - inputs.mean(axis=0)) * varies, outputs.mean(axis=0)
        slopes = np.linalg.lstsq(centred, outputs - means, rcond=1e-9)[0]
        spread = np.linalg.qr(outputs - means - centred @ slopes, mode="r") / np.sqrt(len(inputs))
        return cls(means - inputs.mean(axis=0) @ slopes, slopes, spread)

    def __call__(self, inputs: Array, z: Array) -> Array:
        return np.asarray(self.intercepts + inputs @ self.slopes + z @ self.spread)


@dataclass(frozen=True, eq=False, repr=False)
class Lifted(Summarised):
    """A policy of the reduced problem, deciding for the full one."""

    reduced: ReducedStorage
    policy: SolvedPolicy

    def __repr__(self) -> str:
        return f"Policy for Storage, through a smaller problem.\n{self.policy!r}"

    @property
    def problem(self) -> StorageDynamics:
        return self.reduced.storage

    @property
    def choices(self) -> dict[str, str]:
        return {
            "stand-in": f"a problem with the states {', '.join(self.reduced.states)}",
            **self.policy.choices,
        }

    @property
    def certificate(self) -> Certificate | None:
        """The check of the smaller problem's policy. `rmcpc.audit` measures the risk on the full problem."""
        return self.policy.certificate

    @property
    def simulations(self) -> dict[str, int]:
        return self.policy.simulations

    @property
    def seed(self) -> int:
        return self.reduced.seed

    def __call__(self, n: int, states: Any) -> Array:
        return self.decide(n, states).controls

    def decide(self, n: int, states: Any) -> Decision:
        x = checked_states(self.problem, n, states)
        trade, infeasible = ask(self.reduced, self.policy, n, self.reduced.reduce(n, x))
        return Decision(self.reduced.flows(x[:, 0], self.problem.present(n, x), trade[:, 0]), infeasible)


@dataclass(frozen=True, eq=False)
class GuardedFlows(Summarised):
    """`policy`, held to an admissible set of the reduced problem.

    Its flows stand if they serve all they can, and store enough. Otherwise the nearest admissible
    trade replaces them.
    """

    policy: Policy
    admissible: AdmissibleSet

    @property
    def problem(self) -> StorageDynamics:
        return self._reduced.storage

    @property
    def seed(self) -> int:
        return self.admissible.seed

    @property
    def _reduced(self) -> ReducedStorage:
        return cast(ReducedStorage, self.admissible.problem)

    def __call__(self, n: int, states: Any) -> Array:
        return self.decide(n, states).controls

    def decide(self, n: int, states: Any) -> Decision:
        x = checked_states(self.problem, n, states)
        return self.overrule(n, x, ask(self.problem, self.policy, n, x).controls)

    def overrule(self, n: int, x: Array, wanted: Array) -> Decision:
        storage, reduced, hour = self.problem, self._reduced, self.problem.present(n, x)

        def level_after(trade: Array) -> Array:
            return storage.settle(x[:, 0], hour, reduced.flows(x[:, 0], hour, trade))[0]

        level, _, withheld = storage.settle(x[:, 0], hour, wanted)
        # The level never falls as the trade rises, so bisection finds the trade that matches it.
        low, high = np.full(len(x), -1.0), np.ones(len(x))
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            over = level_after(middle) > level
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        trade, infeasible = nearest_admissible(self.admissible, n, reduced.reduce(n, x), low[:, None])
        matched = level_after(low) <= level + 1e-6 * storage.capacity
        stands = (trade[:, 0] == low) & matched & (withheld <= 0)
        return Decision(
            np.where(stands[:, None], wanted, reduced.flows(x[:, 0], hour, trade[:, 0])), infeasible
        )
