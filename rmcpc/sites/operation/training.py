"""Train a controller: choose a demand model, and solve each of its seasons as an endless problem."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np

import rmcpc
from rmcpc.data.stamps import DAY, HOUR
from rmcpc.model.policy import Policy
from rmcpc.runtime.progress import track
from rmcpc.sites.operation.controller import Controller
from rmcpc.sites.operation.demand_models import DemandModel, choose_model
from rmcpc.sites.operation.season import Season
from rmcpc.sites.operation.steps import Steps
from rmcpc.sites.operation.value_tables import iterate_values

# Seasons in a year. Where demand moves within a step, each takes far longer to solve.
SEASONS, SEASONS_WITH_SUBSTEPS = 6, 4


def demand_model(steps: Steps) -> DemandModel:
    return choose_model(steps, SEASONS if steps.demand.shape[1] == 1 else SEASONS_WITH_SUBSTEPS)


def train(arguments: Mapping[str, Any], steps: Steps, seed: int, n_jobs: int, progress: bool) -> Controller:
    """`arguments` are those of the site's microgrid, without its demand."""
    model = demand_model(steps)
    day = {**arguments, "dt": steps.seconds / HOUR, "n_steps": DAY // steps.seconds, "start_hour": 0.0}
    seasons = [Season(**day, demand=chain) for chain in model.chains]
    policies = [_solved(season, seed, n_jobs) for season in track(seasons, "Seasons", len(seasons), progress)]
    site, days = seasons[0], len(np.unique(steps.days))
    choices = {
        "trained on": f"{days:,} days from {steps.times[0]:%Y-%m-%d} to {steps.times[-1]:%Y-%m-%d}",
        "demand model": f"{model.name} (held-out CRPS {model.scores[model.name][0]:.4g} kW)",
        "seasons": str(len(seasons)),
        "method": "relative value iteration, serving all demand that can be served"
        if site.substeps == 1
        else f"an endless solve, with a risk of at most {100 * site.p:g}% in each step",
    }
    return Controller(seasons, policies, model.middles, _zone(steps.times.tz), seed, model.scores, choices)


def _solved(season: Season, seed: int, n_jobs: int) -> Policy:
    """With one substep a step's failure is certain or impossible, so there is no admissible set to learn."""
    if season.substeps == 1:
        return iterate_values(season, season.demand)
    return rmcpc.solve(rmcpc.Endless(season), seed=seed, n_jobs=n_jobs)


def _zone(zone: Any) -> str | int | None:
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return str(name) if name else round(zone.utcoffset(dt.datetime(2000, 1, 1)).total_seconds())
