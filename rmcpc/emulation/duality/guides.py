"""The guide: the policy whose values make the penalty, and about whose paths the grids are laid."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.emulation.continuation import choose
from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.emulation.solver import solve
from rmcpc.model.policy import Policy
from rmcpc.model.problem import Problem
from rmcpc.model.wrappers import Wrapper
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import FitWarning


class Guide(NamedTuple):
    policy: Policy
    value: Callable[[int, Array], Array]


@dataclass(eq=False)
class Unconstrained(Wrapper):
    """`problem`, without its constraint."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.p = None


def given_guide(policy: Any) -> Guide:
    return Guide(policy, partial(_value_of_copy, policy))


def solved_guide(
    problem: Problem, admissible: AdmissibleSet | None, effort: float, seed: int, n_jobs: int
) -> Guide:
    """Solved within the very set that the inner problem uses, so that its values jump where that one's do."""
    posed = Unconstrained(problem) if admissible is None else admissible.problem
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # A poor fit shows in the gap.
        policy = solve(
            posed, admissible, seed=seed, dead_end_penalty=0, effort=effort, verify=False, n_jobs=n_jobs
        )
    return Guide(policy, partial(_quick_value, policy))


def _value_of_copy(policy: Any, n: int, x: Array) -> Array:
    return np.asarray(policy.value(n, x.copy()))


def _quick_value(policy: SolvedPolicy, n: int, x: Array) -> Array:
    """As in training, without the checks by simulation that a real decision gets."""
    return choose(policy.layout, n, x, policy.continuations[n], policy.admissible, confirm=False).values
