"""What the state is worth: a newsvendor with a shared budget, and hour-ahead wind commitment."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

import rmcpc
from rmcpc.problems import BudgetNewsvendor, WindCommitment, value_of_state
from rmcpc.problems.examples.observable_state import block_error
from rmcpc.search import DirichletProcess, Kernel
from studies.harness import Study

LEARNERS: dict[str, dict[str, Any]] = {
    "kernel": {"weights": Kernel()},
    "Dirichlet process": {"weights": DirichletProcess()},
    "kernel, as published": {"weights": Kernel(), "refine": False},
}


def one_row(example: str, learner: str, n_train: int, seed: int, path: str | None) -> dict[str, Any]:
    problem: BudgetNewsvendor | WindCommitment = BudgetNewsvendor()
    if example != "newsvendor":
        problem = (
            WindCommitment(rmcpc.data.read_series(path, 2)) if path else WindCommitment.generated(seed=seed)
        )
    value = value_of_state(problem, n_train, n_train, seed, **LEARNERS[learner])
    row = {
        "example": example,
        "learner": learner,
        "cost": value.costs.mean(),
        "cost se": block_error(value.costs),
        "blind cost": value.blind_costs.mean(),
        "gain": value.gain,
        "gain se": value.gain_se,
    }
    if isinstance(problem, WindCommitment):
        lead = problem.cost(value.test.states[:, :1], value.test.outcomes) - value.costs
        row |= {"gain over persistence": lead.mean(), "its se": block_error(lead)}
    return row


def run(study: Study) -> None:
    n_train = 60 if study.quick else 2_000
    examples: dict[str, str | None] = {"newsvendor": None, "wind, generated": None}
    measured = Path(os.environ.get("RMCPC_DATA", ".")) / "caiso_wind.csv"
    if measured.is_file():
        examples["wind, measured"] = str(measured)
    runs = [
        (name, learner, n_train, study.seed, path) for name, path in examples.items() for learner in LEARNERS
    ]
    study.table(
        pd.DataFrame(study.map(one_row, runs)),
        f"Each learner trains on {n_train:,} cases and is tested on {n_train:,} others; for wind, these are the hours "
        "that follow. The blind learner ignores the state, and persistence promises the last hour's output. Standard "
        "errors are from 30 consecutive blocks. The measured wind, where present, is CAISO's hourly actual output, "
        "from caiso_wind.csv in the folder that RMCPC_DATA names.",
    )
