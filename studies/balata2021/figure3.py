"""Figure 3: cost against risk, the sweep over p, and where violations fall."""

from typing import Any

import pandas as pd

import rmcpc
from rmcpc.admissible import Logistic
from rmcpc.plots.style import legend, looks
from studies.balata2021.case_runs import METHODS, Setting, compare, gold_standard, over_seeds, paper_policy
from studies.balata2021.published_tables import write_table
from studies.harness import Study

SWEEP = (0.02, 0.1, 0.2, 0.5, 0.9)  # besides 1% and 5%


def run(study: Study) -> None:
    methods = {"GS": "GS"} | {name: method() for name, method in METHODS.items()}
    strict = ("GS", "LR") if study.quick else methods
    plan = {0.05: methods, 0.01: {name: methods[name] for name in strict}}
    plan |= {p: {"LR": Logistic()} for p in (SWEEP[-2:] if study.quick else SWEEP)}
    rows = [row | {"p": p} for p in plan for row in over_seeds(compare(study, Setting.of(study, p), plan[p]))]
    table = pd.DataFrame(rows)

    figure, panels = rmcpc.plots.subplots(2, 2, height=5.4)
    (trade_off, right), sweep_panels = panels
    draw_trade_off(trade_off, table)
    draw_sweep(sweep_panels, table[table["method"] == "LR"].sort_values("p"))
    setting = Setting.of(study)
    learned = rmcpc.admissible.learn(setting.problem, setting.sized(Logistic()), study.seed)
    policy, reference = paper_policy(setting, setting.problem, learned, study.seed), gold_standard(setting)
    audit = rmcpc.audit(setting.problem, policy, 5_000, study.seed, reference=reference, decisions=0)
    rmcpc.plots.boundaries({"gold standard": reference}, ax=right)
    edge = right.get_legend().legend_handles
    rmcpc.plots.failure_map(audit, over={"demand": (-2, 8), "charge": (0, 10)}, ax=right)
    right.set_title("LR on 5,000 paths, at p = 5%")
    legend(right, [*right.get_legend().legend_handles, *edge])
    study.figure(figure)
    note = f"The points of the panels but the map, with the paper's regressor and one training seed. {setting.note}"
    write_table(study, rows, ["method", "p"], ("cost", "w_freq", "w_rlzd"), note)


def draw_trade_off(ax: Any, table: pd.DataFrame) -> None:
    judged = table[~table["p"].isin(SWEEP)]
    for name, look in looks(judged["method"]).items():
        runs, style = judged[judged["method"] == name], look | {"linestyle": "-", "ms": 5}
        risk, cost = 100 * runs["w_freq"].to_numpy(), runs["cost"].to_numpy()
        ax.plot(risk, cost, lw=0.5, **style | {"markerfacecolor": "white"})
        ax.plot(risk[0], cost[0], label=name, **style | {"linestyle": ""})
    ax.set(xlabel="inadmissible decisions (% of steps)", ylabel="cost", title="Filled: p = 5%; open: p = 1%")
    ax.set_xscale("symlog", linthresh=0.01, linscale=0.5)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlim(-0.003, 2 * 100 * judged["w_freq"].max() + 0.01)
    legend(ax)


def draw_sweep(panels: Any, runs: pd.DataFrame) -> None:
    shown = {"cost": runs["cost"], "failed steps (%)": 100 * runs["w_rlzd"]}
    for ax, (quantity, values) in zip(panels, shown.items(), strict=True):
        ax.plot(100 * runs["p"], values, **looks(["LR"])["LR"])
        ax.set(xscale="log", xlabel="p (%)", ylabel=quantity, title="LR as p varies")
        ax.set_xticks(100 * runs["p"], [f"{100 * p:g}" for p in runs["p"]])
        ax.set_xticks([], minor=True)
