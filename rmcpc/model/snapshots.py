"""Remember a problem as it stood, so that a later edit of it can be noticed."""

from typing import Any, NamedTuple

from rmcpc.model.problem import Problem, declarations


class Snapshot(NamedTuple):
    problem: Problem
    declared: dict[str, Any]
    attributes: dict[str, Any]

    def earlier(self) -> Problem | None:
        """The problem with the attributes that it had, or None if it has those still."""
        now = vars(self.problem)
        if now.keys() == self.attributes.keys() and all(now[key] is self.attributes[key] for key in now):
            return None
        twin = object.__new__(type(self.problem))
        vars(twin).update(self.attributes)
        return twin


def snapshots(problem: Problem) -> list[Snapshot]:
    """Of the problem, and of each problem that it holds, as a wrapper or a stand-in does."""
    held = [value for value in vars(problem).values() if isinstance(value, Problem)]
    return [Snapshot(each, declarations(each), dict(vars(each))) for each in (problem, *held)]
