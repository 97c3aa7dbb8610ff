"""Lay out our figures beside the published ones. The CSV has shares; the Markdown has percentages."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

import rmcpc
from studies.balata2021.case_runs import over_seeds
from studies.harness import Study

SPREADS = ("cost_spread", "w_freq_spread")
MEASURES = ("cost", "w_freq", "w_avm", "w_rlzd", "t_binding", "w_bind")  # in the order of Table 3
# For each column: its heading, its scale, and its decimals.
FORMATS = {
    "cost": ("cost", 1, 2),
    "cost_spread": ("spread of cost", 1, 2),
    "gap": ("above the optimum", 1, 3),
    "extra": ("extra cost", 1, 3),
    "w_freq": ("w_freq (%)", 100, 2),
    "w_freq_spread": ("spread of w_freq (%)", 100, 2),
    "w_avm": ("w_avm (kW)", 1, 2),
    "w_rlzd": ("w_rlzd (%)", 100, 3),
    "t_binding": ("T̃", 1, 0),
    "t_binding_clustered": ("T̃ by path", 1, 0),
    "w_bind": ("w_bind (%)", 100, 2),
    "above_1.05p": ("risk above 1.05 p (%)", 100, 2),
    "near_empty": ("of those, below 0.5 kWh (%)", 100, 0),
    "set_simulations": ("simulations for the set", 1, 0),
    "seconds": ("CPU (s)", 1, 1),
}


def published(values: Sequence[float | None], measures: Sequence[str] = MEASURES) -> dict[str, float]:
    """A row as the paper prints it, with its percentages made shares."""
    pairs = zip(measures, values, strict=False)
    return {f"{name}_published": value / FORMATS[name][1] for name, value in pairs if value is not None}


def gap(costs: Any, optimal: Any) -> dict[str, float]:
    """How far the costs (seeds, paths) are above the optimum's on the same paths, with the standard error."""
    gaps = costs.mean(axis=0) - optimal
    return {"gap": float(gaps.mean()), "gap_se": float(gaps.std(ddof=1) / np.sqrt(len(gaps)))}


def variant_rows(
    comparison: rmcpc.EstimatorComparison, label: str, base: str
) -> dict[tuple[str, str], dict[str, Any]]:
    """The rows of estimators named "METHOD, VARIANT", each with its extra cost over the variant `base`."""
    rows = {}
    for row in over_seeds(comparison):
        method, variant = row["method"].split(", ")
        if variant != base:
            row["extra"], row["extra_se"] = comparison.difference(row["method"], f"{method}, {base}")
        rows[method, variant] = row | {"method": method, label: variant}
    return rows


def write_table(
    study: Study, rows: Sequence[Mapping[str, Any]], labels: Sequence[str], shown: Sequence[str], note: str
) -> None:
    """The CSV gets every column; the Markdown gets `labels`, then each of `shown` with its companions."""
    frame = pd.DataFrame(rows).assign(seed=study.seed)
    related = [column for name in shown for column in (name, f"{name}_se", f"{name}_published")]
    first = [*labels, *(column for column in related if column in frame)]
    cells = {FORMATS[name][0]: [_cell(row, name) for row in rows] for name in shown if name in frame}
    legend = "After ± is the standard error, clustered by path."
    if (runs := int(frame["runs"].max())) > 1:
        legend = f"Each figure is a mean over {runs} training seeds, and a spread is their standard deviation. {legend}"
    if any(column.endswith("_published") for column in frame):
        legend += " In brackets is the value of Balata et al. (2021)."
    ordered = frame[[*first, *frame.columns.drop(first)]]
    study.table(ordered, f"{note}\n\n{legend}", shown=frame[list(labels)].assign(**cells))


def _cell(row: Mapping[str, Any], name: str) -> str:
    _, scale, decimals = FORMATS[name]
    value, error, paper = (scale * row.get(f"{name}{end}", math.nan) for end in ("", "_se", "_published"))
    parts = [
        (value, f"{value:,.{decimals}f}"),
        (error, f"± {error:.{decimals}f}"),
        (paper, f"({paper:,.4g})"),
    ]
    return " ".join(text for number, text in parts if not math.isnan(number))
