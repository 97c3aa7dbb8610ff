"""Equilibria among actors with noisy costs: Nash, leader and follower, or several of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.random_streams import resolve_seed, stream
from rmcpc.search import driver
from rmcpc.search.dynamic_objectives import SteadyState, simulator_for
from rmcpc.search.equilibria.quadratic_game import Game
from rmcpc.search.feasible_region import Region, vector
from rmcpc.search.methods.newton import NewtonRun
from rmcpc.search.protocol import Task
from rmcpc.search.quadratic_models import MOST_COUPLED, Surveyor
from rmcpc.search.result import Outcome, described
from rmcpc.search.simulator import Noisy


@dataclass(frozen=True, eq=False)
class Actor:
    """One player of a game, who minimises E `cost(xs, rng)` over its own decision; `xs` lists every decision.

    A leader allows for how the followers respond. Each of `constraints` is a g(xs, rng) with E g ≤ 0.
    """

    cost: Noisy
    x0: Any
    bounds: Any = None
    leader: bool = False
    constraints: Sequence[Noisy] | Noisy | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "x0", vector("x0", self.x0))
        Region.of(self.bounds, dimension=len(self.x0)).start(self.x0)
        if not all(map(callable, [self.cost, *driver.named_constraints(self.constraints).values()])):
            raise InputError("an actor's cost and constraints must be functions of (xs, rng)")


@dataclass(frozen=True, eq=False)
class Equilibrium(Outcome):
    """The result of `equilibrium`.

    `x`, `cost` and `cost_se` have an entry for each actor. The history joins their decisions.
    """

    x: list[Array]
    cost: Array
    cost_se: Array

    def __repr__(self) -> str:
        actors = enumerate(zip(self.x, self.cost, self.cost_se, strict=True))
        return self._summary(*(f"actor {i}: {described(*actor)}" for i, actor in actors))


def equilibrium(
    actors: Sequence[Actor],
    budget: int | None = None,
    seed: int | None = None,
    *,
    batch: bool = False,
    n_jobs: int = 1,
    progress: bool = False,
) -> Equilibrium:
    """Find a Nash or Stackelberg equilibrium: decisions from which no actor gains by a small move of its own.

    The followers play Nash given the leaders' decisions, and the leaders play Nash knowing that. `budget`
    counts the calls of all costs together (200,000 by default). The costs of one sample all receive the
    same random numbers. With `batch=True`, each entry of `xs` has shape (M, d), as in `minimize`.
    """
    seed = resolve_seed(seed)
    if not isinstance(actors, Sequence) or not actors or not all(isinstance(a, Actor) for a in actors):
        raise InputError("actors must be a list of one or more rmcpc.search.Actor")
    sizes = [len(actor.x0) for actor in actors]
    if sum(sizes) > MOST_COUPLED:
        raise InputError(f"the actors may have at most {MOST_COUPLED} decisions in all; got {sum(sizes)}")
    parts = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
    functions, owners = _functions(actors, parts)
    simulator = simulator_for(
        functions, stream(seed, "search"), n_costs=len(actors), batch=batch, n_jobs=n_jobs
    )
    boxes = [Region.of(actor.bounds, dimension=len(actor.x0)) for actor in actors]
    region = Region.of([pair for box in boxes for pair in zip(box.low, box.high, strict=True)])
    leaders = np.array([bool(actor.leader) for actor in actors])
    leaders &= not leaders.all()

    calls = driver.total_calls(simulator, budget)
    n_fresh = driver.fresh_calls(calls)
    x0 = np.concatenate([actor.x0 for actor in actors])
    task = Task(simulator, region, x0, calls - n_fresh, stream(seed, "method"))
    # The followers' response is a ratio of curvatures, so with leaders these must be accurate.
    surveyor = Surveyor(task, thorough=bool(leaders.any()))
    if task.calls < surveyor.least_calls():
        raise driver.refuse_budget(simulator, surveyor.least_calls(), checks=1)
    game = Game(region, np.repeat(np.arange(len(actors)), sizes), owners, leaders)
    record = driver.Record(task, NewtonRun(surveyor, game))
    x = record.follow(progress)
    if record.status == "converged":
        record.status = game.verdict(record.history().x, task.scale)
    n = len(actors)
    fresh = driver.conclude(record, x, n_fresh, stream(seed, "evaluate"), n_costs=n)
    driver.warn_unless_converged(record.status)
    return Equilibrium(
        x=[x[part] for part in parts],
        cost=fresh.mean[:n],
        cost_se=fresh.se[:n],
        constraints=fresh.mean[n:],
        constraints_se=fresh.se[n:],
        simulations=simulator.spent,
        history=record.history(n),
        status=record.status,
        seed=seed,
    )


def _functions(actors: Sequence[Actor], parts: list[slice]) -> tuple[dict[str, Any], Array]:
    """The costs and then the constraints, as functions of the joined decisions, and the actor of each."""
    entries = [(i, f"actors[{i}].cost", actor.cost) for i, actor in enumerate(actors)]
    for i, actor in enumerate(actors):
        constraints = driver.named_constraints(actor.constraints, f"actors[{i}].constraints")
        entries += [(i, name, g) for name, g in constraints.items()]
    functions = {
        name: replace(f, step=partial(_split, f.step, parts))
        if isinstance(f, SteadyState)
        else partial(_split, f, parts)
        for _, name, f in entries
    }
    return functions, np.array([i for i, _, _ in entries])


def _split(function: Any, parts: list[slice], x: Array, *rest: Any) -> Any:
    return function([x[..., part] for part in parts], *rest)
