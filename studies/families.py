"""Regression Monte Carlo against tuned lookaheads and rules, on the microgrid and the storage problem."""

import pandas as pd

from rmcpc.problems import Microgrid, Storage, contest
from studies._harness import Study


def table(name: str, quick: bool, seed: int) -> tuple[pd.DataFrame, str]:
    steps = {"n_steps": 6} if quick else {}
    problem = Microgrid(**steps) if name == "microgrid" else Storage(**steps)  # type: ignore[arg-type]
    n_paths, budget = (100, 1_500) if quick else (10_000, None)
    names = ["regression", "guarded-lookahead" if name == "microgrid" else "constant"] if quick else None
    found = contest(problem, names, n_paths, seed, budget=budget)
    frame = pd.DataFrame(found.rows)
    frame["decision_microseconds"] = 1e6 * frame.pop("decision_seconds")
    note = (
        f"{n_paths:,} common paths; the hindsight bound is {found.bound.cost:,.2f}. Differences are from the first "
        f"row. The winner is {found.winner}."
    )
    return frame, note


def run(study: Study) -> None:
    names = ("microgrid", "storage")
    for name, (frame, note) in zip(
        names, study.map(table, [(name, study.quick, study.seed) for name in names]), strict=True
    ):
        study.table(frame, note, f"families_{name}")
