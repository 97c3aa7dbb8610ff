"""`solve`: learn the admissible set, and run backward induction under it."""

from rmcpc.admissible.admissible_set import AdmissibleSet
from rmcpc.admissible.protocol import Estimator
from rmcpc.admissible.training import learn_with
from rmcpc.designs import Design
from rmcpc.discretisation.partition import Layout
from rmcpc.discretisation.repeated_steps import find_repeats
from rmcpc.emulation.induction import Induction
from rmcpc.emulation.policy import SolvedPolicy
from rmcpc.emulation.verification import verified
from rmcpc.emulation.whole_run.budget import whole_run
from rmcpc.model.problem import Problem, chain_of_stand_ins, risk_levels, validate
from rmcpc.regressors.protocol import Regressor
from rmcpc.runtime.random_streams import resolve_seed
from rmcpc.runtime.threads import threads


def solve(
    problem: Problem,
    admissible: Estimator | AdmissibleSet | None = None,
    regressor: Regressor | None = None,
    design: Design | None = None,
    seed: int | None = None,
    *,
    effort: float = 1.0,
    targets: str = "values",
    dead_end_penalty: float | None = None,
    failure_cost: float | None = None,
    max_failures: float | None = None,
    verify: bool = True,
    n_jobs: int = 1,
    progress: bool = False,
) -> SolvedPolicy:
    """Solve by backward induction. Every setting is optional; the policy's `choices` records what was used.

    `admissible` is an estimator, or a set that `rmcpc.admissible.learn` returned. `regressor` fits
    continuation values at the sites of `design`. `targets` is "values", the next step's estimated
    value, or "paths", the cost realised along a whole path (Longstaff and Schwartz).
    `dead_end_penalty` is the cost put on a state where no control is admissible; by default, pilot
    runs find the least that keeps paths away from such states. It never enters a reported cost.
    `effort` multiplies the work spent on the values: 4 buys accuracy, and 0.25 gives a quick first look.

    Nor does `failure_cost`, a price on each failed step. `max_failures` asks for the cheapest policy
    with at most so many failed steps in a run, on average, and `policy.failures` confirms it. For an
    `Endless` problem it is a share of steps, and `policy.settling` says how well the values settled.

    With `verify`, the policy's risk is checked on fresh noise, and `policy.certificate` holds the result.
    A breach gives a `RiskWarning`, unless `admissible` was left out and the default set can be mended.
    """
    validate(problem)
    seed = resolve_seed(seed)
    stand_ins = chain_of_stand_ins(problem, seed)
    layout = Layout([problem, *stand_ins][-1])
    induction = Induction(seed, regressor, design, targets, dead_end_penalty, progress, effort)
    induction.require_within_limits(layout)
    method = whole_run(induction, problem, stand_ins, failure_cost, max_failures)
    repeats, may_repair = find_repeats(layout), admissible is None
    if isinstance(admissible, AdmissibleSet):
        admissible.require_for(layout.problem)
    elif risk_levels(layout.problem):
        admissible = learn_with(layout, repeats, admissible, seed, n_jobs, progress)
    else:
        admissible = None

    def solved(learned: AdmissibleSet | None) -> SolvedPolicy:
        with threads(n_jobs):
            return method.run(layout, repeats, learned)

    policy = solved(admissible)
    if verify:
        policy = verified(policy, solved, may_repair, seed, n_jobs)
    for small in reversed(stand_ins):
        policy = small.lift(policy)
    return policy
