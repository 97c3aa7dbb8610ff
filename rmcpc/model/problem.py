"""A problem is a pure, vectorised simulator of one step.

Notation, throughout the package: n is the step, x the states (M, states), u the controls
(M, controls), z independent standard normals (M, noise_dim), and p the allowed probability
that a step's excess is above zero.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rmcpc.model.overview import problem_html
from rmcpc.model.purity import call_purely, lent, pure
from rmcpc.model.spaces import Interval, Space
from rmcpc.runtime.checks import Array, count, finite_array, number, plain
from rmcpc.runtime.errors import InputError

MOST_STEPS, MOST_NOISE = 10_000_000, 100_000


class Step(NamedTuple):
    """One step's outcome: `state` (M, states), `cost` (M,), and `excess` (M,) or (M, constraints)."""

    state: Any
    cost: Any
    excess: Any = None


class Problem:
    """Subclass this: set the attributes, and write `step`. Costs are minimised.

    Required: `n_steps`, `noise_dim`, `states`, `controls` and `initial_state`. `p` is a
    probability, a list or dict with one for each column of the excess, or None. The methods get
    copies of their arrays, and may change them. All noise must come from `z`.

    Optional promises, which buy speed or accuracy:

    - `period`: step n + period behaves exactly as step n.
    - `larger_is_safer`: on the same noise, a larger control never turns success into failure.
    - `risky_states`: narrower intervals, by state name, on which to learn the admissible set.
      A state beyond a narrowed end must be no riskier than that end.
    - `severity`: a rising function g of the excess; the constraint becomes E g(excess) <= p.
    """

    n_steps: int
    noise_dim: int
    states: Mapping[str, Space]
    controls: Mapping[str, Space]
    initial_state: Any
    p: Any = None

    period: int | None = None
    larger_is_safer: bool = False
    risky_states: Mapping[str, Interval] | None = None
    severity: Callable[[Array], Array] | None = None

    def step(self, n: int, x: Array, u: Array, z: Array) -> Step:
        raise InputError(f"{type(self).__name__} has no step(self, n, x, u, z): write one")

    @pure
    def terminal_cost(self, x: Array) -> Array:
        return np.zeros(len(x))

    @pure
    def control_limits(self, n: int, x: Array) -> tuple[Any, Any] | None:
        """Hard limits (low, high) on the controls at these states; each broadcasts to (M, controls)."""
        return None

    @pure
    def features(self, n: int, x: Array) -> Array | None:
        """Columns (M, features) on which to regress the value of entering step n in these states.

        They replace the states as inputs, so a state that matters and is left out makes the policy worse.
        """
        return None

    def stand_in(self, seed: int) -> "StandIn | None":
        """A smaller problem for `solve` and `guard` to work on, where this one is too large for them."""
        return None

    def _repr_html_(self) -> str:
        return problem_html(self)


class StandIn(Problem):
    """A small problem whose policies and admissible sets can serve a larger one."""

    def lift(self, policy: Any) -> Any:
        """The larger problem's policy that follows `policy`, which is this one's."""
        raise InputError(f"{type(self).__name__} has no lift(self, policy): write one")

    def hold(self, policy: Any, admissible: Any) -> Any:
        """`policy`, which is the larger problem's, held to this one's admissible set."""
        raise InputError(f"{type(self).__name__} has no hold(self, policy, admissible): write one")


def chain_of_stand_ins(problem: Problem, seed: int) -> list[StandIn]:
    """The problem's stand-in, that one's own, and so on: the methods work on the last."""
    chain = []
    while (small := problem.stand_in(seed)) is not None:
        chain.append(problem := small)
        validate(small)
    return chain


def validate(problem: Problem) -> None:
    """Check a problem's declarations. Every entry point calls this first."""
    if isinstance(problem, type):
        raise InputError(f"pass an instance of the problem, as in {problem.__name__}(), not the class")
    if not isinstance(problem, Problem):
        raise InputError(f"the problem must be an instance of rmcpc.Problem; got {type(problem).__name__}")
    for name in ("n_steps", "noise_dim", "states", "controls", "initial_state"):
        if not hasattr(problem, name):
            raise InputError(f"{type(problem).__name__} has no {name}: set it on the class")
    for name, least, most in (
        ("n_steps", 1, MOST_STEPS),
        ("noise_dim", 0, MOST_NOISE),
        ("period", 1, MOST_STEPS),
    ):
        value = getattr(problem, name)
        if isinstance(value, float):
            raise InputError(f"{name} must be an int; got {value}")
        if name != "period" or value is not None:
            count(name, value, least=least, most=most)
    for name in ("states", "controls"):
        spaces = getattr(problem, name)
        if not isinstance(spaces, Mapping) or not spaces:
            raise InputError(f"{name} must be a non-empty dict of Interval or Finite by name; got {spaces!r}")
        for key, space in spaces.items():
            if not isinstance(space, Space):
                raise InputError(f"{name}[{key!r}] must be an rmcpc.Interval or rmcpc.Finite; got {space!r}")
    for key, narrowed in (problem.risky_states or {}).items():
        whole = problem.states.get(key)
        if whole is None or not whole.low <= narrowed.low < narrowed.high <= whole.high:
            raise InputError(f"risky_states[{key!r}] must be an Interval within that state's; got {narrowed}")
    risk_levels(problem)
    start = finite_array("initial_state", problem.initial_state)
    if start.shape != (len(problem.states),):
        raise InputError(f"initial_state needs one value for each of {list(problem.states)}; got {start}")
    for value, (key, space) in zip(start, problem.states.items(), strict=True):
        if not space.contains(value):
            raise InputError(f"initial_state has {key} = {value:g}, outside {space}: move it or widen that")


