"""The methods of backward induction, tried from the quickest until one passes its check."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from rmcpc.designs import Design, Grid
from rmcpc.discretisation.resolution import Resolution
from rmcpc.emulation.backward.dead_ends import HARMLESS_SHARE, Steering, added_risk, steer
from rmcpc.emulation.backward.detours import detour
from rmcpc.emulation.backward.pilots import Pass, Task, Trial
from rmcpc.emulation.backward.region import Cloud, explore, fitted_axis
from rmcpc.emulation.backward.regression import Inexact, Regression
from rmcpc.emulation.backward.self_check import POOR_MISS, Verdict, is_exact, judge
from rmcpc.emulation.backward.tables import GridInduction, affordable_nodes
from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.regressors.bends import Bends
from rmcpc.regressors.interpolation import Interpolation
from rmcpc.regressors.protocol import Regressor
from rmcpc.regressors.spline import Spline
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import ConstraintWarning, FitWarning

# The effort of a rough pass, and the most rough passes in which the region may move.
ROUGH_TABLE, ROUGH_REGRESSION, MOST_ROUNDS = 0.02, 0.25, 6
# A rough pass that gains less than this share of the cost is the last, unless its estimate misses by this share.
SETTLED_GAIN, LOST_MISS = 0.01, 0.5
# Another method is tried where a verdict's `doubt` is over these: sooner for a table, which regression soon redoes.
DOUBTFUL_TABLE, DOUBTFUL_REGRESSION = 0.1, 0.3
# Past so many steps another method takes long, and needs more cause in proportion.
LONG = 50
# A direct search fits itself to its points of noise. Where rare events matter, it gets this many times more.
FINE = 8
# With more continuous states, a table is slower and coarser than regression.
MOST_TABLE_STATES = 2


@dataclass
class Methods:
    task: Task
    resolution: Resolution | None
    regressor: Regressor | None
    design: Design | None
    targets: str
    penalty: float | None
    steering: Steering | None = field(default=None, init=False)
    best: Trial | None = field(default=None, init=False)
    turns: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        self.judge = lru_cache(maxsize=2)(partial(judge, self.task))

    def run(self) -> SolvedPolicy:
        patience = max(1, self.task.problem.n_steps / LONG) / max(self.task.effort, 1) ** 0.5
        verdict: Verdict | None = None
        for method in self._in_order():
            trial = method()
            own = self.judge(trial)
            doubtful = DOUBTFUL_TABLE if trial.result.search == "table" else DOUBTFUL_REGRESSION
            passed = own.doubt < min(doubtful * patience, 1)
            # A direct search minimises what the check does, so its passing says little.
            trusted = passed and trial.result.search != "direct"
            if verdict is None or self._displaces(trial, trusted and verdict.doubt > DOUBTFUL_REGRESSION):
                self.best, verdict = trial, own
            if passed:
                break
        assert self.best is not None and verdict is not None
        # A policy that is as cheap as a trusted one needs no warning.
        self._warn(verdict if verdict.doubt >= 1 and not trusted else None)
        return self._policy(self.best.result, verdict)

    def _displaces(self, trial: Trial, sounder: bool) -> bool:
        """A gain on the pilot paths may be luck, so it must be significant unless the check favours the trial too."""
        assert self.best is not None
        return trial.beats(self.best) or (sounder and trial.costs.mean() < self.best.costs.mean())

    def _in_order(self) -> list[partial[Trial]]:
        tables = [] if self.resolution is None else [partial(self._by_table, self.resolution)]
        quick, sure = (partial(self._by_regression, direct) for direct in (False, True))
        if self.regressor is not None or self.design is not None or self.targets == "paths":
            return tables or [quick]
        regressions = [quick, sure] if self.task.repeats.is_noisy else [quick]
        if len(self.task.layout.continuous) > MOST_TABLE_STATES:
            return regressions + tables
        return tables + regressions if len(self.task.layout.continuous) or not tables else tables

    def _by_table(self, resolution: Resolution) -> Trial:
        task, layout, regressor, design = self.task, self.task.layout, self.regressor, self.design
        if design is None and isinstance(regressor, Interpolation):
            regressor = None
        nodes = affordable_nodes(task, resolution)
        axes = [np.linspace(*ends, max(nodes // 3, 7)) for ends in zip(layout.low, layout.high, strict=True)]
        for _ in range(MOST_ROUNDS // 2):
            rough = GridInduction(task, resolution, axes, ROUGH_TABLE)
            trial = task.trial(rough.run(self.penalty or 0.0), self.penalty or 0.0)
            visited = trial.paths.states.reshape(-1, len(layout.problem.states)).T[layout.continuous]
            spanned = [
                np.ptp(np.searchsorted(a, [v.min(), v.max()])) for a, v in zip(axes, visited, strict=True)
            ]
            if min(spanned, default=4) >= 4:
                break
            axes = self._axes(trial, max(nodes // 3, 7))
        spare = regressor is None and design is None
        trial = self._steer(trial, lambda penalty: task.trial(rough.run(penalty), penalty), spare)
        if design is not None and regressor is None:
            regressor = Interpolation() if isinstance(design, Grid) else Spline()
        final = GridInduction(task, resolution, self._axes(trial, nodes), task.effort, regressor, design)
        return task.trial(final.run(self.penalty or 0.0, task.progress), self.penalty or 0.0)

    def _axes(self, trial: Trial, nodes: int) -> list[Array]:
        layout = self.task.layout
        ends = zip(layout.continuous, layout.low, layout.high, strict=True)
        return [fitted_axis(low, high, nodes, trial.paths.states[:, :, i].ravel()) for i, low, high in ends]

    def _by_regression(self, direct: bool) -> Trial:
        # A penalty that the user set is a price, and so stays flat.
        rough = Regression(self.task, direct, graded=self.penalty is None or self.steering is not None)
        cloud, trial = self._rough(rough)
        elsewhere = detour(self.task, trial)

        def or_elsewhere(penalty: float, here: tuple[Cloud, Trial]) -> tuple[Cloud, Trial]:
            there = here if elsewhere is None else self._settled(rough, penalty, elsewhere, None)
            return there if there[1].beats(here[1]) else here

        def attempt(penalty: float) -> Trial:
            nonlocal cloud
            cloud, found = here = self._settled(rough, penalty, cloud, None)
            if elsewhere is not None and added_risk(self.task.admissible, found.report) > HARMLESS_SHARE:
                cloud, found = or_elsewhere(penalty, here)
            return found

        cloud, trial = or_elsewhere(self.penalty or 0.0, (cloud, trial))
        trial = self._steer(trial, attempt, spare=False)
        realised = self.targets == "paths"
        regressor = self.regressor or (Spline() if realised else Bends())
        final = replace(rough, regressor=regressor, design=self.design, realised=realised)
        if direct and self.judge(trial).needs_points:
            final = replace(final, fineness=FINE)
        if final == rough and is_exact(self.task, trial):
            return trial
        last = self._round(final, cloud.moved_to(trial.paths), self.penalty or 0.0, trial, self.task.effort)
        return trial if final == rough and trial.beats(last) else last

    def _rough(self, method: Regression) -> tuple[Cloud, Trial]:
        """Start near the initial state if a quadratic is exact, and else about bold paths.

        Where those mislead, start about a cheaper policy's paths if there is one, or else from the quadratic.
        """
        near, penalty = explore(self.task, bold=False), self.penalty or 0.0
        with suppress(Inexact):
            trial = self._round(replace(method, quadratic=True, exact=True), near, penalty, None)
            if is_exact(self.task, trial):
                return near, trial
        cloud = explore(self.task, bold=True)
        trial = self._round(method, cloud, penalty, None)
        verdict = self.judge(trial)
        if verdict.doubt < DOUBTFUL_TABLE:
            return cloud, trial
        if verdict.miss_share > POOR_MISS:
            if self.best is not None and self.best.costs.mean() < trial.costs.mean():
                near = Cloud.first(self.task.layout, self.best.paths.states, self.best.paths.controls)
                other = self._round(method, near, penalty, None)
            else:
                other = self._round(replace(method, quadratic=True), near, penalty, None)
            cloud, trial = (near, other) if other.costs.mean() < trial.costs.mean() else (cloud, trial)
        return self._settled(method, penalty, cloud, trial)

    def _settled(
        self, method: Regression, penalty: float, cloud: Cloud, trial: Trial | None
    ) -> tuple[Cloud, Trial]:
        """Rough passes, each about the paths of the last, until those stay where it learned or gain no more."""
        trial, settled = trial or self._round(method, cloud, penalty, None), False
        for _ in range(MOST_ROUNDS):
            # Values that miss their own policy's cost are lost, and recover best about its cheapest paths.
            lost = self.judge(trial).miss_share > LOST_MISS
            if not lost and (settled or cloud.covers(trial.paths) or is_exact(self.task, trial)):
                break
            moved = cloud.moved_to(trial.paths, trial.costs <= np.quantile(trial.costs, 0.25 if lost else 1))
            other = self._round(method, moved, penalty, trial)
            settled = trial.costs.mean() - other.costs.mean() < SETTLED_GAIN * abs(other.costs.mean())
            if not trial.beats(other):
                cloud, trial = moved, other
        return cloud, trial

    def _round(
        self,
        method: Regression,
        cloud: Cloud,
        penalty: float,
        last: Trial | None,
        effort: float | None = None,
    ) -> Trial:
        self.turns += 1
        effort = effort or ROUGH_REGRESSION * self.task.effort
        return self.task.trial(
            method.run(cloud, penalty, effort, self.turns, last.result if last else None), penalty
        )

    def _steer(self, trial: Trial, attempt: Callable[[float], Trial], spare: bool) -> Trial:
        """Settle the penalty on dead ends, if that is still open, and return a rough trial under it."""
        if self.penalty is None:
            self.steering = steer(self.task.admissible, trial, attempt, spare)
            self.penalty, trial = self.steering.penalty, self.steering.steered
        return trial

    def _warn(self, poor: Verdict | None) -> None:
        if poor is not None:
            message = (
                f"the values are poorly fitted, so the policy may be far from the best: {poor}. Try "
                f"solve(..., effort={4 * self.task.effort:g}), narrower intervals, a features(n, x) method on the "
                "problem, or another regressor"
            )
            warnings.warn(message, FitWarning, stacklevel=6)
        if self.steering is not None and self.steering.is_dear:
            message = (
                f"solve put a penalty on dead ends, the states where no control is admissible: {self.steering}. "
                "Pass dead_end_penalty=0 to solve the problem exactly as posed, or a number of your own"
            )
            warnings.warn(message, ConstraintWarning, stacklevel=6)

    def _policy(self, result: Pass, verdict: Verdict) -> SolvedPolicy:
        task, admissible = self.task, self.task.admissible
        choices = result.choices | {"check": str(verdict)}
        pilots = task.simulations + task.repeats.simulations - result.simulations
        simulations = {"continuation": result.simulations, "pilot": pilots}
        if admissible is not None:
            stages = len(admissible.stages)
            choices["admissible"] = f"{admissible.estimator!r}, on {stages} distinct step{'s' * (stages > 1)}"
            simulations = {"admissible": admissible.simulations, **simulations}
        if self.penalty:
            choices["dead-end penalty"] = f"{self.penalty:.4g}"
            if self.steering is not None:
                choices["its effect"] = str(self.steering)
        return SolvedPolicy(task.layout, result.continuations, admissible, task.seed, choices, simulations)
