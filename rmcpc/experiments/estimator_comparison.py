"""The result of `compare_estimators`, and its tables."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rmcpc.evaluation.comparison import Difference
from rmcpc.evaluation.report import standard_error
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.files import spreadsheet_text, write_text
from rmcpc.runtime.markup import Cells, Tabular, cell_text, with_error

if TYPE_CHECKING:
    import pandas as pd

LABELS = ["estimator", "budget", "seed"]
FIRST_FIGURES = ["simulations", "seconds", "cost", "cost_se", "w_freq", "w_avm", "w_rlzd"]
# The columns that are shown after the cost: each one's heading and scale.
SHOWN = {"w_freq": ("w_freq (%)", 100), "w_avm": ("w_avm", 1), "w_rlzd": ("w_rlzd (%)", 100)}


class Run(NamedTuple):
    """One estimator, budget and seed. A run with an `error` has no figures and no costs."""

    figures: dict[str, float]
    costs: Array  # by path
    error: str = ""
    warnings: Sequence[str] = ()


@dataclass(frozen=True, eq=False, repr=False)
class EstimatorComparison(Tabular):
    """What `compare_estimators` returns. It prints as a table of means over the training seeds.

    `runs` holds each run by (estimator, budget, training seed), `kinds` each estimator's class by its
    name, and `seed` is that of the common paths.
    """

    runs: dict[tuple[str, int | None, int], Run]
    kinds: dict[str, str]
    seed: int

    def to_frame(self) -> "pd.DataFrame":
        """One row a run, with the figures of `Audit.to_dict`. A failed run has NaN, and its reason in `error`.

        `simulations` is for each distinct step, as `budget` is, and `seconds` is the CPU time to
        learn the set and solve.
        """
        import pandas as pd

        rows = [
            dict(zip(LABELS, (name, budget or math.nan, seed), strict=True))
            | dict.fromkeys(FIRST_FIGURES, math.nan)
            | run.figures
            for (name, budget, seed), run in self.runs.items()
        ]
        return pd.DataFrame(rows).assign(
            error=[run.error for run in self.runs.values()],
            warnings=["; ".join(run.warnings) for run in self.runs.values()],
        )

    def summary(self) -> "pd.DataFrame":
        """One row for each estimator and budget: the mean of each figure over the seeds that did not fail.

        `x_spread` is the standard deviation of x over those seeds. `x_se` stays the error that the
        paths leave in one run, since runs share their paths and that error does not average out.
        """
        import pandas as pd

        frame = self.to_frame()
        frame = frame.assign(runs=frame["error"] == "", failed=frame["error"] != "")
        groups = frame.groupby(LABELS[:2], sort=False, dropna=False)
        figures = list(frame.columns.drop([*LABELS, "error", "warnings", "runs", "failed"]))
        varying = [name for name in figures if not name.endswith(("_se", "_low", "_high", "distinct_steps"))]
        parts = [
            groups[["runs", "failed"]].sum(),
            groups[figures].mean(),
            groups[varying].std().add_suffix("_spread"),
        ]
        return pd.concat(parts, axis=1).copy().reset_index()

    def costs(self, name: str, budget: int | None = None) -> Array:
        """An estimator's costs (seeds, paths), at the largest budget unless one is given."""
        return self._costs([name], budget)[0]

    def difference(self, name: str, other: str, budget: int | None = None) -> Difference:
        """The mean cost of `name` less that of `other`. Its error counts both the paths and the training seeds."""
        gaps = np.subtract(*self._costs([name, other], budget))
        training = standard_error(gaps.mean(axis=1)) if len(gaps) > 1 else 0
        return Difference(float(gaps.mean()), math.hypot(standard_error(gaps.mean(axis=0)), training))

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The runs as CSV text, also written to `path` if given."""
        frame = self.to_frame()
        for column in ("estimator", "error", "warnings"):
            frame[column] = frame[column].map(spreadsheet_text)
        text = frame.to_csv(index=False, lineterminator="\n")
        if path is not None:
            write_text(path, text)
        return str(text)

    @property
    def notes(self) -> list[str]:
        """A line for each distinct failure or warning of an estimator, with the number of runs that met it."""
        met: Counter[tuple[str, str, str]] = Counter()
        for (name, _, _), run in self.runs.items():
            met.update((name, "warned", text) for text in run.warnings)
            met.update([(name, "failed", run.error)] if run.error else [])
        return [f"{name} {how} in {n} run{'s' * (n > 1)}: {text}" for (name, how, text), n in met.items()]

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([*lines, self._note()])

    def _costs(self, names: Sequence[str], budget: int | None) -> Array:
        """By name, seed and path, for the seeds on which all of these finished."""
        budget = budget or max(each or 0 for _, each, _ in self.runs) or None
        done = {key: run.costs for key, run in self.runs.items() if not run.error}
        seeds = [seed for *labels, seed in done if labels == [names[0], budget]]
        seeds = [seed for seed in seeds if all((name, budget, seed) in done for name in names)]
        if not seeds:
            where = f" at a budget of {budget:,}" if budget else ""
            raise InputError(
                f"no run of {' and '.join(map(repr, names))} finished{where}; to_frame() lists the runs"
            )
        return np.array([[done[name, budget, seed] for seed in seeds] for name in names])

    def _cells(self) -> Cells:
        summary = self.summary()

        def spread(name: str, scale: float = 1) -> list[str]:
            return [
                f"{cell_text(scale * mean)}{f' ({scale * deviation:.2g})' * (deviation > 0)}"
                for mean, deviation in zip(summary[name], summary[f"{name}_spread"], strict=True)
            ]

        columns: dict[str, Any] = {
            "estimator": [" ".join(name.split()) for name in summary["estimator"]],
            "budget": map(_whole, summary["budget"]),
            "runs": [
                f"{n}{f' of {n + bad}' * (bad > 0)}"
                for n, bad in zip(summary["runs"], summary["failed"], strict=True)
            ],
            "simulations": map(_whole, summary["simulations"]),
            "cost": map(_cost, summary["cost"], summary["cost_se"], summary["cost_spread"]),
            **{heading: spread(name, scale) for name, (heading, scale) in SHOWN.items()},
            "CPU (s)": [cell_text(round(seconds, 2)) for seconds in summary["seconds"]],
        }
        listed = ([heading, *texts] for heading, texts in columns.items())
        return list(zip(*(column for column in listed if any(column[1:])), strict=True))

    def _note(self) -> str:
        n_paths = max(len(run.costs) for run in self.runs.values())
        legend = (
            f"Means over training seeds, on {n_paths:,} common paths (seed {self.seed}). After ± is the "
            "standard error, and in brackets the standard deviation over seeds."
        )
        return "\n".join([legend] * (n_paths > 0) + self.notes)


def _whole(value: float) -> str:
    return "" if math.isnan(value) else f"{value:,.0f}"


def _cost(mean: float, error: float, spread: float) -> str:
    return with_error(mean, error) + f" ({spread:.2g})" * (spread > 0)
