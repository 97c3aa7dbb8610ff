"""What the estimators on a fixed design share: their checks, their simulations and their simplest models."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from rmcpc.admissible.margins import Margin, NoFailures
from rmcpc.admissible.protocol import RiskTask
from rmcpc.designs import MOST_SITES, Design, Lines
from rmcpc.regressors.protocol import Surface
from rmcpc.runtime.checks import Array, count
from rmcpc.runtime.errors import FitWarning, InputError

MOST_SIMULATIONS = 10**10
MOST_MATRIX_ENTRIES = 100_000_000
SIMULATIONS_HELD = 2**22
# A site whose risk is p must be expected to show this many failures, over the whole design.
FAILURES_IN_ALL = 10
# A budget that leaves fewer sites than this is refused.
FEWEST_SITES = 8


@dataclass(frozen=True, kw_only=True)
class WithMargin:
    """An estimator that takes a margin and a budget, and says which requests it cannot serve.

    `budget` caps the simulations for each distinct step, over all pieces and constraints.
    """

    margin: Margin | None = None
    budget: int | None = None

    refused_margins: ClassVar[Mapping[type[Margin], str]] = {}
    # Why it cannot bound the mean of a problem's severity; None if it can.
    refuses_severity: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        if self.budget is not None:
            object.__setattr__(self, "budget", count("budget", self.budget, most=MOST_SIMULATIONS))
        if self.margin is not None and not isinstance(self.margin, Margin):
            raise InputError(
                "margin must be None, or rmcpc.admissible.FixedMargin(c), Confidence(rho) or NoFailures(); "
                f"got {self.margin!r}"
            )
        for kind, reason in self.refused_margins.items():
            if isinstance(self.margin, kind):
                raise InputError(
                    f"{type(self).__name__} cannot take the margin {kind.__name__}: {reason}. Use FixedMargin"
                )

    def _margin(self, task: RiskTask) -> Margin:
        """The margin in force, once it and the estimator are known to suit the task."""
        if task.general and self.refuses_severity:
            raise InputError(
                f"{type(self).__name__} cannot bound the mean of a severity: {self.refuses_severity}. "
                "Use Adaptive, GaussianProcess or NestedMonteCarlo"
            )
        if task.general and isinstance(self.margin, NoFailures):
            raise InputError(
                "the margin NoFailures counts failures, which do not bound the mean of a severity. "
                "Use FixedMargin or Confidence"
            )
        return self.margin or Margin()

    def _allowance(self, task: RiskTask, least: int) -> int:
        """This task's part of the budget, which must come to `least` simulations."""
        assert self.budget is not None
        allowance = math.floor(round(self.budget * task.share, 6))
        if allowance < least:
            raise InputError(
                f"a budget of {self.budget:,} is too small for {type(self).__name__} on this problem, where "
                f"p = {task.p:g}: raise it to {math.ceil(least / task.share):,} or more"
            )
        return allowance

    def _trials_to_see(self, task: RiskTask, failures: float) -> int:
        """How many simulations of a site on the edge are expected to show this many failures."""
        return 1 if task.general else math.ceil(round(failures / self._margin(task).level(task.p), 6))

    def _require_replicates(self, task: RiskTask, replicates: int, failures: float, sites: int = 1) -> None:
        """Refuse a level so small that a site at that risk shows under `failures` failures."""
        level, needed = self._margin(task).level(task.p), self._trials_to_see(task, failures)
        if replicates < needed:
            raise InputError(
                f"{type(self).__name__} cannot see a risk of {level:g} with {replicates:,} replicates a site: "
                f"it needs {needed:,} or more, a budget of {needed * sites:,} simulations. "
                "Raise replicates, or use Adaptive"
            )


