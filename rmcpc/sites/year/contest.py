"""Train a controller and its rivals on parts of a history, and run each through the rest."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rmcpc.model.policy import Policy
from rmcpc.problems import CycleCharging, LoadFollowing, SiteMicrogrid
from rmcpc.runtime.checks import Array, choice
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.progress import track
from rmcpc.runtime.random_streams import resolve_seed
from rmcpc.sites.backtest import require_same_equipment, split_history
from rmcpc.sites.defaults import microgrid_arguments
from rmcpc.sites.operation.controller import Controller
from rmcpc.sites.operation.demand_models import require_enough
from rmcpc.sites.operation.steps import Steps
from rmcpc.sites.operation.training import train
from rmcpc.sites.operation.value_tables import Bellman, Hindsight, iterate_values
from rmcpc.sites.site import Site, operating_steps
from rmcpc.sites.year.replay import Decide, dispatch, replay
from rmcpc.sites.year.result import BASELINE, BEST, OURS, ContinuousBacktest

RIVALS = ("cycle-charging", "lookahead")
RESERVES, SETPOINTS = np.linspace(0, 4, 9), np.linspace(0, 1, 21)


class _Fold(NamedTuple):
    controller: Controller
    training: Steps
    tested: Array  # a mask over the tested steps


def continuous_backtest(
    site: Site,
    split: float | str | None = None,
    seed: int | None = None,
    *,
    rivals: Sequence[str] = RIVALS,
    controllers: Mapping[str, Controller] | None = None,
    progress: bool = False,
    **changes: Any,
) -> ContinuousBacktest:
    """Run a site's controller through its history, beside load following, its `rivals` and hindsight.

    The charge and the generator's state carry through the whole test period. By default that is the whole
    history, and each week is run by policies that were trained on the alternate weeks. Otherwise `split` is
    as in `split_history`. `controllers` names others to run as they are, and `changes` are as in `Site.controller`.
    """
    if not isinstance(site, Site):
        raise InputError(f"pass a site, as rmcpc.data.read_site returns; got {type(site).__name__}")
    seed, others = resolve_seed(seed), dict(controllers or {})
    rivals = [choice("each rival", name, RIVALS) for name in rivals]
    steps, arguments = (
        operating_steps(site, site.net_demand, changes),
        microgrid_arguments(site.settings, changes),
    )
    parts = _training_parts(steps, split)
    for name, other in others.items():
        if not isinstance(other, Controller) or name in (OURS, BASELINE, BEST, *RIVALS):
            raise InputError(f"{name} must be a controller with a name of its own; see Site.controller")
        require_same_equipment(name, other.problem, SiteMicrogrid(**arguments))
    tested, folds = ~np.all(parts, axis=0), []
    for part in parts:
        training = steps.take(part)
        folds.append(_Fold(train(arguments, training, seed, progress), training, ~part[tested]))
    test = steps.take(tested)
    problem = folds[0].controller.problem
    deciders = {name: _by_fold(folds, test, _MAKERS[name]) for name in (OURS, BASELINE, *rivals)}
    for name, other in others.items():
        deciders[name] = _by_fold([_Fold(other, steps, np.ones(len(test.times), bool))], test, _MAKERS[OURS])
    deciders[BEST] = Hindsight(problem, test)
    runs = track(deciders.items(), "Replaying", len(deciders), progress)
    tables = {name: dispatch(problem, test, decide) for name, decide in runs}
    turns = ", every other week" * (split == "weeks")
    periods = {
        "trained on": "the odd weeks for the even ones, and the even weeks for the odd ones"
        if split is None
        else folds[0].training.period + turns,
        "tested on": test.period + turns,
    }
    load = operating_steps(site, site.load, changes)
    mean_load = pd.Series(load.demand.mean(axis=1), load.times).reindex(test.times)
    return ContinuousBacktest(tables, mean_load, [fold.controller for fold in folds], periods, seed)


def _training_parts(steps: Steps, split: float | str | None) -> list[Array]:
    """A mask over the steps for each controller to train. Each is checked before any is trained."""
    first = split_history(pd.Series(0.0, steps.times), "weeks" if split is None else split)[0]
    trains = steps.times.isin(first.index)
    parts = [trains, ~trains] if split is None else [trains]
    with warnings.catch_warnings(action="ignore"):  # Training gives them.
        for part in parts:
            require_enough(steps.take(part))
    return parts


def _by_fold(folds: list[_Fold], test: Steps, make: Callable[[_Fold], Sequence[Policy]]) -> Decide:
    """`make` gives a fold's policy for each of its seasons."""
    in_charge = np.empty(len(test.times), dtype=object)
    for fold in folds:
        seasons = fold.controller.season_of(test.days[fold.tested])
        in_charge[fold.tested] = np.array(make(fold), dtype=object)[seasons]
    return lambda step, slot, x: in_charge[step](slot, x)


def _tuned(kind: Any, fold: _Fold) -> list[Policy]:
    """The rule that is cheapest on the training steps, with unserved energy at the controller's price."""
    site, rules = fold.controller.problem, [kind(policy.problem) for policy in fold.controller.policies]
    values = {"reserve": RESERVES if site.substeps > 1 else [0.0], "setpoint": SETPOINTS}
    thetas = np.array(list(product(*(values[name] for name in kind.tuned))))
    seasons, price = fold.controller.season_of(fold.training.days), Bellman(site).plant.unserved_cost

    def decide(step: int, slot: int, x: Array) -> Array:
        return np.asarray(rules[seasons[step]].controls_under(thetas, slot, x))

    outcomes = replay(site, fold.training, decide, len(thetas)) if len(thetas) > 1 else ()
    best = thetas[np.argmin(sum(cost + price * flows.unserved for _, flows, cost in outcomes))]
    return [rule.with_theta(best) for rule in rules]


def _lookahead(fold: _Fold) -> list[Policy]:
    """Certainty-equivalent control: the best plan, with no end, if demand follows its expected path."""
    return [
        iterate_values(policy.problem, policy.problem.demand.without_noise(), policy.envelope)
        for policy in fold.controller.policies
    ]


_MAKERS: dict[str, Callable[[_Fold], Sequence[Policy]]] = {
    OURS: lambda fold: fold.controller.policies,
    BASELINE: lambda fold: _tuned(LoadFollowing, fold),
    "cycle-charging": lambda fold: _tuned(CycleCharging, fold),
    "lookahead": _lookahead,
}
