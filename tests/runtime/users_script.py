"""A user's script: `python users_script.py SCHEDULER`. It prints a digest of every result, for each way of running."""

import hashlib
import json
import os
import sys
from pathlib import Path

import joblib
import numpy as np
from distributed import Client

import rmcpc

CALLER, HERE = os.getpid(), Path.cwd()
# A product this long is split among BLAS threads, and then rounds differently.
LONG = np.random.default_rng(0).standard_normal((2, 20_000))


class Reservoir(rmcpc.Problem):
    n_steps, p, noise_dim = 4, 0.05, 1
    states = {"level": rmcpc.Interval(0, 80)}
    controls = {"release": rmcpc.Finite([0]) | rmcpc.Interval(2, 20)}
    initial_state = [40.0]

    def __init__(self, way, deadly=False):
        self.way, self.deadly = way, deadly

    def step(self, n, x, u, z):
        if os.getpid() != CALLER:
            (HERE / f"{self.way}.{os.getpid()}").touch()
            if self.deadly and n == 2:
                die_once()
        level = x[:, 0] - u[:, 0] + 8 - n + 3 * z[:, 0]
        return rmcpc.Step(np.clip(level, 0, 80)[:, None], -(5 + np.sin(n)) * u[:, 0], 20 - level)

    def forecast(self, n, x, stages):
        return {"inflow": 8.0 - n - np.arange(stages)}

    def linear_model(self, n, x, forecast):
        stages = forecast["inflow"].shape[-1]
        model = rmcpc.cfa.LinearModel(stages)
        model.variable("release", 0, 20, cost=-(5 + np.sin(n + np.arange(stages))))
        model.variable("level", 0, 80, start=x[:, 0], cost=-0.1)
        inflow = forecast["inflow"]
        model.constraint("water", {"level": 1, "release": 1}, previous={"level": -1}, equal=inflow)
        return model


def die_once():
    try:
        (HERE / "died").touch(exist_ok=False)
    except FileExistsError:
        return
    os._exit(1)


def rule(theta):
    return lambda n, x: np.clip(theta[0] * x * (LONG[0] @ LONG[1]) / 70, 2, 20)


def digests(way, n_jobs, deadly=False):
    problem, common = Reservoir(way), {"seed": 3, "n_jobs": n_jobs}
    policy = rmcpc.solve(problem, **common)
    assert all(stage.fits[0][0][0].region.layout.problem is problem for stage in policy.admissible.stages)
    rmcpc.save(policy, HERE / "policy.rmcpc")
    loaded = rmcpc.load(HERE / "policy.rmcpc", problem)
    report = rmcpc.evaluate(Reservoir(way, deadly), loaded, 31_000, record=6_000, **common)
    lookahead = rmcpc.cfa.Lookahead(problem, horizon=2)
    compared = rmcpc.compare(problem, {"rule": rule([0.2]), "lookahead": lookahead}, 230, **common)
    search = {"bounds": [(0.05, 0.5)], "method": rmcpc.search.Grid(3), "max_failure_rate": 1}
    tuned = rmcpc.tune(problem, rule, [0.2], budget=12_000, n_paths=100, **search, **common)
    results = {
        "solve": [table.values for table in policy.continuations],
        "evaluate": [report.costs, report.failures, report.paths.states],
        "audit": [rmcpc.audit(problem, policy, 200, decisions=200, budget=200_000, **common).risk.estimates],
        "compare": [each.costs for each in compared.reports.values()],
        "tune": [tuned.theta, tuned.search.cost, tuned.after.costs],
    }
    return {
        key: hashlib.sha256(b"".join(np.array(a).tobytes() for a in arrays)).hexdigest()
        for key, arrays in results.items()
    }


if __name__ == "__main__":
    found = {"one": digests("one", 1), "two": digests("two", 2)}
    with Client(sys.argv[1]) as client, joblib.parallel_config(backend="dask"):
        client.wait_for_workers(2)
        found |= {"cluster": digests("cluster", -1), "killed": digests("killed", -1, deadly=True)}
    print(json.dumps(found))
