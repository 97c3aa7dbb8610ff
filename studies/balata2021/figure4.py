"""Figure 4: how a margin of error raises the least admissible output, for LR and QR."""

from typing import Any

import numpy as np
import pandas as pd

import rmcpc
from studies.balata2021.case_runs import METHODS, Setting
from studies.balata2021.table4 import MARGINS
from studies.harness import Study

CHARGES = (0.5, 5.0)
STYLES: tuple[dict[str, Any], ...] = ({"color": "black", "lw": 0.8}, {"color": "0.65", "lw": 2, "zorder": 1})
OUTPUTS = np.append(0, np.linspace(1, 10, 901))


def run(study: Study) -> None:
    setting, demand = Setting.of(study), np.linspace(-2, 8, 400, endpoint=False)
    states = np.array([(each, charge, 0) for charge in CHARGES for each in demand])
    figure, panels = rmcpc.plots.subplots(len(CHARGES), 2, height=4, sharex=True, sharey=True)
    rows = []
    for name, column in zip(("LR", "QR"), panels.T, strict=True):
        least = {}
        for label, margin in MARGINS.items():
            learned = rmcpc.admissible.learn(
                setting.problem, setting.sized(METHODS[name](margin=margin)), study.seed
            )
            least[label] = least_output(learned, states).reshape(len(CHARGES), -1)
        plain = least.pop("none")
        for (label, outputs), style in zip(least.items(), STYLES, strict=True):
            for ax, charge, rise in zip(column, CHARGES, outputs - plain, strict=True):
                ax.plot(demand, rise, label=label, **style)
                ax.set_title(f"{name}, at a charge of {charge:g} kWh")
                rows.append({"method": name, "margin": label, "charge": charge, "mean_rise": rise.mean()})
        column[-1].set_xlabel("demand (kW)")
    figure.supylabel("rise in the least admissible output (kW)")
    rmcpc.plots.shared_legend(figure)
    study.figure(figure)
    note = (
        "The rise in the least admissible output (kW), averaged over demands from −2 to 8 kW. The figure's "
        "spikes of 1 kW are where the margin starts the generator sooner."
    )
    study.table(pd.DataFrame(rows), note)


def least_output(learned: Any, states: Any) -> Any:
    """To 0.01 kW, since the differences drawn are small; full output where nothing is admissible."""
    admitted = learned.admits(0, states.repeat(len(OUTPUTS), axis=0), np.tile(OUTPUTS, len(states))[:, None])
    return np.where(admitted.reshape(len(states), -1), OUTPUTS, OUTPUTS[-1]).min(axis=1)
