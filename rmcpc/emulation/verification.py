"""Check the policy that `solve` is about to return, mend it where that is allowed, and warn if it stays unsafe."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.direct_simulation import excess_on
from rmcpc.admissible.training import Repair, learn_with
from rmcpc.discretisation.repeated_steps import find_repeats
from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.evaluation.certificate import Certificate
from rmcpc.evaluation.certification import CONFIDENCE, LEVEL, examine
from rmcpc.evaluation.decision_risks import Decisions
from rmcpc.model.problem import StandIn
from rmcpc.runtime.errors import RiskWarning
from rmcpc.runtime.random_streams import stream

# Each look's part of the chance that the certificate is wrong: the first, and one after each repair.
LOOKS = (0.8, 0.1, 0.1)
# The shares of steps on paths that count as often.
OFTEN_INFEASIBLE, OFTEN_OUTSIDE = 0.01, 0.05


def verified(
    policy: SolvedPolicy,
    resolve: Callable[[AdmissibleSet], SolvedPolicy],
    may_repair: bool,
    seed: int,
    n_jobs: int = 1,
) -> SolvedPolicy:
    """`policy` with its certificate. `resolve` runs backward induction again, under a mended set.

    The first repair learns the set again with more effort, and with the unsafe decisions among its
    sites. After the second, simulation confirms each decision.
    """
    if policy.admissible is None:
        return policy
    spent, learned = 0, 0
    for look, part in enumerate(LOOKS):
        rng = stream(seed, "certificate", look)
        certificate, suspects = examine(policy.problem, policy, rng, LEVEL, 1 - part * (1 - CONFIDENCE))
        spent, learned = spent + certificate.simulations, learned + policy.simulations["admissible"]
        if certificate.holds or not may_repair or not len(suspects.x) or look + 1 == len(LOOKS):
            break
        assert policy.admissible is not None
        policy = resolve(_mended(policy.admissible, suspects, bool(look), rng, n_jobs))
    certificate = replace(
        certificate,
        confidence=CONFIDENCE,
        simulations=spent,
        repairs=look,
        stand_in=isinstance(policy.problem, StandIn),
    )
    for message in _concerns(certificate, bool(len(suspects.x)), may_repair):
        warnings.warn(message, RiskWarning, stacklevel=3)
    simulations = policy.simulations | {"admissible": learned, "certificate": spent}
    return replace(policy, certificate=certificate, simulations=simulations)


def _mended(
    admissible: AdmissibleSet, suspects: Decisions, distrusted: bool, rng: np.random.Generator, n_jobs: int
) -> AdmissibleSet:
    layout, repeats = admissible.layout, find_repeats(admissible.layout)
    if _steps_differ(admissible, suspects, rng):
        apart = np.arange(len(repeats.risk)).reshape(-1, 1, 1, 1) * (repeats.risk.max() + 1)
        repeats = replace(repeats, risk=repeats.risk + apart)
    repair = Repair(suspects.x, suspects.u, distrusted)
    mended = learn_with(
        layout, repeats, admissible.estimator, int(rng.integers(2**32)), n_jobs, False, repair
    )
    return replace(mended, seed=admissible.seed)


def _steps_differ(admissible: AdmissibleSet, suspects: Decisions, rng: np.random.Generator) -> bool:
    """Whether a suspect's step was wrongly taken to behave as the one that was learned in its place."""
    z = (
        suspects.coverage(np.arange(len(suspects.x)), rng)
        .law.draw(1_024, rng)
        .z[:, : suspects.problem.noise_dim]
    )
    for n, x, u in zip(suspects.steps.tolist(), suspects.x[:, None], suspects.u[:, None], strict=True):
        twin = admissible.stage(n).fits[0][0][0].region.n
        if not np.allclose(
            excess_on(suspects.problem, n, x, u, z), excess_on(suspects.problem, twin, x, u, z)
        ):
            return True
    return False


def _concerns(certificate: Certificate, avoidable: bool, by_default: bool) -> list[str]:
    """What the user must be told, each with what to do."""
    c, concerns = certificate, []
    unsafe = f"up to {100 * c.share:.3g}% of its decisions may be above {c.level:g} p"
    if c.infeasible > OFTEN_INFEASIBLE or (c.breached and not avoidable):
        concerns.append(
            f"no control was admissible in {100 * c.infeasible:.3g}% of the steps on the policy's paths, so it took "
            f"the least risky one there, and {unsafe}; the worst found has {c.worst:.3g} p, at {c.where}. Widen the "
            "controls, raise p, or raise dead_end_penalty to keep paths away"
        )
    if c.breached and avoidable:
        advice = (
            "Run it under rmcpc.guard(problem, policy, confidence=0.999), which simulates each decision"
            if by_default
            else "Leave out `admissible`, so that solve can mend the set, or give the estimator a margin"
        )
        concerns.append(
            f"the policy breaks its constraint: the risk is {c.worst:.3g} p at {c.where}, and {unsafe}. {advice}"
        )
    if not c.holds and not c.breached:
        concerns.append(
            f"{c.simulations:,} simulations could not settle whether the policy keeps its constraint: {unsafe}, and "
            f"the worst found has {c.worst:.3g} p, at {c.where}. Run rmcpc.audit with a larger budget"
        )
    if c.outside > OFTEN_OUTSIDE:
        concerns.append(
            f"the policy's paths are outside the declared intervals in {100 * c.outside:.3g}% of their steps, where "
            "nothing was learned and each decision is simulated; widen the intervals of the states"
        )
    return concerns
