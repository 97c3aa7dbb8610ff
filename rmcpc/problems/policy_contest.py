"""Train each family of policies for a problem, and put them on common paths."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

import rmcpc
from rmcpc.cfa.hindsight_bound import Bound, hindsight
from rmcpc.cfa.lookahead import Lookahead, Static
from rmcpc.cfa.parameterisations import Constant, Exponential, Lookup
from rmcpc.evaluation.report import standard_error
from rmcpc.evaluation.simulation import MOST_PATHS, run_paths
from rmcpc.model.policy import Policy, ask
from rmcpc.model.problem import Problem, risk_levels
from rmcpc.model.wrappers import Endless
from rmcpc.problems.microgrid.policies import CycleCharging, LoadFollowing, reserve_lookahead
from rmcpc.problems.microgrid.problem import Microgrid
from rmcpc.problems.storage.problem import Storage
from rmcpc.runtime.checks import Array, choice, count, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.markup import Tabular
from rmcpc.runtime.random_streams import resolve_seed

if TYPE_CHECKING:
    import pandas as pd

SOLVED, GUARDED, GIVEN = "regression", "guarded-", "unknown"
AUDITED_PATHS, AUDITED_DECISIONS, AUDIT_BUDGET = 1_000, 10_000, 10_000_000
FRESH_PATHS = 200  # for `tune`'s own report, which the common paths supersede
BREACH = 1.2  # A decision breaks the promise clearly if its true risk is above this multiple of p.


def tunable_policies(problem: Problem) -> dict[str, Any]:
    """The problem's parameterised policies by name, each at its first θ."""
    if isinstance(problem, Microgrid):
        return {
            "lookahead": reserve_lookahead(problem),
            "load-following": LoadFollowing(problem),
            "cycle-charging": CycleCharging(problem),
        }
    if isinstance(problem, Storage):
        return {
            "lookup": Lookahead(problem, Lookup(np.ones(problem.horizon))),
            "exponential": Lookahead(problem, Exponential()),
            "constant": Lookahead(problem, Constant()),
        }
    return {"lookahead": Lookahead(problem, Constant())} if has_model(problem) else {}


def has_model(problem: Problem) -> bool:
    """Whether the problem has the deterministic model that lookaheads and the hindsight bound plan on."""
    return callable(getattr(problem, "linear_model", None))


def failure_rate_within(problem: Problem, max_failures: float) -> float:
    """The share of steps that a tuned policy may fail, to keep both this budget for a run and p on average."""
    if problem.p is None:
        raise InputError("max_failures needs a problem that can fail: give it a p, or leave the budget out")
    steps = 1 if isinstance(problem, Endless) else problem.n_steps
    return min(number("max_failures", max_failures, above=0) / steps, *risk_levels(problem))


def contestants(problem: Problem) -> list[str]:
    """Every policy that `contest` can train. The first is the baseline."""
    tunable = list(tunable_policies(problem))
    guarded = [GUARDED + name for name in tunable if problem.p is not None]
    if isinstance(problem, Storage):
        return ["untuned", "static", *reversed(tunable), *guarded[:1], SOLVED]
    return [SOLVED, *guarded, *tunable]


@dataclass(frozen=True, eq=False)
class Contest(Tabular):
    """`rows` holds a dict of measures for each policy. Differences are from the first."""

    policies: dict[str, Policy]
    rows: list[dict[str, Any]]
    bound: Bound | None
    p: float | None
    seed: int

    def to_frame(self) -> "pd.DataFrame":
        """Return the rows as a table, indexed by the policies' names."""
        import pandas as pd

        return pd.DataFrame(self.rows).set_index("policy")

    @property
    def winner(self) -> str:
        """The cheapest policy; where there is a p, among those made to keep it at every step, if any are.

        A policy of the user's own counts among those if the audit found no breach in it.
        """
        alike = [
            row
            for row in self.rows
            if row["promise"] == "each step" or (row["promise"] == GIVEN and row.get("breach_rate") == 0)
        ] or self.rows
        return str(min(alike, key=lambda row: row["cost"])["policy"])


