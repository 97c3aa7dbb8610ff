"""Lower bounds against known optima: how tight they are, and that poor policies leave them valid."""

import time
import warnings
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import rmcpc
from rmcpc.discretisation.partition import Layout
from rmcpc.runtime.checks import Array
from studies.harness import Study
from studies.references.bound_problems import HouseSale, Liquidation, Spares
from studies.references.constrained_problems import Edge
from studies.references.control_problems import GasStorage, Masses
from studies.references.known_answers import KNOWN

SHIPPED = {
    "microgrid": rmcpc.problems.Microgrid(),
    **{name: KNOWN[name] for name in ("trading", "max-call, 2 assets", "max-call, 5 assets", "stock")},
}
EXACT: dict[str, Any] = {
    "put": KNOWN["put"],
    "trading": KNOWN["trading"],
    "house sale": HouseSale(),
    "liquidation": Liquidation(),
    "spares": Spares(),
    "spares, p = 3%": Spares(0.03),
    "gas storage": GasStorage(1),
    "spring": Masses(1, 1, n_steps=5),
    "edge, p = 5%": Edge(0.05),
}
POLICIES = ("default", "linear values", "wrong values", "a rule")
SMALL = 500_000
ROUNDING = 1e-4  # Some of the optima are known to four digits.


def gap(name: str, seed: int) -> list[object]:
    started = time.process_time()
    policy = rmcpc.solve(SHIPPED[name], seed=seed)
    solved = time.process_time()
    bound = rmcpc.lower_bound(SHIPPED[name], policy, seed)
    times = solved - started, time.process_time() - solved
    return [
        name,
        bound.value,
        bound.se,
        bound.cost,
        bound.cost_se,
        100 * bound.gap,
        100 * bound.gap_se,
        *times,
    ]


class Distorted:
    """A solved policy whose values are scaled and rippled."""

    def __init__(self, policy: Any) -> None:
        self.policy = policy

    def __call__(self, n: int, x: Array) -> Array:
        return np.asarray(self.policy(n, x))

    def value(self, n: int, x: Array) -> Array:
        return np.asarray(self.policy.value(n, x) * (0.8 + 0.1 * np.sin(n + x.sum(axis=1))))


def middling(layout: Layout, n: int, x: Array) -> Array:
    return layout.some_controls(n, x, np.full((len(x), 2), 0.5))


@cache
def policy_of(name: str, kind: str) -> Any:
    problem = EXACT[name]
    if kind == "a rule":
        return partial(middling, Layout(problem))
    if kind == "wrong values":
        return Distorted(policy_of(name, "default"))
    regressor = rmcpc.regressors.Polynomial(1) if kind == "linear values" else None
    with warnings.catch_warnings(action="ignore"):
        return rmcpc.solve(problem, regressor=regressor, seed=0, verify=False)


def bounded(name: str, seed: int) -> tuple[float, float]:
    bound = rmcpc.lower_bound(
        EXACT[name], policy_of(name, POLICIES[seed % len(POLICIES)]), seed, budget=SMALL
    )
    return bound.value, bound.se


def run(study: Study) -> None:
    names = ["trading"] if study.quick else list(SHIPPED)
    columns = [
        "problem",
        "bound",
        "se",
        "policy's cost",
        "its se",
        "gap (%)",
        "se (%)",
        "solve (s)",
        "bound (s)",
    ]
    study.table(
        pd.DataFrame(study.map(gap, [(name, study.seed) for name in names]), columns=columns),
        "The default policy and the default budget. Times are CPU seconds on one core.",
    )
    seeds, rows = study.seed + np.arange(4 if study.quick else 20), []
    for name in ["house sale"] if study.quick else EXACT:
        best = EXACT[name].answer if hasattr(EXACT[name], "answer") else EXACT[name].exact()[0]
        values, errors = np.transpose(study.map(bounded, [(name, seed) for seed in seeds.tolist()]))
        above = (values - best - ROUNDING * abs(best)) / np.maximum(errors, 1e-12)
        below = [100 * np.mean(best - values[seeds % 4 == i]) / abs(best) for i in range(len(POLICIES))]
        rows.append([name, best, int((above > 3).sum()), *np.round(below, 2)])
    study.table(
        pd.DataFrame(rows, columns=["problem", "optimum", "above", *POLICIES]),
        f"{len(seeds)} seeds, which take the four policies in turn, with a budget of {SMALL:,}. `above` counts the "
        f"bounds over the optimum by three standard errors and {ROUNDING:.2%}. The last columns give how far the "
        "bound is below the optimum, in percent.",
        name="bound_validity",
    )
