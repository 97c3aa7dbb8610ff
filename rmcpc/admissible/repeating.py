"""An admissible set of a problem that ends, made to serve its endless form."""

from dataclasses import replace
from typing import TypeVar

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.discretisation.partition import Layout
from rmcpc.model.problem import Problem
from rmcpc.model.wrappers import Endless

Set = TypeVar("Set")


def repeated_for(problem: Problem, given: Set) -> Set:
    """`given`, made to take any step if it is a learned set and `problem` is endless."""
    if (
        isinstance(given, AdmissibleSet)
        and isinstance(problem, Endless)
        and not isinstance(given.problem, Endless)
    ):
        return replace(given, layout=Layout(Endless(given.problem, problem.discount)))
    return given
