"""Figure 4: how a margin of error raises the least admissible output, for LR and QR."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import rmcpc
from rmcpc.plots.style import COLOURS, DASHES
from studies.balata2021.case_runs import METHODS, Setting
from studies.balata2021.table4 import MARGINS
from studies.harness import Study

CHARGES = (0.5, 5.0)
OUTPUTS = np.append(0, np.linspace(1, 10, 901))


def run(study: Study) -> None:
    setting, demand = Setting.of(study), np.linspace(-2, 8, 401)
    states = np.array([(each, charge, 0) for charge in CHARGES for each in demand])
    figure, panels = plt.subplots(1, 2, figsize=(11, 4.2), sharey=True, layout="constrained")
    rows = []
    for name, ax in zip(("LR", "QR"), panels, strict=True):
        least = {}
        for label, margin in MARGINS.items():
            learned = rmcpc.admissible.learn(
                setting.problem, setting.sized(METHODS[name](margin=margin)), study.seed
            )
            least[label] = least_output(learned, states).reshape(len(CHARGES), -1)
        plain = least.pop("none")
        for colour, (label, outputs) in zip(COLOURS, least.items(), strict=False):
            for dashes, charge, rise in zip(DASHES, CHARGES, outputs - plain, strict=False):
                ax.plot(demand, rise, dashes, color=colour, label=f"{label}, at {charge:g} kWh")
                rows.append({"method": name, "margin": label, "charge": charge, "mean_rise": rise.mean()})
        ax.set(title=name, xlabel="demand (kW)")
    panels[0].set_ylabel("rise in the least admissible output (kW)")
    figure.legend(handles=panels[0].lines, loc="outside upper center", ncols=4, fontsize="small")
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
