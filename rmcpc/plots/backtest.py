"""Pictures of what `rmcpc.data.backtest` found."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rmcpc.plots.style import COLOURS, axes, legend, plain, styled

if TYPE_CHECKING:
    from rmcpc.sites.backtest import Backtest


@styled
def backtest_costs(result: "Backtest", *, ax: Any = None) -> Any:
    """Each policy's cost for a run on the history, beside the cost that the model expects."""
    ax = _beside_expected(result, "cost", "expected_cost", 1, axes(ax))
    ax.set_xlabel(f"cost of a run of {result.problem.n_steps * result.problem.dt:g} h")
    legend(ax)
    return ax


@styled
def backtest_risks(result: "Backtest", *, ax: Any = None) -> Any:
    """Each policy's share of blackouts on the history, beside the model's and the promised p."""
    ax = _beside_expected(result, "realised_risk", "expected_risk", 100, axes(ax))
    if result.problem.p is not None:
        ax.axvline(100 * result.problem.p, color="black", ls="--", lw=1, label="promised p")
    ax.set_xlabel("steps with a blackout (%)")
    ax.set_xlim(left=-0.02 * ax.get_xlim()[1])
    legend(ax)
    return ax


def _beside_expected(result: "Backtest", realised: str, expected: str, scale: float, ax: Any) -> Any:
    table = result.to_frame()
    rows, errors = np.arange(len(table)), 2 * scale * table[f"{realised}_se"]
    ax.errorbar(
        scale * table[realised], rows - 0.1, xerr=errors, fmt="o", color=COLOURS[0], label="history ± 2 s.e."
    )
    ax.plot(scale * table[expected], rows + 0.1, "s", color=COLOURS[1], mfc="none", label="model")
    ax.set_yticks(rows, [plain(name) for name in table.index])
    ax.set_ylim(len(table) - 0.5, -0.5)
    return ax
