"""The backward passes of one solve: rough ones and pilot paths first, then the final one, then its check."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.designs import Design, Grid
from rmcpc.discretisation.partition import Layout
from rmcpc.discretisation.repeated_steps import Repeats
from rmcpc.discretisation.resolution import Resolution
from rmcpc.emulation.backward_pass_grid import GridInduction
from rmcpc.emulation.backward_pass_paths import Cloud, PathInduction, stray
from rmcpc.emulation.continuation import TableGrid
from rmcpc.emulation.pilot_paths import PILOT_PATHS, RoughPolicy, Trial, Tried, fitted_axis, steering_penalty
from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.evaluation.simulation import Report, run_paths, standard_error
from rmcpc.regressors.bends import Bends
from rmcpc.regressors.interpolation import Interpolation
from rmcpc.regressors.protocol import Regressor
from rmcpc.regressors.spline import Spline
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import FitWarning
from rmcpc.runtime.random_streams import stream

# Past the reach of a grid, rough passes at these shares of the full effort find where paths go.
ROUGH_EFFORTS, BENDS_EFFORTS = (0.08, 0.12), (0.08, 0.1, 0.12)
# Where the estimated cost misses that of pilot paths by these shares, `Bends` is tried, and then a warning given.
DOUBTFUL_MISS, POOR_MISS = 0.02, 0.15
# A table decides far faster, so regression must beat it by this share of the cost.
LEAST_GAIN = 0.002


def _cloud(report: Report) -> Cloud:
    assert report.paths is not None
    return Cloud(report.paths.states, report.paths.controls)


@dataclass
class Passes:
    layout: Layout
    repeats: Repeats
    admissible: AdmissibleSet | None
    seed: int
    penalty: float | None
    progress: bool
    pilot_simulations: int = 0

    def run(
        self, resolution: Resolution | None, regressor: Regressor | None, design: Design | None, targets: str
    ) -> SolvedPolicy:
        if resolution is None:
            return self.on_paths(regressor, design, targets)
        policy = self.on_grid(resolution, regressor, design)
        is_coarse = len(self.layout.continuous) > 2 and regressor is None and design is None
        return self.challenged(policy) if is_coarse else policy

    def on_grid(
        self, resolution: Resolution, regressor: Regressor | None, design: Design | None
    ) -> SolvedPolicy:
        layout = self.layout
        if design is None and isinstance(regressor, Interpolation):
            regressor = None
        ends = list(zip(layout.low, layout.high, strict=True))
        coarse = [np.linspace(low, high, max(resolution.states // 3, 7)) for low, high in ends]
        rough = GridInduction(
            self._grid(resolution, coarse), self.repeats, self.admissible, self.seed, effort=0.02
        )

        def attempt(penalty: float) -> Trial:
            tables = rough.run(penalty)
            return Trial(
                self._pilot(tables), max(float(table.values.max()) for table in tables), rough.any_stuck
            )

        penalty, trial = self._steer(attempt, spare=regressor is None and design is None)
        visited = _cloud(trial.report).states[:, :, layout.continuous]
        axes = [fitted_axis(*end, resolution.states, visited[..., i].ravel()) for i, end in enumerate(ends)]
        if design is not None and regressor is None:
            regressor = Interpolation() if isinstance(design, Grid) else Spline()
        designs: Callable[[int], Design] = getattr(regressor, "design", Spline().design)
        if design is not None:
            designs = lambda dim: design  # noqa: E731
        final = GridInduction(
            self._grid(resolution, axes), self.repeats, self.admissible, self.seed, regressor, designs
        )
        tables = final.run(penalty, self.progress)
        free = max(len(piece.free) for piece in layout.pieces)
        shape = " × ".join(map(str, [resolution.states] * len(axes) + [resolution.controls] * free)) or "1"
        own = f"the table's nodes, with {final.replicates} common paths each"
        choices = {
            "method": f"backward induction on a table of {shape} nodes, placed by pilot paths",
            "regressor": repr(regressor or Interpolation()),
            "design": own if regressor is None else repr(designs(len(axes) + free)),
            "targets": "values",
        }
        self.pilot_simulations += rough.simulations
        return self._policy(tables, choices, penalty, final.simulations)

    def on_paths(self, regressor: Regressor | None, design: Design | None, targets: str) -> SolvedPolicy:
        induction = PathInduction(self.layout, self.repeats, self.admissible, self.seed, targets == "paths")

        def attempt(penalty: float) -> Trial:
            near = None
            for effort in ROUGH_EFFORTS:
                report = self._pilot(induction.run(Spline(), penalty, near, effort), 2 * PILOT_PATHS)
                near = _cloud(report)
            return Trial(report, induction.spread, induction.any_stuck)

        penalty, trial = self._steer(attempt, spare=False)
        chosen = regressor or Spline()
        if design is None and not isinstance(chosen, Spline | Bends):
            induction.suit(chosen)
        near = self._by_bends(induction, penalty)[0] if isinstance(chosen, Bends) else _cloud(trial.report)
        before = induction.simulations
        best = self._tried(induction.run(chosen, penalty, near, 1.0, design, self.progress), penalty)
        spent = induction.simulations - before
        if regressor is None and design is None and best.misses_by(DOUBTFUL_MISS):
            near, rough = self._by_bends(induction, penalty)
            if rough.cost < best.cost:
                full = self._tried(induction.run(Bends(), penalty, near, 1.0, None, self.progress), penalty)
                chosen, best = Bends(), min(full, rough, key=lambda tried: tried.cost)
        if best.misses_by(POOR_MISS):
            advice = (
                "so the policy may be far from the best; give the problem features, or try another regressor"
            )
            warnings.warn(f"the values are poorly fitted ({best}), {advice}", FitWarning, stacklevel=3)
        self.pilot_simulations += induction.simulations - spent
        own = f"{induction.sites_at(1.0):,} sites a step about pilot paths × {induction.replicates} antithetic paths"
        choices = {
            "method": "backward induction, regressing on the state that a noise-free step would reach",
            "regressor": repr(chosen),
            "design": own if design is None else repr(design),
            "targets": targets,
            "check": str(best),
        }
        return self._policy(best.continuations, choices, penalty, spent)

    def challenged(self, table: SolvedPolicy) -> SolvedPolicy:
        """The table's policy, unless its values look blurred and regression clearly does better."""
        assert self.penalty is not None
        held = self._tried(table.continuations, self.penalty)
        if not held.misses_by(DOUBTFUL_MISS):
            return table
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            regressed = self.on_paths(None, None, "values")
        gains = held.costs - self._tried(regressed.continuations, self.penalty).costs
        better = gains.mean() > 2 * standard_error(gains) + LEAST_GAIN * abs(held.cost)
        kept, dropped = (regressed, table) if better else (table, regressed)
        pilots = self.pilot_simulations + self.repeats.simulations + dropped.simulations["continuation"]
        return replace(kept, simulations=kept.simulations | {"pilot": pilots})

    def _by_bends(self, induction: PathInduction, penalty: float) -> tuple[Cloud, Tried]:
        """Rough passes with `Bends`: the best of them, and paths that stray from it."""
        near, tried = None, []
        for effort in BENDS_EFFORTS:
            tried.append(self._tried(induction.run(Bends(), penalty, near, effort), penalty))
            best = min(tried, key=lambda each: each.cost)
            policy = RoughPolicy(self.layout, best.continuations, self.admissible)
            near = stray(self.layout, policy, 4 * PILOT_PATHS, stream(self.seed, "stray", len(tried)))
            self.pilot_simulations += near.controls[..., 0].size
        assert near is not None
        return near, best

    def _tried(self, continuations: list[Any], penalty: float) -> Tried:
        policy = RoughPolicy(self.layout, continuations, self.admissible)
        return Tried.of(policy, self._pilot(continuations, 2 * PILOT_PATHS), penalty)

    def _grid(self, resolution: Resolution, axes: list[Array]) -> TableGrid:
        return TableGrid(self.layout, tuple(axes), resolution.positions, resolution.columns(self.layout))

    def _steer(self, attempt: Callable[[float], Trial], spare: bool) -> tuple[float, Trial]:
        if self.penalty is not None:
            return self.penalty, attempt(self.penalty)
        self.penalty, trial = steering_penalty(self.admissible, attempt, spare)
        return self.penalty, trial

    def _pilot(self, continuations: list[Any], n_paths: int = PILOT_PATHS) -> Report:
        problem, policy = self.layout.problem, RoughPolicy(self.layout, continuations, self.admissible)
        self.pilot_simulations += n_paths * problem.n_steps
        return run_paths(problem, policy, n_paths, self.seed, purpose="pilot", record=True)

    def _policy(
        self, continuations: list[Any], choices: dict[str, str], penalty: float, spent: int
    ) -> SolvedPolicy:
        simulations = {"continuation": spent, "pilot": self.pilot_simulations + self.repeats.simulations}
        if self.admissible is not None:
            stages = len(self.admissible.stages)
            choices["admissible"] = (
                f"{self.admissible.estimator!r}, on {stages} distinct step{'s' * (stages > 1)}"
            )
            simulations = {"admissible": self.admissible.simulations, **simulations}
        if penalty:
            choices["dead-end penalty"] = f"{penalty:.4g}"
        return SolvedPolicy(self.layout, continuations, self.admissible, self.seed, choices, simulations)
