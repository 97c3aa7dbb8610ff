"""Put policies on common paths, where their differences are far more exact than their costs."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from rmcpc.evaluation.report import Report, standard_error, unsettled
from rmcpc.evaluation.simulation import run_together
from rmcpc.model.policy import Policy
from rmcpc.model.problem import Problem, validate
from rmcpc.runtime.checks import choice
from rmcpc.runtime.errors import ConstraintWarning, FitWarning, InputError
from rmcpc.runtime.files import spreadsheet_text, write_text
from rmcpc.runtime.markup import Tabular
from rmcpc.runtime.random_streams import resolve_seed

if TYPE_CHECKING:
    import pandas as pd


class Difference(NamedTuple):
    mean: float
    se: float


@dataclass(frozen=True, eq=False)
class Comparison(Tabular):
    """Each policy's report on the same paths. Differences are from `baseline`; a negative one is a saving."""

    reports: dict[str, Report]
    baseline: str
    seed: int | None  # None for replayed noise

    def __getitem__(self, name: str) -> Report:
        return self.reports[choice("the policy's name", name, self.reports)]

    def difference(self, name: str, other: str | None = None) -> Difference:
        """The cost of `name` less that of `other` (the baseline by default), paired by path."""
        gaps = self[name].costs - self[self.baseline if other is None else other].costs
        return Difference(float(gaps.mean()), standard_error(gaps))

    def to_frame(self) -> "pd.DataFrame":
        """One row a policy, indexed by its name."""
        import pandas as pd

        rows = [self._row(name) for name in self.reports]
        return pd.DataFrame(rows, index=pd.Index(list(self.reports), name="policy"))

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table as CSV text, also written to `path` if given."""
        return _written(self.to_frame().rename(index=spreadsheet_text).to_csv(lineterminator="\n"), path)

    def to_markdown(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table as Markdown text, also written to `path` if given."""
        header, *rows = ([_markdown_text(cell) for cell in row] for row in self._cells())
        rule = ["---", *["---:"] * (len(header) - 1)]
        return _written("".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *rows]), path)

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([*lines, self._note()])

    def _note(self) -> str:
        noise = "replayed" if self.seed is None else f"seed {self.seed}"
        return f"on {self[self.baseline].n_paths:,} common paths ({noise})"

    def _row(self, name: str) -> dict[str, float]:
        report, gap = self[name], self.difference(name)
        row = {
            "cost": report.cost,
            "cost_se": report.cost_se,
            "difference": gap.mean,
            "difference_se": gap.se,
        }
        if report.violation_rates:
            keys = ["violation_rate", "violation_se", "infeasible_rate"]
            keys += ["any_failure_rate"] * (report.warm_up is None)
            row |= {key: getattr(report, key) for key in keys}
        return row

    def _cells(self) -> list[list[str]]:
        constrained = bool(self[self.baseline].violation_rates)
        cells = [["policy", "cost", f"less {self.baseline}", *["failed steps"] * constrained]]
        for name, report in self.reports.items():
            gap = self.difference(name)
            paired = "" if name == self.baseline else f"{gap.mean:+.4g} ± {gap.se:.2g}"
            failed = f"{100 * report.violation_rate:.3g}% ± {100 * report.violation_se:.2g}%"
            cells.append([name, f"{report.cost:.6g} ± {report.cost_se:.3g}", paired, *[failed] * constrained])
        return cells


def compare(
    problem: Problem,
    policies: Mapping[str, Policy],
    n_paths: int | None = None,
    seed: int | None = None,
    *,
    baseline: str | None = None,
    n_steps: int | None = None,
    noise: Any = None,
    n_jobs: int = 1,
    progress: bool = False,
) -> Comparison:
    """Evaluate each named policy on the paths that `evaluate` draws for this seed, or on `noise`.

    Differences are from `baseline`, by default the first policy. On an `Endless` problem all run
    for `n_steps`, or by default for as long as the slowest needs to forget its start.
    """
    validate(problem)
    if not isinstance(policies, Mapping) or not policies:
        raise InputError('policies must be a non-empty dict by name, as in {"rule": policy}')
    for name, policy in policies.items():
        if not isinstance(name, str):
            raise InputError(f"each policy's name must be a string; got {name!r}")
        if not callable(policy):
            raise InputError(f"policy {name!r} must be a callable (n, states) -> controls; got {policy!r}")
    baseline = next(iter(policies)) if baseline is None else choice("baseline", baseline, policies)
    seed = resolve_seed(seed) if noise is None else None
    settings: dict[str, Any] = {"n_steps": n_steps, "noise": noise, "n_jobs": n_jobs, "progress": progress}
    found = run_together(problem, list(policies.values()), n_paths, seed, names=list(policies), **settings)
    reports = dict(zip(policies, found, strict=True))
    for name, report in reports.items():
        if not report.settled:
            warnings.warn(f"for {name!r}, {unsettled(report)}", FitWarning, stacklevel=2)
        if report.infeasible_rate:
            unmet = f"{name!r} could not meet the constraint in {100 * report.infeasible_rate:.3g}% of steps"
            warnings.warn(unmet, ConstraintWarning, stacklevel=2)
    return Comparison(reports, baseline, seed)


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~!])", r"\\\1", " ".join(text.split()))


def _written(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        write_text(path, text)
    return text
