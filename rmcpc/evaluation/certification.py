"""Check a policy's risk: bound the share of its decisions that are unsafe, and search for any that is.

The bound comes from two random samples of decisions, one on the policy's own paths and one across the declared
intervals. An unsafe decision fails its test with a chance of at least 1 − MISTAKE, independently of the others. So
Clopper and Pearson's bound on the share that fail, divided by that chance, bounds the share that are unsafe.
"""

from typing import NamedTuple

import numpy as np

from rmcpc.admissible.importance_sampling import TailLaw
from rmcpc.admissible.tails.failure_search import extremes
from rmcpc.discretisation.partition import Layout
from rmcpc.evaluation.certificate import Certificate
from rmcpc.evaluation.decision_risks import MISTAKE, Decisions
from rmcpc.evaluation.horizon import Horizon
from rmcpc.model.policy import Policy, ask
from rmcpc.model.problem import Problem, risk_levels, simulate, validate
from rmcpc.model.spaces import packed_ends
from rmcpc.model.wrappers import first_states
from rmcpc.numerics.confidence import upper_bound
from rmcpc.numerics.normals import standard_normals
from rmcpc.numerics.quadrature import sobol
from rmcpc.numerics.row_loops import outside_rows
from rmcpc.runtime.checks import Array, number
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.random_streams import resolve_seed, stream

LEVEL, CONFIDENCE = 1.2, 0.95
# The decisions in each sample: as many as the simulations of the tests and the steps of the paths allow.
FEWEST, MOST = 160, 660
USUAL_SIMULATIONS, MOST_SIMULATIONS, PATH_STEPS = 6.5e7, 2.5e8, 3e5
# So many decisions of a sample may fail their test, for want of paths or of any safe control.
FORGIVEN = 2
SCREENED, SUSPECTS, FALSE_ALARM = 2_048, 8, 1e-4
SCREENED_STEPS = 48  # Each step takes a call of its own.
FLAGS_CHECKED, OTHER_CONTROLS = 12, 512


class Finding(NamedTuple):
    """A certificate, and the decisions that a repair should attend to."""

    certificate: Certificate
    suspects: Decisions


class _Sample(NamedTuple):
    decisions: Decisions
    flagged: Array  # where the policy found nothing admissible
    on_path: Array
    ranks: Array  # a random order of the independent decisions on each side; inf for those only screened
    infeasible: float
    outside: float


def certify(
    problem: Problem,
    policy: Policy,
    seed: int | None = None,
    *,
    level: float = LEVEL,
    confidence: float = CONFIDENCE,
) -> Certificate:
    """Check any policy as `solve` checks its own: is the risk of its decisions within `level` times p?

    The decisions are taken on the policy's own paths and across the declared intervals.
    """
    validate(problem)
    if not risk_levels(problem):
        raise InputError("this problem has no constraint (p is None), so there is no risk to certify")
    if not callable(policy):
        raise InputError(f"the policy must be a callable (n, states) -> controls; got {policy!r}")
    level, confidence = number("level", level, least=1), number("confidence", confidence, least=0.5, below=1)
    return examine(problem, policy, stream(resolve_seed(seed), "certificate"), level, confidence).certificate


def examine(
    problem: Problem, policy: Policy, rng: np.random.Generator, level: float, confidence: float
) -> Finding:
    layout, steps = Layout(problem), Horizon.of(problem).steps
    drawn = int(np.clip(PATH_STEPS / steps, FEWEST, MOST))
    sample = _sample(layout, policy, steps, drawn, rng)
    decisions, flagged = sample.decisions, sample.flagged
    # Across the intervals, a state with no safe control is no fault of the policy. On its paths it counts.
    counted, chosen = sample.on_path | ~flagged, np.flatnonzero(np.isinf(sample.ranks) & ~flagged)
    fitted = _some(chosen if len(chosen) else np.arange(len(flagged)), 512, rng)
    coverage = decisions.coverage(fitted, rng)
    plan = decisions.plan(fitted, coverage, rng)
    usual = plan.usual_paths
    size = int(np.clip(USUAL_SIMULATIONS / (2 * usual), FEWEST, drawn))
    tested = np.flatnonzero(counted & (sample.ranks < size))
    budget = min(25 * usual * len(tested), MOST_SIMULATIONS) if 2 * usual * size < MOST_SIMULATIONS else 0
    cleared, estimates = decisions.clear(tested, level, plan, budget, rng)
    failed = max(np.sum(~cleared & (sample.on_path[tested] == side)) for side in (True, False))
    share = min(float(upper_bound(failed, size, 1 - confidence)) / (1 - MISTAKE), 1.0)

    # To be measured: the riskiest of those that failed their test or were screened, and some that paths took.
    doubts = np.where(cleared | flagged[tested], 0, estimates)
    doubted = tested[np.argsort(-doubts, kind="stable")[: min(np.count_nonzero(doubts), SUSPECTS)]]
    screened = extremes(decisions.harm_at, chosen, coverage.law, SUSPECTS, rng)
    flags = _some(np.flatnonzero(flagged), FLAGS_CHECKED, rng)
    needless = _needless_flags(layout, decisions, flags, coverage.law, rng)
    taken = _some(np.flatnonzero(sample.on_path & ~flagged), 1, rng)
    stuck = _some(np.flatnonzero(sample.on_path & flagged), SUSPECTS, rng)
    suspects = np.unique(np.concatenate([doubted, screened, needless, taken]))
    cases = np.union1d(suspects, stuck)
    if len(doubted):
        coverage = decisions.coverage(suspects, rng, coverage.law)
    risks, lows = decisions.measure(cases, level, FALSE_ALARM, coverage, rng)
    avoidable = np.isin(cases, suspects)
    judged = avoidable | (failed > FORGIVEN)  # A few decisions with no safe control are forgiven.
    breached, worst = bool((judged & (lows > level)).any()), int(np.argmax(np.where(judged, risks, -np.inf)))
    certificate = Certificate(
        holds=bool(not breached and failed <= FORGIVEN),
        level=level,
        confidence=confidence,
        share=share,
        worst=float(risks[worst]),
        simulations=decisions.simulations,
        where=_described(sample, int(cases[worst])),
        breached=breached,
        infeasible=sample.infeasible,
        outside=sample.outside,
    )
    kept = cases[avoidable & (risks > (1 + level) / 2)]
    return Finding(
        certificate, Decisions(problem, decisions.steps[kept], decisions.x[kept], decisions.u[kept])
    )


