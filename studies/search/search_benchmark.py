"""Error against budget: the default search beside SPSA, CMA-ES and Nelder–Mead on a fixed sample."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import minimize

from rmcpc import plots
from rmcpc.plots.style import series_look
from studies.harness import Study
from studies.references.search_problems import STATIC, Known, Rng, distance, error, half_plane, solve_queue

RUN = 200  # customers in one run of the queue, for methods that cannot follow a steady state
STEPS_A_CALL = 20  # the queue's budget, in steps, is this many times the others'
NOTE = (
    "Median over {n} seeds of the largest relative error of a coordinate, in percent. `rmcpc` is `minimize` with "
    "default settings, and its budget includes its final evaluation. The peers work on the unit box with common "
    "random numbers, and are given the true Lagrangian of the constrained problem. SPSA's gain is set by Spall's "
    "rule from 40 extra calls. CMA-ES splits the budget over 30 + 10 d generations. Nelder–Mead splits it over 40 d "
    f"evaluations of one sample. The queue's budget is {STEPS_A_CALL} steps a call, which the peers spend on runs of "
    f"{RUN} customers."
)


def queue_runs(x: np.ndarray, rng: Rng) -> np.ndarray:
    services, gaps = rng.standard_exponential((2, len(x), RUN))
    walk = np.cumsum(x * services - gaps, axis=1) - (x * services - gaps)
    return (walk - np.minimum.accumulate(walk, axis=1) + x * services).mean(axis=1) + 1 / x[:, 0]


FOR_PEERS = STATIC | {
    "constrained": replace(STATIC["constrained"], f=lambda x, rng: distance(x, rng) + 3 * half_plane(x, rng)),
    "queue": Known(queue_runs, [0.2], [(0.05, 0.95)], 0.5),
}


class UnitBox:
    """A problem as the peers see it: the mean of `n` samples, chosen by a seed."""

    def __init__(self, problem: Known) -> None:
        self.problem = problem
        self.low, high = np.array(problem.bounds, dtype=float).T
        self.span = high - self.low
        self.start = (problem.x0 - self.low) / self.span
        self.bounds = [(0.0, 1.0)] * len(self.start)

    def point(self, u: np.ndarray) -> np.ndarray:
        return self.low + self.span * np.clip(u, 0, 1)

    def __call__(self, u: np.ndarray, seed: int = 0, n: int = 1) -> float:
        return float(
            self.problem.f(self.point(u)[None].repeat(n, axis=0), np.random.default_rng(seed)).sum() / n
        )


def spsa(f: UnitBox, budget: int, seed: int) -> np.ndarray:
    from noisyopt import minimizeSPSA

    width, n_iterations, rng = 0.05, budget // 2, np.random.default_rng(seed)
    probes = width * rng.choice([-1, 1], (20, len(f.start)))
    slope = np.mean([abs(f(f.start + h, i) - f(f.start - h, i)) for i, h in enumerate(probes)]) / (2 * width)
    gain = 0.1 / np.sqrt(len(f.start)) * (1 + 0.01 * n_iterations) ** 0.602 / slope
    np.random.seed(seed)  # noqa: NPY002, since noisyopt draws from the global state.
    return minimizeSPSA(f, f.start.copy(), bounds=f.bounds, niter=n_iterations, a=gain, c=width).x


def cma_es(f: UnitBox, budget: int, seed: int) -> np.ndarray:
    import cma

    d, rng = len(f.start), np.random.default_rng(seed)
    # It needs two coordinates or more, so a lone one gets a companion that does nothing.
    strategy = cma.CMAEvolutionStrategy(np.resize(f.start, max(d, 2)), 0.2, {"seed": seed + 1, "verbose": -9})
    n = max(1, budget // (strategy.popsize * (30 + 10 * d)))
    for common in rng.integers(2**31, size=budget // (strategy.popsize * n)):
        points = strategy.ask()
        strategy.tell(points, [f(folded(u[:d]), common, n) for u in points])
    return folded(strategy.mean[:d])


def folded(u: np.ndarray) -> np.ndarray:
    """Mirrored into the unit box."""
    return np.abs((u + 1) % 2 - 1)


def nelder_mead(f: UnitBox, budget: int, seed: int) -> np.ndarray:
    d = len(f.start)
    n = max(1, budget // (40 * d))
    simplex = f.start + np.vstack([np.zeros(d), np.diag(np.where(f.start < 0.5, 0.2, -0.2))])
    options = {"maxfev": budget // n, "initial_simplex": simplex, "adaptive": d > 2, "xatol": 0, "fatol": 0}
    return minimize(f, f.start, args=(seed, n), method="Nelder-Mead", bounds=f.bounds, options=options).x


PEERS = {"SPSA": spsa, "CMA-ES": cma_es, "Nelder–Mead": nelder_mead}
METHODS = ["rmcpc", *PEERS]


def one_error(name: str, method: str, budget: int, seed: int) -> float:
    problem = FOR_PEERS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Small budgets are meant to be too small.
        if method in PEERS:
            box = UnitBox(problem)
            x = box.point(
                PEERS[method](box, budget * STEPS_A_CALL // RUN if name == "queue" else budget, seed)
            )
        elif name == "queue":
            x = solve_queue(seed, budget=budget * STEPS_A_CALL).x
        else:
            x = STATIC[name].solve(seed, budget=budget).x
    return 100 * error(x, problem.answer)


def run(study: Study) -> None:
    import cma  # noqa: F401
    import noisyopt  # noqa: F401

    budgets, n_seeds = ([2_000], 1) if study.quick else ([2_000, 8_000, 32_000], 10)
    cases = [(name, budget) for name in FOR_PEERS for budget in budgets]
    seeds = range(100 * study.seed, 100 * study.seed + n_seeds)
    runs = [(name, method, budget, seed) for name, budget in cases for method in METHODS for seed in seeds]
    errors = np.reshape(study.map(one_error, runs), (len(cases), len(METHODS), n_seeds))
    table = pd.DataFrame(cases, columns=["problem", "budget"])
    table[METHODS] = np.median(errors, axis=2)
    table["best"] = table[METHODS].idxmin(axis=1)
    study.table(table, NOTE.format(n=n_seeds))
    study.figure(draw(table))


def draw(table: pd.DataFrame) -> Figure:
    figure, panels = plots.subplots(2, 4, height=4, sharey=True)
    for ax, (name, rows) in zip(panels.flat, table.groupby("problem", sort=False), strict=False):
        for index, method in enumerate(METHODS):
            ax.loglog(rows["budget"], rows[method], label=method, **series_look(index))
        ax.set(title=name, xlabel="budget (calls)", xmargin=0.12)
        ax.set_xticks(rows["budget"], [f"{budget:,}" for budget in rows["budget"]])
        ax.set_xticks([], minor=True)
        ax.yaxis.set_major_formatter("{x:g}")
        ax.grid(axis="y")
    for ax in panels[:, 0]:
        ax.set_ylabel("median error (%)")
    panels[-1, -1].axis("off")
    panels[-1, -1].legend(*panels[0, 0].get_legend_handles_labels(), loc="center", frameon=False)
    return figure
