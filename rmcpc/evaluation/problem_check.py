"""Find the usual mistakes in a user's problem."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rmcpc.discretisation.partition import Layout
from rmcpc.evaluation.simulation import run_paths
from rmcpc.model.policy import Policy
from rmcpc.model.problem import Problem, Step, features_at, final_cost, raw_step, simulate
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.random_streams import resolve_seed, stream

ROWS = 2_003
MOST_STEPS = 60
OFTEN = 0.05


def check_problem(problem: Problem, policy: Policy | None = None, seed: int | None = 0) -> None:
    """Raise `InputError` at the first mistake found, with its fix.

    It looks for wrong shapes, changed inputs, hidden randomness, rows that mix, false promises, and
    states that often leave their intervals. The last is judged on the paths of `policy` if given.
    Without one it is an error if every trial rule leaves, and a warning if only random controls do.
    """
    layout, rng = Layout(problem), stream(resolve_seed(seed), "check")
    for n in np.unique(np.linspace(0, problem.n_steps - 1, MOST_STEPS).round().astype(int)).tolist():
        x = layout.some_states(rng.random((ROWS, 1 + len(layout.low))))
        u, z = _trial_rule(layout, rng, None, n, x), rng.standard_normal((ROWS, problem.noise_dim))
        step = _check_purity(problem, n, x, u, z)
        _check_finite_states(problem, n, step.state)
        _check_period(problem, n, x, u, z, step)
        _check_monotonicity(layout, n, x, u, z, step, rng)
        _check_risky_states(layout, n, x, u, z, step)
    _check_helpers(problem, x)
    _check_intervals(layout, policy, rng)


def _trial_rule(layout: Layout, rng: np.random.Generator, taste: float | None, n: int, x: Array) -> Array:
    """Random controls, or those at a fixed share of the way through the allowed ones."""
    shape = (len(x), 1 + len(layout.problem.controls))
    return layout.some_controls(n, x, rng.random(shape) if taste is None else np.full(shape, taste))


def _unchanged(name: str, call: Callable[..., Any], **inputs: Array) -> Any:
    copies = {key: array.copy() for key, array in inputs.items()}
    try:
        result = call(*copies.values())
    except InputError:
        raise
    except (IndexError, ValueError, TypeError) as error:
        shapes = ", ".join(f"{key} {array.shape}" for key, array in inputs.items())
        raise InputError(
            f"{name} raised {type(error).__name__} ({error}) on inputs of shape {shapes}; it must take a row "
            "for each path, so check its indexing and noise_dim"
        ) from error
    for key, array in inputs.items():
        if not np.array_equal(copies[key], array):
            raise InputError(
                f"{name} changes (modifies) its input array {key} in place. rmcpc hands it copies, "
                f"but any other caller would lose its {key}: work on a copy"
            )
    return result


def _differs(one: Step, other: Step) -> str | None:
    for name, mine, theirs in zip(Step._fields, one, other, strict=True):
        if not np.allclose(mine, theirs, rtol=1e-9, atol=1e-9 * np.abs(mine).max(initial=0)):
            return name
    return None


def _check_purity(problem: Problem, n: int, x: Array, u: Array, z: Array) -> Step:
    def run(rows: slice) -> Step:
        outcome = _unchanged("step", partial(raw_step, problem, n), x=x[rows], u=u[rows], z=z[rows])
        return Step(*(part.copy() for part in outcome))

    step = run(slice(None))
    if part := _differs(step, run(slice(None))):
        raise InputError(
            f"step (at n = {n}) gives another {part} when called again with the same inputs, so it has hidden "
            "randomness or memory; take all noise from z, and raise noise_dim if need be"
        )
    for rows in (slice(-1, None), slice(None, None, -3)):
        if part := _differs(Step(*(part[rows] for part in step)), run(rows)):
            raise InputError(
                f"step (at n = {n}) gives a row another {part} in another batch; each row must depend on that "
                "row alone: look for a sum, mean or max with no axis=1, or a random generator of its own in place of z"
            )
    return step


def _check_finite_states(problem: Problem, n: int, state: Array) -> None:
    for column, (name, space) in zip(state.T, problem.states.items(), strict=True):
        between = (column > space.low) & (column < space.high) & ~space.contains(column)
        if space.is_finite and between.any():
            raise InputError(
                f"step (at n = {n}) gives {name} = {column[between][0]:g}, which is not in {space}; "
                "round it, or declare the state as an Interval"
            )


def _check_period(problem: Problem, n: int, x: Array, u: Array, z: Array, step: Step) -> None:
    if problem.period is not None and n >= problem.period:
        earlier = n % problem.period
        if part := _differs(step, simulate(problem, earlier, x, u, z)):
            raise InputError(
                f"period = {problem.period} is false: step {n} gives another {part} than step {earlier}; correct "
                "it, or leave it out, since solve finds what repeats by itself"
            )


def _check_monotonicity(
    layout: Layout, n: int, x: Array, u: Array, z: Array, step: Step, rng: np.random.Generator
) -> None:
    if not layout.problem.larger_is_safer:
        return
    for _ in range(4):
        larger = np.maximum(u, _trial_rule(layout, rng, None, n, x))
        worse = ((simulate(layout.problem, n, x, larger, z).excess > 0) & (step.excess <= 0)).any(axis=1)
        if worse.any():
            row = worse.argmax()
            raise InputError(
                f"larger_is_safer is false (not monotone): at step {n} and state {x[row].round(4)}, "
                f"control {larger[row].round(4)} fails where {u[row].round(4)} does not; leave the promise out"
            )


def _check_risky_states(layout: Layout, n: int, x: Array, u: Array, z: Array, step: Step) -> None:
    if not layout.problem.risky_states:
        return
    nearest = layout.states(
        layout.cell_of(x), np.clip(x[:, layout.continuous], layout.risky_low, layout.risky_high)
    )
    worse = ((step.excess > 0) & (simulate(layout.problem, n, nearest, u, z).excess <= 0)).any(axis=1)
    if worse.any():
        raise InputError(
            f"risky_states is false: at step {n}, state {x[worse.argmax()].round(4)} lies beyond it and is riskier "
            "than its edge; widen it, or leave it out"
        )


def _check_helpers(problem: Problem, x: Array) -> None:
    _unchanged("terminal_cost", problem.terminal_cost, x=x)
    _unchanged("features", partial(problem.features, 0), x=x)
    final_cost(problem, x)
    features_at(problem, 0, x)


def _check_intervals(layout: Layout, policy: Policy | None, rng: np.random.Generator) -> None:
    problem = layout.problem
    rules = [partial(_trial_rule, layout, rng, taste) for taste in (None, *np.linspace(0, 0.999, 9))]
    shares = []
    for rule in rules if policy is None else [policy]:
        paths = run_paths(problem, rule, 200, int(rng.integers(2**31)), purpose="check", record=True).paths
        assert paths is not None
        states = paths.states[:, 1:]
        shares.append(
            [1 - space.contains(states[..., i]).mean() for i, space in enumerate(problem.states.values())]
        )
    for (name, space), share in zip(problem.states.items(), np.transpose(shares), strict=True):
        message = f"{name} is outside its interval, {space}, in {share[0]:.0%} of steps"
        advice = "the policy is learned only inside, so widen it, or clip the state in step"
        if share.min() > OFTEN and (policy is not None or np.ptp(share) < OFTEN):
            raise InputError(
                f"{message}: it often leaves{'' if policy else ' whatever the controls'}; {advice}"
            )
        if share.min() > OFTEN:
            warnings.warn(f"{message} under random controls; {advice}", stacklevel=3)