def _sample(layout: Layout, policy: Policy, steps: int, size: int, rng: np.random.Generator) -> _Sample:
    """Each of `size` paths gives its decision at one random step, where it ends. Others are added for screening."""
    problem, ends = layout.problem, packed_ends(layout.problem.states.values())
    ending, asked = rng.multinomial(size, np.full(steps, 1 / steps), 2)
    extra = np.zeros(steps, dtype=int)
    extra[rng.permutation(steps)[:SCREENED_STEPS]] = SCREENED // min(steps, SCREENED_STEPS)
    anywhere = layout.some_states(rng.random((size + extra.sum(), 1 + len(layout.continuous))))
    x, parts, rates, simulated = first_states(problem, size), [], [], 0
    for n, spread in enumerate(np.split(anywhere, np.cumsum(asked + extra)[:-1])):
        allowed = np.flatnonzero(np.broadcast_to(layout.ends(n, spread)[2].any(axis=0), len(spread)))
        states, alive = np.vstack([x, spread[allowed]]), len(x)
        if not len(states):
            continue
        u, flagged = ask(problem, policy, n, states)
        rows = np.r_[: min(ending[n] + extra[n], alive), alive : len(states)]
        tested = np.concatenate([np.arange(alive) < ending[n], allowed < asked[n]])
        parts.append(
            (np.full(len(rows), n), states[rows], u[rows], flagged[rows], rows < alive, tested[rows])
        )
        if alive:
            rates.append((np.count_nonzero(flagged[:alive]), len(outside_rows(x, ends)), alive))
        x, u = x[ending[n] :], u[ending[n] : alive]
        if len(x):
            x = simulate(problem, n, x, u, standard_normals(rng, len(x), problem.noise_dim)).state
            simulated += len(x)
    at, x, u, flagged, on_path, tested = map(np.concatenate, zip(*parts, strict=True))
    ranks = np.full(len(at), np.inf)
    for side in (tested & on_path, tested & ~on_path):
        ranks[side] = rng.permutation(size)[: np.count_nonzero(side)]
    *counts, paths = np.array(rates).T
    # The last steps have few paths left, so they count for less than their share.
    infeasible, outside = (float(np.average(each / paths, weights=np.minimum(paths, 30))) for each in counts)
    return _Sample(Decisions(problem, at, x, u, simulated), flagged, on_path, ranks, infeasible, outside)


def _needless_flags(
    layout: Layout, decisions: Decisions, cases: Array, law: TailLaw, rng: np.random.Generator
) -> Array:
    """Those of these decisions, flagged as infeasible, at which a search of its own finds a control within p."""
    if not len(cases):
        return cases
    each, tastes = cases.repeat(OTHER_CONTROLS), sobol(OTHER_CONTROLS, 1 + decisions.u.shape[1], rng)
    x, steps = decisions.x[each], decisions.steps[each]
    blocks = np.arange(len(each)).reshape(len(cases), -1)
    u = np.vstack([layout.some_controls(int(steps[rows[0]]), x[rows], tastes) for rows in blocks])
    others = Decisions(decisions.problem, steps, x, u)
    safest = np.concatenate([extremes(others.harm_at, rows, law, 1, rng, safest=True) for rows in blocks])
    risks, lows = others.measure(safest, np.inf, 0.05, others.coverage(safest, rng, law), rng)
    decisions.simulations += others.simulations
    return cases[2 * risks - lows < 1]


def _some(cases: Array, most: int, rng: np.random.Generator) -> Array:
    return np.sort(rng.permutation(cases)[:most])


def _described(sample: _Sample, case: int) -> str:
    decisions = sample.decisions
    names = [*decisions.problem.states, *decisions.problem.controls]
    values = zip(names, [*decisions.x[case], *decisions.u[case]], strict=True)
    place = "on a path" if sample.on_path[case] else "across the intervals"
    flag = ", flagged as infeasible" * bool(sample.flagged[case])
    listed = ", ".join(f"{name} = {value:.4g}" for name, value in values)
    return f"step {decisions.steps[case]}, {listed} ({place}{flag})"