def contest(
    problem: Problem,
    names: Sequence[str] | None = None,
    n_paths: int = 5_000,
    seed: int | None = None,
    *,
    budget: int | None = None,
    others: Mapping[str, Policy] | None = None,
    max_failures: float | None = None,
    n_jobs: int = 1,
    progress: bool = False,
) -> Contest:
    """Train the named policies (by default all), and measure them on common paths.

    `others` are policies of your own, by name, to measure beside them. `budget` is that of each `tune`.
    Every policy is trained to keep `max_failures`, as in `solve`. Times are CPU seconds of this process.
    """
    seed, n_paths = resolve_seed(seed), count("n_paths", n_paths, least=2, most=MOST_PATHS)
    known = contestants(problem)
    names = list(dict.fromkeys(choice("each policy", name, known) for name in names or known))
    trainer = _Trainer(problem, seed, budget, max_failures, n_jobs, progress)
    bound = hindsight(problem, n_paths, seed) if has_model(problem) else None
    policies, rows, first, others = {}, [], None, others or {}
    for name in [*names, *others]:
        policies[name], seconds = (others[name], 0.0) if name in others else trainer.train(name)
        report = run_paths(problem, policies[name], n_paths, seed, n_jobs=n_jobs)
        first = report.costs if first is None else first
        row: dict[str, Any] = {
            "policy": name,
            "promise": GIVEN if name in others else _promise(problem, name),
        }
        bases = {"cost": 0, "difference": first} | ({"above_bound": bound.costs} if bound else {})
        for key, base in bases.items():
            row |= {
                key: float(np.mean(report.costs - base)),
                f"{key}_se": standard_error(report.costs - base),
            }
        if problem.p is not None:
            row |= {"violation_rate": report.violation_rate, "infeasible_rate": report.infeasible_rate}
            row["breach_rate"] = _breach_rate(problem, policies[name], min(n_paths, AUDITED_PATHS), seed)
        stopwatch = _Stopwatch(problem, policies[name])
        paths = run_paths(problem, stopwatch, min(n_paths, AUDITED_PATHS), seed).n_paths
        rows.append(
            row
            | {"training_seconds": seconds, "decision_seconds": stopwatch.seconds / (paths * problem.n_steps)}
        )
    return Contest(policies, rows, bound, problem.p, seed)


class _Trainer:
    def __init__(
        self,
        problem: Any,
        seed: int,
        budget: int | None,
        max_failures: float | None,
        n_jobs: int,
        progress: bool,
    ) -> None:
        self.problem, self.tunable = problem, tunable_policies(problem)
        self.settings: dict[str, Any] = {"seed": seed, "n_jobs": n_jobs, "progress": progress}
        self.budget, self.is_storage = budget, isinstance(problem, Storage)
        self.max_failures = max_failures
        self.failure_rate = None if max_failures is None else failure_rate_within(problem, max_failures)
        self.admissible = cache(partial(_timed, self._learn))

    def train(self, name: str) -> tuple[Policy, float]:
        """The admissible set is learned once, and its time is charged to each policy that uses it."""
        admissible, seconds = (
            self.admissible() if _promise(self.problem, name) == "each step" else (None, 0.0)
        )
        policy, own = _timed(partial(self._policy, name, admissible))
        return policy, seconds + own

    def _learn(self) -> Any:
        return rmcpc.admissible.learn(self.problem, **self.settings)

    def _policy(self, name: str, admissible: Any) -> Any:
        problem = self.problem
        if name == SOLVED:
            return rmcpc.solve(
                problem, admissible=admissible, max_failures=self.max_failures, **self.settings
            )
        if name in ("untuned", "static"):
            return Lookahead(problem) if name == "untuned" else Static(problem)
        policy = self.tunable[name.removeprefix(GUARDED)]
        if admissible is not None and self.is_storage:
            # Its guard costs far more than its lookahead, so θ is tuned without it.
            return rmcpc.guard(problem, self._tuned(policy, 1), admissible)
        if admissible is not None:
            return self._tuned(rmcpc.guard(problem, policy, admissible), 1)
        return self._tuned(policy, None)

    def _tuned(self, policy: Any, limit: float | None) -> Any:
        limit = self.failure_rate or limit
        settings = {"budget": self.budget, "max_failure_rate": limit, "n_paths": FRESH_PATHS, **self.settings}
        return rmcpc.tune(self.problem, policy, **settings).policy


@dataclass
class _Stopwatch:
    problem: Problem
    policy: Policy
    seconds: float = 0.0

    def __call__(self, n: int, x: Array) -> Array:
        decision, seconds = _timed(partial(ask, self.problem, self.policy, n, x))
        self.seconds += seconds
        return np.asarray(decision.controls)


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.process_time()
    return work(), time.process_time() - began


def _promise(problem: Problem, name: str) -> str:
    if problem.p is None or name in ("untuned", "static"):
        return "none"
    return "each step" if name == SOLVED or name.startswith(GUARDED) else "on average"


def _breach_rate(problem: Problem, policy: Policy, n_paths: int, seed: int) -> float:
    with warnings.catch_warnings(action="ignore"):
        audit = rmcpc.audit(
            problem, policy, n_paths, seed, decisions=AUDITED_DECISIONS, levels=[BREACH], budget=AUDIT_BUDGET
        )
    assert audit.risk is not None
    return float(audit.risk.above[BREACH].estimate)
