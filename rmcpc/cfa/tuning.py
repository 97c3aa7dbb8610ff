"""Tune a policy's parameters θ in the simulator, and measure the gain on fresh paths."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from rmcpc.cfa.protocol import checked_theta
from rmcpc.cfa.trials import InOnePass, Trials
from rmcpc.emulation.guard import Guarded, nearest_admissible
from rmcpc.evaluation.horizon import Horizon
from rmcpc.evaluation.report import Report, standard_error
from rmcpc.evaluation.simulation import MOST_PATHS, run_paths, run_together
from rmcpc.model.policy import Policy, uses_highs
from rmcpc.model.problem import Problem, risk_levels, validate
from rmcpc.runtime.checks import Array, count, finite_array, number
from rmcpc.runtime.errors import ConstraintWarning, InputError
from rmcpc.runtime.markup import Summarised
from rmcpc.runtime.random_streams import resolve_seed
from rmcpc.search import SGF, Method, Newton, Result, minimize

STEPS = 4_000_000  # the default budget, in simulated steps of unit effort
PROBED_STEPS = 40
PATHS_A_PARAMETER = (60, 10_000)  # the least and the most
FRESH_SHARE, FRESH_PATHS = 0.18, (30, 20_000)
MOST_FOR_NEWTON = 8
SGF_ITERATIONS = 250


@dataclass(frozen=True, eq=False)
class Tuned(Summarised):
    """The result of `tune`: the tuned `policy`, and its reports `before` and `after` on common fresh paths."""

    policy: Policy
    theta: Array
    before: Report
    after: Report
    search: Result = field(repr=False)
    seed: int

    @property
    def gain(self) -> float:
        """The cost saved, F(start) − F(θ)."""
        return self.before.cost - self.after.cost

    @property
    def gain_se(self) -> float:
        return standard_error(self.before.costs - self.after.costs)

    @property
    def gain_share(self) -> float:
        """The gain as a share of the absolute cost at the start."""
        return self.gain / abs(self.before.cost) if self.before.cost else float("nan")

    def __repr__(self) -> str:
        lines = [
            f"θ = {np.array2string(self.theta, precision=3, suppress_small=True, threshold=50)}",
            f"gain {_with_error(self.gain, self.gain_se)} ({self.gain_share:.2%}), to a cost of "
            f"{_with_error(self.after.cost, self.after.cost_se)} on {self.after.n_paths:,} fresh paths",
        ]
        if self.after.violation_rates:
            rates = (100 * report.violation_rate for report in (self.after, self.before))
            lines.append("failures in {:.3g}% of steps, from {:.3g}%".format(*rates))
        return "\n".join([*lines, f"tuned on {self.search.simulations:,} paths (seed {self.seed})"])


def _with_error(mean: float, se: float) -> str:
    """To the second digit of the error, and at most the seventh of the mean."""
    size = max(np.nan_to_num(se), 1e-5 * abs(mean)) or 1.0
    decimals = max(1 - int(np.floor(np.log10(size))), 0)
    return f"{mean:,.{decimals}f} ± {se:,.{decimals}f}"


def tune(
    problem: Problem,
    policy: Any,
    theta: Any = None,
    *,
    bounds: Any = None,
    method: Method | None = None,
    budget: int | None = None,
    max_failure_rate: float | None = None,
    n_paths: int | None = None,
    seed: int | None = None,
    n_jobs: int = 1,
    progress: bool = False,
) -> Tuned:
    """Search for the θ of least expected cost, comparing candidates on common random numbers.

    `policy` is a lookahead or anything else with `theta` and `with_theta(theta)`, and perhaps `bounds`.
    It may be inside `rmcpc.guard`. Or it is a function from θ to a policy, and `theta` is where to start.
    `method` is any from `rmcpc.search`. `budget` counts simulated paths, and `n_paths` the fresh ones that measure
    the gain.

    `max_failure_rate` limits the *average* share of failed steps. It is by default the problem's `p`;
    pass 1 for no limit. That is weaker than a limit on every step, which `rmcpc.guard` adds.
    """
    validate(problem)
    seed = resolve_seed(seed)
    if _is_guard(policy):
        policy = _UnderGuard(policy)
    build, start = _family(policy, theta)
    first = build(start)
    affordable = int(STEPS / (Horizon.of(problem).steps * _effort(problem, first, seed)))
    if bounds is None and hasattr(policy, "bounds"):
        bounds = [(min(low, at), max(high, at)) for (low, high), at in zip(policy.bounds, start, strict=True)]
    if budget is None:
        budget = int(np.clip(affordable, *np.multiply(len(start), PATHS_A_PARAMETER)))
    if n_paths is None:
        n_paths = int(np.clip(FRESH_SHARE * affordable, *FRESH_PATHS))
    n_paths = count("n_paths", n_paths, most=MOST_PATHS)
    limit = _failure_limit(problem, max_failure_rate)
    if method is None:
        method = _usual_method(len(start), limit, count("budget", budget))
    elif isinstance(method, type) or not hasattr(method, "start"):
        raise InputError(f"method must be an object such as rmcpc.search.SANG(); got {method!r}")

    trials = Trials(problem, build, getattr(policy, "controls_under", None), limit, n_jobs, uses_highs(first))
    cost, failures = (partial(trials.function, index) for index in range(2))
    constraints = [] if limit is None else [failures]
    search = minimize(
        cost,
        start,
        bounds,
        constraints,
        InOnePass(method, trials),
        budget,
        seed,
        batch=True,
        progress=progress,
    )
    best = build(search.x)
    before, after = run_together(problem, [first, best], n_paths, seed, purpose="tuning gain", n_jobs=n_jobs)
    if (
        limit is not None
        and search.status != "infeasible"
        and after.violation_rate > limit + 4 * after.violation_se
    ):
        warnings.warn(
            f"the tuned policy fails in {after.violation_rate:.3%} of steps, above the limit of {limit:.3%}: "
            "raise the budget, or widen the bounds",
            ConstraintWarning,
            stacklevel=2,
        )
    return Tuned(best, search.x, before, after, search, seed)


@dataclass(frozen=True, eq=False)
class _UnderGuard:
    """A guarded policy has the θ of the policy inside, and is tuned with its guard at work."""

    guard: Any

    def __post_init__(self) -> None:
        if not hasattr(self.guard.policy, "with_theta"):
            raise InputError(
                "the guarded policy has no θ: tune a function from θ to a guarded policy instead"
            )

    @property
    def theta(self) -> Any:
        return self.guard.policy.theta

    @property
    def bounds(self) -> Any:
        return self.guard.policy.bounds

    @property
    def controls_under(self) -> Any:
        return partial(self._guarded, self.guard.policy.controls_under)

    def with_theta(self, theta: Any) -> Any:
        return replace(self.guard, policy=self.guard.policy.with_theta(theta))

    def _guarded(self, controls_under: Any, thetas: Array, n: int, x: Array) -> Array:
        wanted = controls_under(thetas, n, x)
        if isinstance(self.guard, Guarded):
            return nearest_admissible(self.guard.admissible, n, x, wanted, confirm=False).controls
        return np.asarray(self.guard.overrule(n, x, wanted).controls)


def _is_guard(policy: Any) -> bool:
    """A problem's own guard has the `policy` inside, and `overrule(n, x, controls)`."""
    return isinstance(policy, Guarded) or hasattr(policy, "overrule")


