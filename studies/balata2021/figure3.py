"""Figure 3: cost against risk, the sweep over p, and where violations fall."""

from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

import rmcpc
from rmcpc.admissible import Logistic
from rmcpc.plots.style import COLOURS, MARKERS
from studies.balata2021.case_runs import METHODS, Case, Setting, gold_standard, run_cases, solve_case
from studies.balata2021.published_tables import write_table
from studies.harness import Study

SWEEP = (0.02, 0.1, 0.2, 0.5, 0.9)  # besides 1% and 5%


def run(study: Study) -> None:
    methods = {"GS": "GS"} | {name: method() for name, method in METHODS.items()}
    strict = ("GS", "LR") if study.quick else methods
    cases = {(name, 0.05): Case(Setting.of(study), methods[name]) for name in methods}
    cases |= {(name, 0.01): Case(Setting.of(study, 0.01), methods[name]) for name in strict}
    sweep = SWEEP[-2:] if study.quick else SWEEP
    cases |= {("LR", p): Case(Setting.of(study, p), Logistic(), judged=False) for p in sweep}
    outcomes = zip(cases, run_cases(study, list(cases.values())), strict=True)
    rows = [{"method": name, "p": p, **outcome.figures} for (name, p), outcome in outcomes]
    table = pd.DataFrame(rows)

    figure, (left, centre, right) = plt.subplots(1, 3, figsize=(15, 4.6), layout="constrained")
    draw_trade_off(left, table)
    draw_sweep(centre, table[table["method"] == "LR"].sort_values("p"))
    setting = Setting.of(study)
    policy, reference = solve_case(Case(setting, Logistic()))[0], gold_standard(setting)[0]
    audit = rmcpc.audit(setting.problem, policy, 5_000, study.seed, reference=reference, decisions=0)
    rmcpc.plots.boundaries({"gold standard": reference}, ax=right)
    rmcpc.plots.failure_map(audit, over={"demand": (-2, 8), "charge": (0, 10)}, ax=right)
    right.set_title("LR on 5,000 paths; binding right of the line")
    study.figure(figure)
    note = f"The points of the first two panels, with the paper's regressor and one training seed. {setting.note}"
    write_table(study, rows, ["method", "p"], ("cost", "w_freq", "w_rlzd"), note)


def draw_trade_off(ax: Any, table: pd.DataFrame) -> None:
    for index, (name, runs) in enumerate(table.dropna(subset="w_freq").groupby("method", sort=False)):
        style = {"marker": MARKERS[index], "color": COLOURS[index], "ms": 8}
        risk, cost = 100 * runs["w_freq"].to_numpy(), runs["cost"].to_numpy()
        ax.plot(risk, cost, lw=0.6, mfc="white", **style)
        ax.plot(risk[0], cost[0], ls="", label=name, **style)
    ax.set(xlabel="inadmissible decisions (% of steps)", ylabel="cost", title="Filled: p = 5%; open: p = 1%")
    ax.legend(ncols=2, fontsize="small")


def draw_sweep(ax: Any, runs: pd.DataFrame) -> None:
    twin = ax.twinx()
    keys = ax.plot(100 * runs["p"], runs["cost"], "*-", color=COLOURS[0], ms=10, label="cost")
    keys += twin.plot(100 * runs["p"], 100 * runs["w_rlzd"], "o--", color=COLOURS[1], label="failed steps")
    ax.set(xscale="log", xlabel="p (%)", ylabel="cost", title="LR as p varies")
    ax.set_xticks(100 * runs["p"], [f"{100 * p:g}" for p in runs["p"]])
    twin.set_ylabel("failed steps (%)")
    ax.legend(handles=keys, loc="center left")
