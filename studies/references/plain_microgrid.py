"""The published microgrid recipe in plain NumPy and statsmodels: the speed baseline.

A logistic admissible set (degree 2, 1e5 sites), a cubic in net demand interpolated in charge and
control (1000 x 11 x 11 sites a step), 51 control levels, 20,000 evaluation paths.
"""

import itertools
import warnings
from typing import Any

import numpy as np
import statsmodels.api as sm
from numpy.polynomial.legendre import legvander
from scipy.stats import qmc

P, N_STEPS, DT, SUBSTEPS = 0.05, 192, 0.25, 10
CAPACITY, RATE, START_COST, REVERSION, VOLATILITY = 10.0, 6.0, 5.0, 0.5, 2.0
LEVELS = np.r_[0, np.linspace(1, 10, 51)]
CHARGES, NODES = np.linspace(0, CAPACITY, 11), np.r_[0, np.linspace(1, 10, 10)]
NODES_TO_LEVELS = np.array([np.interp(LEVELS, NODES, row) for row in np.eye(len(NODES))])


def simulate(demand: Any, charge: Any, u: Any, rng: Any) -> Any:
    h = DT / SUBSTEPS
    worst: Any = -np.inf
    decay = np.exp(-REVERSION * h)
    spread = VOLATILITY * np.sqrt((1 - decay**2) / (2 * REVERSION))
    for _ in range(SUBSTEPS):
        need, most = demand - u, np.minimum(RATE, charge / h)
        worst = np.maximum(worst, need - most)
        charge = charge - h * np.clip(need, np.maximum(-RATE, (charge - CAPACITY) / h), most)
        demand = decay * demand + spread * rng.standard_normal(len(demand))
    return demand, np.clip(charge, 0, CAPACITY), worst > 1e-12


def quadratic(*columns: Any) -> Any:
    terms = [np.ones_like(columns[0]), *columns]
    return np.stack([a * b for a, b in itertools.combinations_with_replacement(terms, 2)], -1)


def solve(rng: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sites = qmc.scale(qmc.Sobol(3, seed=rng).random(100_000), [-2, 0, 1], [8, 10, 10]).T
        off = sm.Logit(simulate(sites[0], sites[1], 0, rng)[2], quadratic(*sites[:2])).fit(disp=0).params
        on = sm.Logit(simulate(sites[0], sites[1], sites[2], rng)[2], quadratic(*sites)).fit(disp=0).params
    coefs: dict[int, Any] = {}

    def best(n: Any, demand: Any, charge: Any, running: Any) -> Any:
        basis = legvander(np.clip(demand, -8, 8) / 8, 3)
        position = np.minimum(charge / CHARGES[1], len(CHARGES) - 1 - 1e-9)
        cell, weight = position.astype(int), (position % 1)[:, None]
        below, above = (np.einsum("mk,mku->mu", basis, coefs[n][j]) for j in (cell, cell + 1))
        total = ((1 - weight) * below + weight * above) @ NODES_TO_LEVELS + DT * LEVELS**0.9
        total[:, 1:] += START_COST * (1 - running)[:, None]

        inside, u = np.clip(demand, -2, 8), LEVELS[1:]
        flat, up, down = (
            (quadratic(inside, charge, np.full_like(demand, v)) @ on)[:, None] for v in (0, 1, -1)
        )
        logit = np.column_stack(
            [quadratic(inside, charge) @ off, flat + (up - down) / 2 * u + ((up + down) / 2 - flat) * u * u]
        )
        total[:, :-1][logit[:, :-1] >= np.log(P / (1 - P))] = np.inf
        pick = total.argmin(1)
        return LEVELS[pick], total[np.arange(len(pick)), pick]

    for n in reversed(range(N_STEPS)):
        sites = rng.uniform(-8, 8, 1000)
        demand, charge, u = (a.ravel() for a in np.meshgrid(sites, CHARGES, NODES, indexing="ij"))
        demand, charge, _ = simulate(demand, charge, u, rng)
        y = best(n + 1, demand, charge, 1.0 * (u > 0))[1] if n + 1 < N_STEPS else np.zeros(len(u))
        fit = np.linalg.lstsq(legvander(sites / 8, 3), y.reshape(len(sites), -1), rcond=None)[0]
        coefs[n] = fit.reshape(4, len(CHARGES), len(NODES)).transpose(1, 0, 2).copy()
    return lambda n, states: best(n, *states.T)[0]


def evaluate(policy: Any, rng: Any, n_paths: int = 20_000) -> Any:
    states, cost = np.tile([0.0, 5.0, 0.0], (n_paths, 1)), np.zeros(n_paths)
    for n in range(N_STEPS):
        u = policy(n, states)
        cost += DT * u**0.9 + START_COST * (u > 0) * (1 - states[:, 2])
        states = np.column_stack([*simulate(states[:, 0], states[:, 1], u, rng)[:2], u > 0])
    return cost
