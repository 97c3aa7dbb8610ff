"""Safety margins, which shrink an estimated admissible set: Section 3.1 of Balata et al. (2021)."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from rmcpc.runtime.checks import number
from rmcpc.runtime.errors import InputError


@dataclass(frozen=True)
class Margin:
    """No margin: a site is admissible where its estimated risk is below p."""

    def level(self, p: float) -> float:
        """What the estimated risk must stay below."""
        return p

    @property
    def deviations(self) -> float:
        """How many standard errors are added to the estimate."""
        return 0.0

    def share_allowed(self, p: float, replicates: int) -> float:
        """What a site's share of failures s must stay below, for s + z √(s (1 − s) / replicates) < level."""
        level, ratio = self.level(p), self.deviations**2 / replicates
        return (level + ratio / 2 - math.sqrt(ratio * level * (1 - level) + ratio**2 / 4)) / (1 + ratio)


@dataclass(frozen=True)
class FixedMargin(Margin):
    """Aim at p − `c` in place of p, as in (3.8)."""

    c: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", number("the margin c", self.c, least=0))

    def level(self, p: float) -> float:
        if self.c >= p:
            raise InputError(
                f"a margin of c = {self.c:g} leaves no risk below p = {p:g}: lower it, or use NoFailures()"
            )
        return p - self.c


@dataclass(frozen=True)
class Confidence(Margin):
    """Add the estimate's standard error times the one-sided normal quantile at `rho`, as in (3.6).

    The paper's "95%" is 1.96 standard errors, which is `rho` = 0.975.
    """

    rho: float = 0.95

    def __post_init__(self) -> None:
        object.__setattr__(self, "rho", number("the confidence rho", self.rho, least=0.5, below=1))

    @property
    def deviations(self) -> float:
        return NormalDist().inv_cdf(self.rho)


@dataclass(frozen=True)
class NoFailures(Margin):
    """Admit only where no replicate fails, as in Remark 3.1.

    Given a confidence `rho`, it insists on enough replicates that a site whose risk is p or more
    passes with a chance of at most 1 − `rho`.
    """

    rho: float | None = None

    def __post_init__(self) -> None:
        if self.rho is not None:
            object.__setattr__(self, "rho", number("the confidence rho", self.rho, above=0, below=1))

    def share_allowed(self, p: float, replicates: int) -> float:
        self.require(p, replicates)
        return 0.5 / replicates

    def require(self, p: float, replicates: int) -> None:
        needed = 1 if self.rho is None else math.ceil(math.log1p(-self.rho) / math.log1p(-p))
        if replicates < needed:
            raise InputError(
                f"no failure in {replicates:,} replicates does not show that the risk is below p = {p:g} "
                f"with confidence {self.rho:g}: use {needed:,} replicates or more"
            )
