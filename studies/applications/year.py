"""A site's controller on two public benchmarks, and against rules on other sizes of their equipment."""

import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rmcpc
from studies.applications.backtest import data_folder
from studies.harness import Study
from studies.references.year_benchmarks import HOME, ISLAND, Decide

FILES = {"island": "ouessant_2016.csv", "home": "ausgrid_c12_long.csv"}
COLUMNS = {
    "island": 'load = {{ column = "Load", unit = "kW" }}\nsolar = {{ column = "Ppv1k", unit = "W", scale = {} }}\n',
    "home": 'load = {{ column = "GC", unit = "kW" }}\nsolar = {{ column = "GG", unit = "kW", scale = {} }}\n',
}
SOLAR = {"island": 3000, "home": 4 / 1.04}
WIND = 'wind = { column = "Wind", power_curve = [[3, 0], [7, 200], [12, 900], [25, 900]] }\n'
# Each variant's site, its solar's scale, its further sections, and its changes.
VARIANTS: dict[str, tuple[str, float, str, dict[str, Any]]] = {
    "island": ("island", 3000, "", {}),
    "island, 1.5 MWh": ("island", 3000, "", {"capacity": 1500, "max_charge": 1500, "max_discharge": 1500}),
    "island, 15 MWh, 6 MWp": ("island", 6000, "", {"capacity": 15_000}),
    "island, 1 MWp": ("island", 1000, "", {}),
    "island, 0.9 MW of wind": ("island", 3000, WIND, {}),
    "island, 1.3 MW diesel": ("island", 3000, "", {"max_output": 1300}),
    "home, exports at 0.05": ("home", SOLAR["home"], "", {"export_limit": 2, "export_price": 0.05}),
}
MONTH = 30 * 48  # steps of the home
DATA = "Data: EDF and PVGIS (Ouessant); Ausgrid."
NOTE = (
    "Controllers made from a site file alone, and scored by `studies/references/year_benchmarks.py`. The island's "
    "cost is in litres, with 30 for a start. The home's is in euros a day, over 30-day months that each follow the "
    "month trained on. The saving is the share of the gap from load following to hindsight. Seconds are of CPU, "
    f"for training. The last rows solve one month's model by `rmcpc.solve` as well. {DATA}"
)
VARIANTS_NOTE = (
    "`rmcpc.data.continuous_backtest` over the whole year: each week is run by policies trained or tuned on the "
    "alternate weeks. The difference is from the controller's cost, with its standard error over weeks. Energies "
    f"are in kWh. Seconds are of CPU, for training, tuning and all five replays. {DATA}"
)


def open_site(folder: str, kind: str, solar: float, more: str = "") -> "rmcpc.data.Site":
    equipment = HOME.toml(as_grid=True) if kind == "home" else ISLAND.toml(as_grid=False)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "site.toml"
        text = f"data.file = '{Path(folder, FILES[kind])}'\n{COLUMNS[kind].format(solar)}{equipment}{more}"
        path.write_text(text, encoding="utf-8")
        return rmcpc.data.read_site(path)


def benchmark(folder: str, kind: str, case: str, seed: int) -> dict[str, Any]:
    site, bench = open_site(folder, kind, SOLAR[kind]), HOME if kind == "home" else ISLAND
    demand, figures, seconds = site.history, [], 0.0
    odd = np.arange(len(demand)) // 168 % 2 == 1
    months = [
        (demand[(m - 1) * MONTH : m * MONTH], demand[m * MONTH : (m + 1) * MONTH]) for m in range(1, 12)
    ]
    pairs = {"the year, in sample": [(demand, demand)], "the other weeks": [(demand[~odd], demand[odd])]}
    for training, test in (pairs | {"eleven months": months}).get(case, months[5:6]):
        began = time.process_time()
        controller = site.controller(training, seed)
        decide = _solved(controller, seed) if case.endswith("by solve") else partial(_bought, controller)
        seconds += time.process_time() - began
        ours = bench.score(decide, test)
        figures.append([*ours, bench.score(bench.load_following, test)[0], bench.hindsight(test)])
    cost, unserved, rule, best = np.mean(figures, axis=0) / (30 if kind == "home" else 1)
    return {
        "site": kind,
        "scored on": case,
        "cost": cost,
        "load following": rule,
        "hindsight": best,
        "saving %": 100 * (rule - cost) / (rule - best),
        "unserved kWh": unserved,
        "seconds": seconds,
    }


def _bought(controller: "rmcpc.data.Controller", *state: Any) -> float:
    action = controller.decide(*state)
    return action.generator + action.grid


def _solved(controller: "rmcpc.data.Controller", seed: int) -> Decide:
    """The general solver on the home's model. The grid also gives whatever its set point leaves lacking."""
    policy = rmcpc.solve(rmcpc.Endless(controller.problem), seed=seed, verify=False)

    def decide(when: Any, demand: float, charge: float, running: bool) -> float:
        set_point = policy(2 * when.hour + when.minute // 30, [[demand, charge, 0]])[0, 0]
        return max(float(set_point), HOME.load_following(when, demand, charge, running))

    return decide


def variant(folder: str, name: str, seed: int) -> pd.DataFrame:
    kind, solar, more, changes = VARIANTS[name]
    began = time.process_time()
    table = rmcpc.data.continuous_backtest(
        open_site(folder, kind, solar, more), seed=seed, **changes
    ).to_frame()
    table = table.assign(saving=100 * table["saving"], seconds=time.process_time() - began)
    shown = table[["cost", "difference", "difference_se", "saving", "unserved", "final_charge", "seconds"]]
    return shown.rename(
        columns={"difference_se": "s.e.", "saving": "saving %", "final_charge": "final charge"}
    )


def run(study: Study) -> None:
    folder = str(data_folder(FILES.values()))
    cases = [("home", case) for case in ("the seventh month", "the seventh month, by solve")]
    if study.quick:
        cases = cases[:1]
    else:
        cases = [
            ("island", "the year, in sample"),
            ("island", "the other weeks"),
            ("home", "eleven months"),
            *cases,
        ]
    study.table(pd.DataFrame(study.map(benchmark, [(folder, *case, study.seed) for case in cases])), NOTE)
    if not study.quick:
        tables = study.map(variant, [(folder, name, study.seed) for name in VARIANTS])
        table = pd.concat(dict(zip(VARIANTS, tables, strict=True)), names=["site"]).reset_index()
        study.table(table.round({"final charge": 1}), VARIANTS_NOTE, "year_variants")
