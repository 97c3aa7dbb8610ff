"""A policy is any callable `(n, states) -> controls`."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from rmcpc.model.problem import Problem
from rmcpc.model.wrappers import Endless, posed
from rmcpc.runtime.checks import Array, count, finite_array, plain
from rmcpc.runtime.errors import InputError

# A path through HiGHS costs a hundred others, so workers share such paths in small lots.
PATHS_A_HIGHS_TASK = 100


class Policy(Protocol):
    """Maps step n and states (M, states) to controls (M, controls).

    A policy that knows its admissible set may also offer `decide(n, states) -> Decision`,
    which `evaluate` then calls instead.
    """

    def __call__(self, n: int, states: Array, /) -> Array: ...


class Decision(NamedTuple):
    """Controls (M, controls), and for each state whether no control was admissible."""

    controls: Array
    infeasible: Array


def uses_highs(policy: Any) -> bool:
    """Whether the policy, or the one that it wraps, solves a general program for each state."""
    return bool(getattr(getattr(policy, "policy", policy), "uses_highs", False))


def checked_step(problem: Problem, n: int) -> int:
    """Validate a step's number. An endless problem has no last step."""
    last = None if isinstance(problem, Endless) else problem.n_steps - 1
    return count("the step n", n, least=0, most=last)


def checked_states(problem: Problem, n: int, states: Any) -> Array:
    """Validate the arguments of a policy call, and return the states as a float array."""
    checked_step(problem, n)
    x = finite_array("states", states)
    if x.ndim != 2 or x.shape[1] != len(problem.states):
        names = ", ".join(problem.states)
        raise InputError(f"states must have shape (M, {len(problem.states)}), for {names}; got {x.shape}")
    return plain(x)


def ask(problem: Problem, policy: Policy, n: int, x: Array) -> Decision:
    """Call any policy, and check the shape of its answer. On an endless problem, a finite one's policy repeats."""
    own = getattr(policy, "problem", None)
    if isinstance(posed(problem), Endless) and isinstance(own, Problem) and not isinstance(own, Endless):
        n %= own.n_steps
    decide, x = getattr(policy, "decide", None), x.copy()  # A policy may change its states in place.
    controls, infeasible = decide(n, x) if decide else (policy(n, x), np.zeros(len(x), dtype=bool))
    u = finite_array(f"the policy's controls at step {n}", controls)
    shape = (len(x), len(problem.controls))
    if u.shape == (len(x),) and shape[1] == 1:
        u = u[:, None]
    if u.shape != shape:
        raise InputError(f"the policy returned controls of shape {u.shape} at step {n}; return {shape}")
    return Decision(plain(u), infeasible)