@dataclass(frozen=True, kw_only=True)
class OnDesign(WithMargin):
    """An estimator that simulates one `design` for each step, cell, piece and constraint.

    A `budget` below the design's size takes sites away, and one above it adds replicates.
    """

    design: Design

    most_sites: ClassVar[int] = MOST_SITES
    least_replicates: ClassVar[int] = 1
    # How many failures a site whose risk is p must be expected to show.
    failures_a_site: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.design, Design):
            raise InputError(
                f"design must be one of rmcpc.designs, such as Sobol(2000, replicates=50); got {self.design!r}"
            )
        if self.design.replicates < self.least_replicates:
            raise InputError(
                f"{type(self).__name__} needs a design with replicates of {self.least_replicates} or more; "
                f"got {self.design.replicates}"
            )
        self._check_size(getattr(self.design, "size", 1))

    def fit(self, task: RiskTask) -> Any:
        """Learn one constraint's admissible set on one region."""
        if self.budget is None:
            return self._fit(task)
        return replace(self, design=self._design_on_budget(task), budget=None)._fit(task)

    def _fit(self, task: RiskTask) -> Any:
        raise NotImplementedError

    def _terms(self, dim: int) -> int:
        """How many columns its regression makes of a site."""
        return 1

    def _design_on_budget(self, task: RiskTask) -> Design:
        design: Any = self.design
        # Antithetic replicates come in pairs.
        unit = 2 if design.noise == "antithetic" else 1
        fewest = max(design.replicates, self._trials_to_see(task, self.failures_a_site))
        in_all = self._trials_to_see(task, FAILURES_IN_ALL)
        if hasattr(design, "size") and not isinstance(design, Lines):
            fewest += fewest % unit
            allowance = self._allowance(
                task, max(in_all + fewest, max(FEWEST_SITES, self._terms(task.dim)) * fewest)
            )
            replicates = max(fewest, unit * math.ceil(allowance / design.size / unit))
            return replace(design, size=allowance // replicates, replicates=replicates)
        # The sites of a grid, or of a user's design, cannot be thinned.
        sites = len(design.sites(task.dim, np.random.default_rng(0)))
        fewest = max(self.least_replicates, self._trials_to_see(task, self.failures_a_site))
        allowance = self._allowance(task, sites * unit * math.ceil(max(fewest, in_all / sites) / unit))
        return replace(design, replicates=allowance // sites // unit * unit)

    def _check_size(self, sites: int, entries_a_site: int = 1) -> None:
        most = min(self.most_sites, MOST_MATRIX_ENTRIES // entries_a_site)
        if sites > most:
            raise InputError(
                f"{type(self).__name__} with these settings takes at most {most:,} sites; got {sites:,}. "
                "Use fewer, or another estimator"
            )
        if sites * self.design.replicates > MOST_SIMULATIONS:
            raise InputError(
                f"the design has {sites * self.design.replicates:,} simulations, and the limit is "
                f"{MOST_SIMULATIONS:,}: use fewer sites or replicates"
            )

    def _simulate(
        self, task: RiskTask, summarise: Callable[[Array], Array], rows: int = 1
    ) -> tuple[Array, Array]:
        """The design's sites, and a summary of the excess (M, replicates) with a row for each.

        A regression says how many `rows` of its terms it makes of a site.
        """
        level, replicates = self._margin(task).level(task.p), self.design.replicates
        sites, terms = self.design.sites(task.dim, task.rng), self._terms(task.dim)
        self._check_size(len(sites), terms * rows)
        if len(sites) < terms:
            raise InputError(
                f"{type(self).__name__} has {terms:,} terms and only {len(sites):,} sites: enlarge its design"
            )
        self._require_replicates(task, replicates, self.failures_a_site, len(sites))
        needed = self._trials_to_see(task, FAILURES_IN_ALL)
        if len(sites) * replicates < needed:
            raise InputError(
                f"{type(self).__name__} cannot see a risk of {level:g} in {len(sites) * replicates:,} "
                f"simulations: it needs a budget of {needed:,} or more. Enlarge its design, or use Adaptive"
            )
        size = max(1, SIMULATIONS_HELD // replicates)
        batches = (sites[start : start + size] for start in range(0, len(sites), size))
        summaries = [summarise(task.sample(batch, replicates, self.design.noise)) for batch in batches]
        return sites, np.concatenate(summaries)

    def _simulate_risk(self, task: RiskTask) -> tuple[Array, Array, Array]:
        """The sites, the mean harm at each, and that mean with the margin's standard errors added."""
        deviations = self._margin(task).deviations
        sites, risks = self._simulate(task, lambda excess: mean_and_bound(task.harm(excess), deviations))
        return sites, risks[:, 0], risks[:, 1]


def mean_and_bound(harm: Array, deviations: float) -> Array:
    """For each row, the mean and the mean plus `deviations` standard errors, as in (3.5)."""
    mean = harm.mean(axis=1)
    margin = deviations * harm.std(axis=1) / np.sqrt(harm.shape[1]) if deviations else 0.0
    return np.column_stack([mean, mean + margin])


def warn_of_plateau(estimator: object, excess: Array) -> None:
    """A quantile that is exactly zero wherever it is safe has no sign for a regression to find."""
    if 0.1 < np.mean(excess == 0) < 1 and excess.min() == 0:
        warnings.warn(
            f"the excess is exactly zero where a step succeeds, so {type(estimator).__name__} cannot place the "
            "edge; return a negative excess there, or use an estimator of the probability, such as Logistic",
            FitWarning,
            stacklevel=3,
        )


@dataclass(frozen=True, eq=False)
class Below:
    """Admissible where a surface is at most `level`."""

    surface: Surface
    level: float = 0.0

    def score(self, sites: Array) -> Array:
        return self.surface.predict(sites) - self.level


@dataclass(frozen=True, eq=False, kw_only=True)
class ProbabilityBelow(Below):
    """`estimate` is the failure probability itself; `surface` may have a margin added."""

    estimate: Surface

    def probability(self, sites: Array) -> Array:
        return np.clip(self.estimate.predict(sites), 0, 1)


def risk_model(task: RiskTask, estimate: Surface, bound: Surface, level: float) -> Below:
    """The mean of a severity is no probability, so its model offers none."""
    return Below(bound, level) if task.general else ProbabilityBelow(bound, level, estimate=estimate)
