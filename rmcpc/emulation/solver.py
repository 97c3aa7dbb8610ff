"""`solve`: choose a method that suits the problem, and run it."""

from typing import Any

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.protocol import Estimator
from rmcpc.admissible.training import learn_with
from rmcpc.designs import Design, Grid
from rmcpc.discretisation.partition import Layout
from rmcpc.discretisation.repeated_steps import find_repeats
from rmcpc.discretisation.resolution import table_resolution
from rmcpc.emulation.passes import Passes
from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.model.problem import Problem, chain_of_stand_ins, risk_levels, validate
from rmcpc.regressors.interpolation import Interpolation
from rmcpc.regressors.protocol import Regressor
from rmcpc.runtime.checks import choice, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.random_streams import resolve_seed
from rmcpc.runtime.threads import threads

MOST_STATES = 20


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
    stand_ins = chain_of_stand_ins(problem, seed)
    layout = Layout([problem, *stand_ins][-1])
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
        admissible.require_for(layout.problem)
    elif risk_levels(layout.problem):
        admissible = learn_with(layout, repeats, admissible, seed, n_jobs, progress)
    else:
        admissible = None
    passes = Passes(layout, repeats, admissible, seed, dead_end_penalty, progress)
    with threads(n_jobs):
        policy = passes.run(resolution, regressor, design, targets)
    for small in reversed(stand_ins):
        policy = small.lift(policy)
    return policy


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
