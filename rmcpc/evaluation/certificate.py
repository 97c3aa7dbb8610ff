"""What the check of a policy's risk found."""

from dataclasses import dataclass

from rmcpc.runtime.markup import Summarised


@dataclass(frozen=True, repr=False)
class Certificate(Summarised):
    """The result of checking a policy's decisions by fresh simulation.

    With probability `confidence`, at most `share` of the decisions have a risk above `level` times p.
    That is so both for decisions on the policy's own paths and for decisions across the declared
    intervals. `worst` is the highest risk measured, as a multiple of p, and `where` is that decision.
    The certificate `holds` if no avoidable breach was found and the share is as small as the check
    set out to show. `breached` tells a proven breach from a check that could not be settled.

    `infeasible` and `outside` are the shares of steps on paths where nothing was admissible, and where
    the state was outside its intervals. `repairs` counts the times that the admissible set was mended.
    `stand_in` says that the problem checked was the smaller one that `solve` worked on.
    """

    holds: bool
    level: float
    confidence: float
    share: float
    worst: float
    simulations: int
    where: str = ""
    breached: bool = False
    infeasible: float = 0.0
    outside: float = 0.0
    repairs: int = 0
    stand_in: bool = False

    def __repr__(self) -> str:
        verdict = "holds" if self.holds else "does not hold" if self.breached else "is not settled"
        verdict += " on the smaller problem that stands in for this one" * self.stand_in
        mended = f", after {self.repairs} repair{'s' * (self.repairs > 1)}" * bool(self.repairs)
        return (
            f"{verdict}{mended}; at most {100 * self.share:.3g}% of decisions have a risk above {self.level:g} p, "
            f"with {100 * self.confidence:g}% confidence; the worst found has {self.worst:.3g} p "
            f"({self.simulations:,} simulations)"
        )
