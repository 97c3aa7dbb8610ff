"""Backward induction under a given admissible set: its settings, and the choice of a method that suits them."""

from dataclasses import dataclass
from typing import Any

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.designs import Design, Grid
from rmcpc.discretisation.partition import Layout
from rmcpc.discretisation.repeated_steps import Repeats
from rmcpc.discretisation.resolution import Resolution, table_resolution
from rmcpc.emulation.backward.methods import Methods
from rmcpc.emulation.backward.pilots import Task
from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.model.problem import features_at
from rmcpc.model.wrappers import first_states
from rmcpc.regressors.interpolation import Interpolation
from rmcpc.regressors.protocol import Regressor
from rmcpc.runtime.checks import choice, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.tasks import one_thread

MOST_STATES, MOST_EFFORT = 20, 64


@dataclass(frozen=True)
class Induction:
    """The settings of `solve` that concern the values, checked."""

    seed: int
    regressor: Regressor | None = None
    design: Design | None = None
    targets: str = "values"
    dead_end_penalty: float | None = None
    progress: bool = False
    effort: float = 1.0

    def __post_init__(self) -> None:
        choice("targets", self.targets, ("values", "paths"))
        object.__setattr__(self, "effort", number("effort", self.effort, least=0.01, most=MOST_EFFORT))
        if self.dead_end_penalty is not None:
            number("dead_end_penalty", self.dead_end_penalty, least=0)
        if self.design is not None and not isinstance(self.design, Design):
            raise InputError(f"design must be one of rmcpc.designs, such as Sobol(4096); got {self.design!r}")
        object.__setattr__(self, "regressor", _checked_regressor(self.regressor))

    def require_within_limits(self, layout: Layout) -> None:
        """Refuse a problem that is too large, before any work is spent on it."""
        _refuse_too_large(layout, self._resolution(layout) is not None, self.regressor, self.design)

    def run(self, layout: Layout, repeats: Repeats, admissible: AdmissibleSet | None) -> SolvedPolicy:
        task = Task(layout, repeats, admissible, self.seed, self.effort, self.progress)
        settings = self.regressor, self.design, self.targets, self.dead_end_penalty
        with one_thread:  # The sums of a threaded BLAS would depend on the number of cores.
            return Methods(task, self._resolution(layout), *settings).run()

    def _resolution(self, layout: Layout) -> Resolution | None:
        return table_resolution(layout) if self.targets == "values" else None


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
    if states > MOST_STATES and features_at(problem, 0, first_states(problem, 1)) is None:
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