def risk_levels(problem: Problem) -> tuple[float, ...]:
    """The p of each constraint; empty where there is none."""
    p = problem.p
    if p is None:
        return ()
    if isinstance(p, Mapping):
        p = list(p.values())
    levels = p if isinstance(p, Sequence | np.ndarray) and not isinstance(p, str) else [p]
    below = 1 if problem.severity is None else None
    return tuple(number("p", level, above=0, below=below) for level in levels)


def declarations(problem: Problem) -> dict[str, Any]:
    """The sizes, the spaces and p, as plain numbers and lists."""
    spaces = {"states": problem.states, "controls": problem.controls}
    listed = {
        kind: [[name, np.ravel(s.pieces).tolist()] for name, s in each.items()]
        for kind, each in spaces.items()
    }
    sizes = {"n_steps": int(problem.n_steps), "noise_dim": int(problem.noise_dim)}
    return {**sizes, "p": list(risk_levels(problem)), **listed}


def constraint_names(problem: Problem) -> list[str]:
    if isinstance(problem.p, Mapping):
        return [str(name) for name in problem.p]
    return [f"constraint {index + 1}" for index in range(len(risk_levels(problem)))]


def harm(problem: Problem, excess: Array) -> Array:
    """The quantity whose mean p bounds: 1 for a failure and else 0, or the problem's severity."""
    if problem.severity is None:
        return excess > 0
    return _shaped(problem, "severity", "values", problem.severity(excess.copy()), excess.shape)


def simulate(problem: Problem, n: int, x: Array, u: Array, z: Array) -> Step:
    """Call `step` and check its outcome. The excess comes back as (M, constraints), even for none."""
    return Step(*call_purely(problem, "step", n, partial(raw_step, problem, n), x, u, z))


def raw_step(problem: Problem, n: int, x: Array, u: Array, z: Array) -> Step:
    """As `simulate`, on these very arrays."""
    outcome = problem.step(n, x, u, z)
    if not isinstance(outcome, Step):
        raise InputError(f"step must return rmcpc.Step(state, cost, excess); got {type(outcome).__name__}")
    rows, p, where = len(x), problem.p, f"step (at n = {n})"
    constraints = 0 if p is None else 1 if isinstance(p, float) else len(risk_levels(problem))
    if not constraints:
        excess = np.empty((rows, 0))
    elif outcome.excess is None:
        raise InputError(f"p is {p} but step returns no excess: return one, or set p = None")
    else:
        shape = (rows,) if constraints == 1 and np.ndim(outcome.excess) < 2 else (rows, constraints)
        excess = _shaped(problem, where, "excess", outcome.excess, shape).reshape(rows, constraints)
    state = _shaped(problem, where, "state", outcome.state, x.shape)
    return Step(state, _shaped(problem, where, "cost", outcome.cost, (rows,)), excess)


def calm_step(problem: Problem, n: int, x: Array, u: Array) -> Step:
    """The step with its noise at zero."""
    return simulate(problem, n, x, u, np.zeros((len(x), problem.noise_dim)))


def final_cost(problem: Problem, x: Array) -> Array:
    def run(x: Array) -> tuple[Array]:
        return (_shaped(problem, "terminal_cost", "cost", problem.terminal_cost(x), (len(x),)),)

    return call_purely(problem, "terminal_cost", problem.n_steps, run, x)[0]


def features_at(problem: Problem, n: int, x: Array) -> Array | None:
    """The problem's features (M, k), or None where it has none."""
    features = problem.features(n, lent(problem.features, x))
    if features is None:
        return None
    if np.ndim(features) != 2 or len(features) != len(x):
        raise InputError(f"features must return an array of shape ({len(x)}, k); got {np.shape(features)}")
    return _shaped(problem, "features", "values", features, np.shape(features))


def limits_at(problem: Problem, n: int, x: Array) -> tuple[Array, Array] | None:
    """The hard limits as two (M, controls) arrays, or None where the problem has none."""
    limits = problem.control_limits(n, lent(problem.control_limits, x))
    if limits is None:
        return None
    shape = (len(x), len(problem.controls))
    both = np.empty((2, *shape))
    try:
        for filled, side in zip(both, limits, strict=True):
            side = np.asarray(side, dtype=float)
            filled[:] = side[:, None] if side.ndim == shape[1] == 1 else side
    except (TypeError, ValueError):
        raise InputError(f"control_limits must return (low, high), each of shape {shape}") from None
    if np.isnan(both).any():
        raise InputError(f"control_limits returned NaN at n = {n}; use -inf or inf for no limit")
    return both[0], both[1]


def _shaped(problem: Problem, source: str, part: str, value: Any, shape: tuple[int, ...]) -> Array:
    origin = f"{type(problem).__name__}.{source} returned"
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{origin} {part} that is not an array of numbers") from None
    if array.ndim == 0 and len(shape) == 1:
        array = np.full(shape, array)
    if array.shape != shape:
        raise InputError(f"{origin} {part} of shape {array.shape}; it must have shape {shape}")
    if not np.isfinite(array).all():
        if np.isnan(array).any():
            raise InputError(f"{origin} NaN in {part}; it must be finite for every state and control")
        raise InputError(
            f"{origin} an infinite value (inf) in {part}; keep it finite, and forbid an outcome with "
            "a positive excess (and a p) or with control_limits"
        )
    return plain(array)
