"""Train a controller: choose a demand model, and iterate the values of each of its seasons."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import stream
from rmcpc.sites.operation.controller import Controller
from rmcpc.sites.operation.demand_models import choose_model
from rmcpc.sites.operation.reserves import envelope
from rmcpc.sites.operation.season import Season
from rmcpc.sites.operation.steps import Steps
from rmcpc.sites.operation.value_tables import iterate_values


def train(arguments: Mapping[str, Any], steps: Steps, seed: int, progress: bool) -> Controller:
    """`arguments` are those of the site's microgrid, without its demand."""
    model, day, policies = choose_model(steps), {**arguments, "n_steps": steps.n_slots, "start_hour": 0.0}, []
    for index, chain in track(enumerate(model.chains), "Training", len(model.chains), progress):
        season = Season(**day, demand=chain)
        policies.append(iterate_values(season, chain, envelope(season, stream(seed, "envelope", index))))
    choices = {
        "trained on": steps.period,
        "demand model": f"{model.name} (held-out CRPS {model.scores[model.name][0]:.4g} kW)",
        "promise": "all demand that can be served is served"
        if season.substeps == 1
        else f"a risk of at most {100 * day['p']:g}% in each step, wherever the equipment allows",
    }
    return Controller(policies, model.middles, _zone(steps.times.tz), seed, model.scores, choices)


def _zone(zone: Any) -> str | int | None:
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return str(name) if name else round(zone.utcoffset(dt.datetime(2000, 1, 1)).total_seconds())
