"""Regression Monte Carlo against tuned lookaheads and rules, on the microgrid and the storage problem."""

import pandas as pd

from rmcpc.problems import Microgrid, Storage, contest
from studies.harness import Study


def table(name: str, quick: bool, seed: int) -> tuple[pd.DataFrame, str]:
    steps = {"n_steps": 6} if quick else {}
    problem = Microgrid(**steps) if name == "microgrid" else Storage(**steps)  # type: ignore[arg-type]
    n_paths, budget = (100, 1_500) if quick else (10_000, None)
    names = ["regression", "guarded-lookahead" if name == "microgrid" else "constant"] if quick else None
    found = contest(problem, names, n_paths, seed, budget=budget)
    assert found.bound is not None
    frame = pd.DataFrame(found.rows)
    frame["decision_microseconds"] = 1e6 * frame.pop("decision_seconds")
    note = (
        f"{n_paths:,} common paths; the hindsight bound is {found.bound.cost:,.2f}. Differences are from the first "
        f"row. The winner is {found.winner}."
    )
    return frame, note


def shown(frame: pd.DataFrame) -> pd.DataFrame:
    cells, decimals = {"policy": frame.policy}, 0 if frame.cost.abs().max() > 1_000 else 2
    for name in ("cost", "difference", "above_bound"):
        pairs = zip(frame[name], frame[f"{name}_se"], strict=True)
        cells[name.replace("_", " ")] = [f"{mean:,.{decimals}f} ± {se:.{decimals}f}" for mean, se in pairs]
    if "violation_rate" in frame:
        cells["promise"] = frame.promise
        cells["failed steps (%)"] = (100 * frame.violation_rate).round(2)
        cells["risk above 1.2 p (%)"] = (100 * frame.breach_rate).round(2)
    cells["training (CPU s)"] = frame.training_seconds.round(1)
    return pd.DataFrame(cells | {"a decision (µs)": frame.decision_microseconds.round(2)})


def run(study: Study) -> None:
    names = ("microgrid", "storage")
    for name, (frame, note) in zip(
        names, study.map(table, [(name, study.quick, study.seed) for name in names]), strict=True
    ):
        study.table(frame, note, f"families_{name}", shown(frame))
