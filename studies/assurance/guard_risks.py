"""The true risk of the decisions of `guard(confidence=0.999)`, where estimators miss features."""

import time

import numpy as np
import pandas as pd

import rmcpc
from studies.harness import Study
from studies.references.risk_cases import CASES

WANTED = {"a risky band of the control": 7.5}  # Elsewhere the policy asks for no cover at all.


def guarded(name: str, seed: int, states: int) -> list[object]:
    case = CASES[name]
    policy = rmcpc.guard(
        case, lambda n, x: np.full(len(x), WANTED.get(name, 0.0)), confidence=0.999, seed=seed
    )
    started = time.process_time()
    x = case.some_states(states, seed)
    risks = case.ratios(x, policy(0, x)[:, 0])
    return [
        name,
        case.p,
        risks.min(),
        np.median(risks),
        risks.max(),
        (time.process_time() - started) / states,
    ]


def run(study: Study) -> None:
    states = 1 if study.quick else 20
    rows = study.map(guarded, [(name, study.seed, states) for name in CASES])
    study.table(
        pd.DataFrame(rows, columns=["case", "p", "least", "median", "worst", "seconds"]),
        f"An unsafe rule, guarded at {states} random states of each case. Risks are exact, in multiples of p. "
        "`seconds` is the CPU time of one decision.",
    )