def _family(policy: Any, theta: Any) -> tuple[Callable[[Array], Policy], Array]:
    if hasattr(policy, "with_theta"):
        start = np.atleast_1d(finite_array("the policy's theta", policy.theta))
        if not start.size:
            raise InputError(
                "the policy has nothing to tune: give it a parameterisation, such as Constant(1)"
            )
        return policy.with_theta, start if theta is None else checked_theta(theta, len(start))
    if not callable(policy) or theta is None:
        raise InputError(
            "tune needs a policy with theta and with_theta, or a function from θ to a policy and a first theta"
        )
    return policy, checked_theta(theta, max(np.size(theta), 1))


def _effort(problem: Problem, policy: Any, seed: int) -> float:
    """A decision's mean effort along two paths, which also refuse at once a policy that cannot run."""
    paths = run_paths(problem, policy, 2, seed, purpose="check", record=True).paths
    inner = policy.policy if _is_guard(policy) else policy
    if paths is None or not hasattr(inner, "effort"):
        return 1.0
    steps = range(0, problem.n_steps, problem.n_steps // PROBED_STEPS + 1)
    return float(np.mean([inner.effort(n, paths.states[:, n]) for n in steps]))


def _failure_limit(problem: Problem, given: float | None) -> float | None:
    levels = risk_levels(problem)
    if given is None:
        return min(levels) if levels and problem.severity is None else None
    if not levels:
        raise InputError("max_failure_rate needs a problem that reports failures: give the problem a p")
    return None if number("max_failure_rate", given, above=0, most=1) == 1 else given


def _usual_method(dimension: int, limit: float | None, budget: int) -> Method:
    """Newton's curvatures drown in noise where there are many parameters, most of them of little effect."""
    if dimension <= MOST_FOR_NEWTON or limit is not None:
        return Newton()
    return SGF(batch_size=max(budget // (2 * SGF_ITERATIONS), 1))
