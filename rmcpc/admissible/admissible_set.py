"""A learned admissible set, asked in the problem's own units."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from rmcpc.admissible.adaptive.edge import Edge
from rmcpc.admissible.adaptive.offset import Offset
from rmcpc.admissible.adaptive.scenarios import Scenarios
from rmcpc.admissible.confirmation import confirm_choices, slide_to_edge
from rmcpc.admissible.direct_simulation import excess_on
from rmcpc.admissible.step_models import Fit, Stage
from rmcpc.discretisation.control_search import Candidates, Choice, Judge, by_piece, cheapest, of_rows
from rmcpc.discretisation.partition import Layout, groups
from rmcpc.model.policy import checked_states
from rmcpc.model.problem import Problem, calm_step, risk_levels
from rmcpc.numerics.row_loops import outside_rows
from rmcpc.runtime.checks import Array, count, finite_array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Summarised
from rmcpc.runtime.random_streams import stream


@dataclass(frozen=True, eq=False, repr=False)
class AdmissibleSet(Summarised):
    """What `learn` returns, and `solve` keeps as `policy.admissible`.

    Methods take the step n, states x (M, states) and controls u (M, controls). A state outside the
    box that the estimator saw is judged by direct simulation, never by extrapolation.
    """

    layout: Layout
    estimator: Any
    seed: int
    stages: list[Stage]
    stage_of: Array  # by step
    simulations: int

    @property
    def problem(self) -> Problem:
        return self.layout.problem

    def __repr__(self) -> str:
        return f"AdmissibleSet({self.estimator!r}, {self.simulations:,} simulations, seed {self.seed})"

    def score(self, n: int, x: Any, u: Any) -> Array:
        """Zero or less where admissible; the largest over the constraints."""
        return self.worst_scores(n, *self._checked(n, x, u), confirm=True)

    def admits(self, n: int, x: Any, u: Any) -> Array:
        return self.score(n, x, u) <= 0

    def probability(self, n: int, x: Any, u: Any, constraint: int = 0) -> Array:
        """The estimator's own chance of failure, without any margin. The default's is by importance sampling."""
        x, u = self._checked(n, x, u)
        count("constraint", constraint, least=0, most=len(risk_levels(self.problem)) - 1)
        result = np.empty(len(x))
        for given in by_piece(self.layout, n, x, u):
            for fits, rows in self._by_layer(n, given):
                fit, own = fits[constraint], given.rows[rows]
                if isinstance(fit.model, Edge | Scenarios | Offset) or fit.checked:
                    far = own
                elif hasattr(fit.model, "probability"):
                    result[own] = fit.model.probability(fit.region.sites(x[own], given.positions[rows]))
                    far = own[self.outside(x[own])]
                else:
                    raise InputError(
                        f"{type(self.estimator).__name__} estimates the set but no probability; "
                        "use score, or rmcpc.audit for the true risk"
                    )
                if len(far):
                    result[far] = fit.direct.probability_at(x[far], u[far])
        return result

    def least_control(self, n: int, x: Any) -> Array:
        """The least admissible control (M,) of a problem with one control; NaN where there is none."""
        if len(self.problem.controls) != 1:
            raise InputError(
                f"least_control needs one control; this problem has {len(self.problem.controls)}"
            )
        x = checked_states(self.problem, n, x)
        span = self.layout.span(n, x, 0)
        least = span.low[:, 0].copy()
        rows = np.flatnonzero(~(span.available & self.admits(n, x, span.low)))
        choice = self.best(n, x[rows], lambda candidates: candidates.u[:, 0])
        least[rows] = np.where(choice.risks > 0, np.nan, choice.controls[:, 0])
        return least

    def training_data(self, n: int, x: Any, u: Any, constraint: int = 0) -> tuple[Array, Array, Array, Array]:
        """States, controls, failure shares and excess quantiles at some simulated sites of the region of (x, u)."""
        given = next(by_piece(self.layout, n, *self._checked(n, np.atleast_2d(x), np.atleast_2d(u))))
        fit = next(self._by_layer(n, given))[0][constraint]
        if fit.samples is None:
            raise InputError(f"{type(self.estimator).__name__} keeps no training data for this region")
        return *fit.region.locate(fit.samples.sites), fit.samples.failure_share, fit.samples.excess_quantile

    # What policies use.

    def require_for(self, problem: Problem) -> None:
        """The set serves any problem that fails in the same way; its costs and start may differ."""
        mine, rng = self.problem, stream(0, "same constraint")
        if problem is mine:
            return
        differences = [
            name
            for name in ("n_steps", "noise_dim", "states", "controls", "p")
            if not np.array_equal(getattr(mine, name), getattr(problem, name))
        ]
        for n in () if differences else np.unique(np.linspace(0, mine.n_steps - 1, 50).astype(int)).tolist():
            x = self.layout.some_states(rng.random((64, 1 + len(self.layout.low))))
            u, z = (
                self.layout.some_controls(n, x, rng.random((64, 1 + len(mine.controls)))),
                rng.standard_normal((2, mine.noise_dim)),
            )
            if not np.allclose(
                excess_on(mine, n, x, u, z), excess_on(problem, n, x, u, z), rtol=1e-9, atol=0
            ):
                differences = ["excess"]
        if differences:
            raise InputError(
                f"this admissible set was learned for other {' and '.join(differences)}; learn one for this problem"
            )

    def stage(self, n: int) -> Stage:
        return self.stages[self.stage_of[n % len(self.stage_of)]]

    def worst_scores(self, n: int, x: Array, u: Array, confirm: bool) -> Array:
        scores = np.empty(len(x))
        for given in by_piece(self.layout, n, x, u):
            scores[given.rows] = (self.confirmed_scores if confirm else self.scores)(n, given).max(axis=1)
        return scores

    def simulated_risk(self, n: int, x: Array, u: Array) -> Array:
        """The largest of the constraints' risks, each as a multiple of its p, by direct simulation."""
        risks = np.empty((len(x), len(risk_levels(self.problem))))
        for given in by_piece(self.layout, n, x, u):
            for fits, rows in self._by_layer(n, given):
                each = [fit.direct.probability_at(given.x[rows], given.u[rows]) for fit in fits]
                risks[given.rows[rows]] = np.transpose(each)
        return np.asarray((risks / risk_levels(self.problem)).max(axis=1))

    def best(self, n: int, x: Array, value: Judge, confirm: bool = True) -> Choice:
        """The admissible control of least value at each state; without `confirm`, by the quick scores alone."""
        choice = cheapest(self.layout, n, x, value, partial(self.scores, n))
        if confirm:
            self.mend_outside(n, x, value, choice)
        return choice

    def mend_outside(self, n: int, x: Array, value: Judge, choice: Choice) -> None:
        """Check by simulation each choice that the quick scores cannot vouch for, and if need be choose again.

        Those are the choices at states outside the box, and all of them where a model is only a guide.
        """
        stage, rows = self.stage(n), self.outside(x)
        if not stage.noisy or not (len(rows) or stage.is_checked):
            return
        search, simulated = (self.layout, n, x, value, choice), partial(self._simulated, n)
        inside = np.setdiff1d(np.arange(len(x)), rows) if stage.is_checked else rows[:0]
        confirm_choices(*search, inside, partial(self.scores, n), partial(self.confirmed_scores, n))
        guided = any(isinstance(fit.model, Scenarios) for fit in stage.noisy)
        if not guided and not stage.is_checked:
            rows = rows[self._in_doubt(n, x[rows], choice.controls[rows]) | (choice.risks[rows] > 0)]
        if stage.is_flat:
            failed = np.concatenate([inside[choice.risks[inside] > 0], rows])
            choice.put(failed, cheapest(self.layout, n, x[failed], of_rows(value, failed), simulated))
            slide_to_edge(*search, np.concatenate([inside, rows]), partial(self.confirmed_scores, n))
        elif guided or max(len(piece.free) for piece in self.layout.pieces) > 1:
            confirm_choices(*search, rows, partial(self._unbounded, n), simulated)
        elif len(rows):
            choice.put(rows, cheapest(self.layout, n, x[rows], of_rows(value, rows), simulated, rounds=1))

    def _in_doubt(self, n: int, x: Array, u: Array) -> Array:
        """Whether a control that suits the nearest state of the box fails at the state itself."""
        nearest, continuous, z = x.copy(), self.layout.continuous, self.stage(n).screen.z
        nearest[:, continuous] = np.clip(nearest[:, continuous], self.layout.low, self.layout.high)
        here, there = (excess_on(self.problem, n, states, u, z) for states in (x, nearest))
        # Equal flags on a small sample do not show that the risks are equal.
        doubtful = np.asarray((here > there).any(axis=(1, 2)) | self.stage(n).is_flat)
        doubtful[doubtful] = self.worst_scores(n, x[doubtful], u[doubtful], confirm=True) > 0
        return doubtful

    def outside(self, x: Array) -> Array:
        """The rows of the states that lie past an end of the state space that `risky_states` does not vouch for."""
        return outside_rows(x, self._covered)

    @cached_property
    def _covered(self) -> Array:
        layout, ends = self.layout, np.tile([-np.inf, np.inf], (len(self.problem.states), 1, 1))
        ends[layout.continuous, 0, 0] = np.where(layout.risky_low > layout.low, -np.inf, layout.low)
        ends[layout.continuous, 0, 1] = np.where(layout.risky_high < layout.high, np.inf, layout.high)
        return ends

    def scores(self, n: int, given: Candidates) -> Array:
        """The quick scores (K, constraints), for states inside the box."""
        stage = self.stage(n)
        live, scores = stage.live[given.piece], np.empty((len(given.x), stage.live.shape[1]))
        asked = np.flatnonzero(live)
        if stage.table is not None and not live.all():
            layers, states = stage.layers[self.layout.cell_of(given.x)], given.x[:, self.layout.continuous]
            for constraint in np.flatnonzero(~live).tolist():
                scores[:, constraint] = stage.table.at(
                    given.piece, constraint, layers, states, given.positions
                )
        everywhere = all(layer[given.piece][each].is_exact for layer in stage.fits for each in asked)
        if len(asked) and everywhere and self.problem.severity is None:
            scores[:, asked] = self._calm(n, given)[:, asked]
        elif len(asked):
            for fits, rows in self._by_layer(n, given):
                part = given if len(rows) == len(scores) else given.take(rows)
                for constraint in asked.tolist():
                    scores[rows, constraint] = fits[constraint].score(part)
        return scores

    def confirmed_scores(self, n: int, given: Candidates) -> Array:
        """The scores, by simulation where the state is outside the box or the model asks for a check."""
        scores = self.scores(n, given)
        for fits, rows in self._by_layer(n, given) if self.stage(n).is_checked else ():
            for constraint, fit in enumerate(fits):
                if fit.check:
                    scores[rows, constraint] = fit.check.score_at(given.x[rows], given.u[rows])
        outside = self.outside(given.x)
        if len(outside):
            scores[outside] = self._simulated(n, given.take(outside))
        return scores

    def _calm(self, n: int, given: Candidates) -> Array:
        return calm_step(self.problem, n, given.x, given.u).excess

    def _unbounded(self, n: int, given: Candidates) -> Array:
        """Quick scores that follow the state past the box: the scenarios', or else the excess with no noise."""
        scores = self._calm(n, given).copy()
        for fits, rows in self._by_layer(n, given):
            for constraint, fit in enumerate(fits):
                if isinstance(fit.model, Scenarios):
                    scores[rows, constraint] = fit.model.score_at(given.x[rows], given.u[rows])
        return scores

    def _simulated(self, n: int, given: Candidates) -> Array:
        scores = np.empty((len(given.x), self.stage(n).live.shape[1]))
        for fits, rows in self._by_layer(n, given):
            scores[rows] = np.transpose([fit.direct.score_at(given.x[rows], given.u[rows]) for fit in fits])
        return scores

    def _by_layer(self, n: int, given: Candidates) -> Iterator[tuple[list[Fit], Array]]:
        stage = self.stage(n)
        for layer, rows in groups(stage.layers[self.layout.cell_of(given.x)]):
            yield stage.fits[layer][given.piece], rows

    def _checked(self, n: int, x: Any, u: Any) -> tuple[Array, Array]:
        x, u = checked_states(self.problem, n, x), finite_array("controls", u)
        shape = (len(x), len(self.problem.controls))
        if u.shape != shape:
            raise InputError(f"controls must have shape {shape}, a row for each state; got {u.shape}")
        return x, u
