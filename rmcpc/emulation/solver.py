"""`solve`: choose a method that suits the problem, and run it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmcpc.admissible.learned import AdmissibleSet
from rmcpc.admissible.learning import learn_with
from rmcpc.admissible.protocol import Estimator
from rmcpc.core.checks import Array, choice, number
from rmcpc.core.errors import InputError
from rmcpc.core.layout import Layout
from rmcpc.core.problem import Problem, risk_levels, validate
from rmcpc.core.repeats import Repeats, find_repeats
from rmcpc.core.resolution import Resolution, table_resolution
from rmcpc.core.streams import resolve_seed
from rmcpc.core.threads import threads
from rmcpc.designs import Design, Grid
from rmcpc.emulation.continuation import TableGrid
from rmcpc.emulation.on_grid import GridInduction
from rmcpc.emulation.on_paths import Cloud, PathInduction
from rmcpc.emulation.pilot import PILOT_PATHS, RoughPolicy, Trial, fitted_axis, steering_penalty
from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.evaluation.simulation import Report, run_paths
from rmcpc.regressors.interpolation import Interpolation
from rmcpc.regressors.protocol import Regressor
from rmcpc.regressors.spline import Spline

MOST_STATES = 20
# Past the reach of a grid, rough passes at these shares of the full effort find where paths go.
ROUGH_EFFORTS = (0.08, 0.12)


def solve(
    problem: Problem,
    admissible: Estimator | AdmissibleSet | None = None,
    regressor: Regressor | None = None,
    design: Design | None = None,
    seed: int | None = None,
    *,
    targets: str = "values",
    dead_end_penalty: float | None = None,
    n_jobs: int = 1,
    progress: bool = False,
) -> SolvedPolicy:
    """Solve by backward induction. Every setting is optional; the policy's `choices` records what was used.

    `admissible` is an estimator, or a set that `rmcpc.admissible.learn` returned. `regressor` fits
    continuation values at the sites of `design`. `targets` is "values", the next step's estimated
    value, or "paths", the cost realised along a whole path (Longstaff and Schwartz).
    `dead_end_penalty` is the cost put on a state where no control is admissible; by default, pilot
    runs find the least that keeps paths away from such states. It never enters a reported cost.
    """
    validate(problem)
    seed = resolve_seed(seed)
    if (small := problem.stand_in(seed)) is not None:
        settings: dict[str, Any] = {"targets": targets, "dead_end_penalty": dead_end_penalty}
        return small.lift(
            solve(small, admissible, regressor, design, seed, **settings, n_jobs=n_jobs, progress=progress)
        )
    layout = Layout(problem)
    choice("targets", targets, ("values", "paths"))
    if dead_end_penalty is not None:
        number("dead_end_penalty", dead_end_penalty, least=0)
    if design is not None and not isinstance(design, Design):
        raise InputError(f"design must be one of rmcpc.designs, such as Sobol(4096); got {design!r}")
    regressor = _checked_regressor(regressor)
    resolution = table_resolution(layout) if targets == "values" else None
    _refuse_too_large(layout, resolution is not None, regressor, design)
    repeats = find_repeats(layout)
    if isinstance(admissible, AdmissibleSet):
        admissible.require_for(problem)
    elif risk_levels(problem):
        admissible = learn_with(layout, repeats, admissible, seed, n_jobs, progress)
    else:
        admissible = None
    job = _Job(layout, repeats, admissible, seed, dead_end_penalty, progress)
    with threads(n_jobs):
        if resolution is None:
            return job.on_paths(regressor or Spline(), design, targets)
        return job.on_grid(resolution, regressor, design)


def _refuse_too_large(
    layout: Layout, on_grid: bool, regressor: Regressor | None, design: Design | None
) -> None:
    problem, states = layout.problem, len(layout.continuous)
    dim = states + max(len(piece.free) for piece in layout.pieces)
    if isinstance(design, Grid):
        design.axes(dim)
    if on_grid:
        return
    gigabytes = 4e-9 * 21.0**dim * len(layout.cells) * problem.n_steps
    if isinstance(regressor, Interpolation):
        raise InputError(
            f"Interpolation needs a table and one-step values; one of 21 nodes on each of these {dim} axes takes "
            f"{gigabytes:,.3g} GB of memory. Leave out the regressor, or use rmcpc.regressors.Spline()"
        )
    if states > MOST_STATES and problem.features(0, np.array([problem.initial_state], dtype=float)) is None:
        raise InputError(
            f"{states} continuous states are past the limit of {MOST_STATES} (a table would take {gigabytes:,.3g} GB "
            "of memory); give the problem a features(n, x) method with a few columns, or use a rmcpc.cfa lookahead"
        )


def _checked_regressor(regressor: Any) -> Regressor | None:
    if regressor is None:
        return None
    if isinstance(regressor, type) or not callable(getattr(regressor, "fit", None)):
        raise InputError(
            f"regressor must be an object such as rmcpc.regressors.Piecewise(); got {regressor!r}"
        )
    if hasattr(regressor, "get_params"):
        from rmcpc import regressors

        return regressors.ScikitLearn(regressor)
    return regressor


def _cloud(report: Report) -> Cloud:
    assert report.paths is not None
    return Cloud(report.paths.states, report.paths.controls)


@dataclass
class _Job:
    layout: Layout
    repeats: Repeats
    admissible: AdmissibleSet | None
    seed: int
    penalty: float | None
    progress: bool
    pilot_simulations: int = 0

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

    def on_paths(self, regressor: Regressor, design: Design | None, targets: str) -> SolvedPolicy:
        induction = PathInduction(self.layout, self.repeats, self.admissible, self.seed, targets == "paths")

        def attempt(penalty: float) -> Trial:
            near = None
            for effort in ROUGH_EFFORTS:
                report = self._pilot(induction.run(Spline(), penalty, near, effort), 2 * PILOT_PATHS)
                near = _cloud(report)
            return Trial(report, induction.spread, induction.any_stuck)

        penalty, trial = self._steer(attempt, spare=False)
        rough = induction.simulations
        if design is None and not isinstance(regressor, Spline):
            induction.suit(regressor)
        values = induction.run(regressor, penalty, _cloud(trial.report), 1.0, design, self.progress)
        self.pilot_simulations += rough
        own = f"{induction.sites_at(1.0):,} sites a step about pilot paths × {induction.replicates} antithetic paths"
        choices = {
            "method": "backward induction, regressing on the state that a noise-free step would reach",
            "regressor": repr(regressor),
            "design": own if design is None else repr(design),
            "targets": targets,
        }
        return self._policy(values, choices, penalty, induction.simulations - rough)

    def _grid(self, resolution: Resolution, axes: list[Array]) -> TableGrid:
        return TableGrid(self.layout, tuple(axes), resolution.positions, resolution.columns(self.layout))

    def _steer(self, attempt: Callable[[float], Trial], spare: bool) -> tuple[float, Trial]:
        if self.penalty is not None:
            return self.penalty, attempt(self.penalty)
        return steering_penalty(self.admissible, attempt, spare)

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
