"""Solved policies, tuned rules and a lookahead, replayed on three measured histories."""

import os
import tempfile
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import rmcpc
from rmcpc.plots.style import COLOURS, MARKERS
from studies.harness import Study, Unavailable

# The data is measured; every battery, generator and size of array is an assumption of this study.
SITES = {
    "Ouessant": (
        "ouessant_2016.csv",
        """
        load = { column = "Load", unit = "kW" }
        solar = { column = "Ppv1k", unit = "W", scale = 3000 }
        battery = { capacity = 5000 }
        generator = { min_output = 300, max_output = 1800 }
        """,
    ),
    "Ausgrid": (
        "ausgrid_c12_long.csv",
        """
        load = { column = "GC", unit = "kW" }
        solar = { column = "GG", unit = "kW", scale = 3 }
        battery = { capacity = 8 }
        generator = { min_output = 0.5, max_output = 4 }
        """,
    ),
    "OPSD": (
        "opsd_residential4.csv",
        """
        load = [{ column = "import", kind = "counter" }, { column = "export", kind = "counter", scale = -1 }]
        battery = { capacity = 10 }
        generator = { min_output = 0.5, max_output = 5 }
        """,
    ),
}
SPLITS: dict[str, float | str] = {"last 30%": 0.7, "other weeks": "weeks"}
NOTE = (
    "Each site is calibrated on the first 70% of its days, or on every other week, and replayed on the rest in "
    "runs of {hours} hours, with p = 1%. Figures are means for a run; the difference is from the first policy, "
    "on the same runs. Policies are trained on the model with empirical innovations, unless marked Gaussian, "
    "and that model gives the expected blackouts. Data: EDF and PVGIS (Ouessant); Ausgrid; ISC Konstanz and "
    "Open Power System Data (CC BY 4.0)."
)
COLUMNS = {
    "cost": "cost",
    "cost_se": "s.e.",
    "difference": "difference",
    "difference_se": "s.e. of difference",
    "fuel": "fuel",
    "starts": "starts",
    "unserved": "unserved kWh",
    "realised_risk": "blackouts %",
    "realised_risk_se": "s.e. of blackouts",
    "expected_risk": "expected blackouts %",
}


def replay(name: str, split: float | str, folder: str, hours: int, seed: int) -> "rmcpc.data.Backtest":
    file, equipment = SITES[name]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "site.toml"
        path.write_text(
            f"p = 0.01\nhorizon = {hours}\ndata.file = '{Path(folder, file)}'\n"
            f"calibration.innovations = 'empirical'\n{equipment}",
            encoding="utf-8",
        )
        site = rmcpc.data.read_site(path)
    train, test = rmcpc.data.split_history(site.history, split)
    problem = site.microgrid(train)
    gaussian = replace(problem, demand=replace(problem.demand, innovations=None))
    untuned = {
        "lookahead": rmcpc.problems.reserve_lookahead(problem),
        "load following": rmcpc.problems.LoadFollowing(problem),
        "cycle charging": rmcpc.problems.CycleCharging(problem),
    }
    with warnings.catch_warnings(action="ignore", category=rmcpc.ConstraintWarning):
        solved = rmcpc.solve(problem, seed=seed)
        policies: dict[str, rmcpc.Policy] = {
            "solved": solved,
            "solved, Gaussian": rmcpc.solve(gaussian, seed=seed),
        }
        if "dead-end penalty" in solved.choices:
            policies["solved, no penalty"] = rmcpc.solve(problem, seed=seed, dead_end_penalty=0)
        policies |= {
            label: rmcpc.tune(problem, policy, seed=seed).policy for label, policy in untuned.items()
        }
        return rmcpc.data.backtest(problem, policies, test, seed=seed)


def data_folder(files: Iterable[str]) -> Path:
    folder = Path(os.environ.get("RMCPC_DATA", "")).resolve()
    if absent := ", ".join(file for file in files if not (folder / file).is_file()):
        raise Unavailable(f"the measured data is not shipped; set RMCPC_DATA to a folder that holds {absent}")
    return folder


def run(study: Study) -> None:
    folder = data_folder(file for file, _ in SITES.values())
    cases, hours = [(name, split) for name in SITES for split in SPLITS], 48
    if study.quick:
        cases, hours = cases[:1], 3
    results = study.map(
        replay, [(name, SPLITS[split], str(folder), hours, study.seed) for name, split in cases]
    )
    tables = {}
    for (name, split), result in zip(cases, results, strict=True):
        table = result.to_frame()[list(COLUMNS)]
        table[["realised_risk", "realised_risk_se", "expected_risk"]] *= 100
        tables[name, split, result.n_runs] = table.rename(columns=COLUMNS)
    table = pd.concat(tables, names=["site", "tested on", "runs"]).reset_index()
    study.table(table, NOTE.format(hours=hours))
    study.figure(draw(table))


def draw(table: pd.DataFrame) -> Figure:
    """A row of panels for each site. Costs are paired with the solved policy's, which removes most of their error."""
    sites = table.groupby("site", sort=False)
    figure, grid = rmcpc.plots.subplots(
        len(sites), 2, height=1.7 * len(sites) + 0.6, sharey="row", squeeze=False
    )
    for (site, results), (left, right) in zip(sites, grid, strict=True):
        policies = list(results["policy"].unique())
        for index, (split, rows) in enumerate(results.groupby("tested on", sort=False)):
            places = np.array([policies.index(name) for name in rows["policy"]]) + 0.36 * index - 0.18
            style = {
                "color": COLOURS[index],
                "marker": MARKERS[index],
                "ms": 3.5,
                "ls": "",
                "elinewidth": 0.8,
            }
            if solved := rows["cost"].iloc[0]:
                extra, error = (100 * rows[name] / solved for name in ("difference", "s.e. of difference"))
                left.errorbar(extra, places, xerr=2 * error, **style)
            else:
                left.set_title(f"on the {split}, the solved policy costs nothing", loc="right", size="small")
            right.errorbar(rows["blackouts %"], places, xerr=2 * rows["s.e. of blackouts"], **style)
            right.plot([], [], color=COLOURS[index], marker=MARKERS[index], label=f"{split}, ± 2 s.e.")
            right.plot(
                rows["expected blackouts %"], places, "|", color="black", label="expected by the model"
            )
        right.axvline(1, color="black", ls="--", lw=0.8, label="p = 1%")
        left.axvline(0, color="0.5", lw=0.6)
        left.set_yticks(range(len(policies)), policies)
        left.set_yticks(np.arange(len(policies)) + 0.5, minor=True)
        left.set_ylim(len(policies) - 0.5, -0.5)
        left.set_title(site, loc="left", weight="bold")
        right.set_xlim(left=-0.02 * right.get_xlim()[1])
        for ax in (left, right):
            ax.tick_params(axis="y", which="both", length=0)
            ax.grid(axis="y", which="minor")
    grid[-1, 0].set_xlabel("cost above the solved policy's (%)")
    grid[-1, 1].set_xlabel("steps with a blackout (%)")
    rmcpc.plots.shared_legend(figure)
    return figure
