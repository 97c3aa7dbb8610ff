import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.mixture import GaussianMixture
from sklearn.naive_bayes import MultinomialNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVC

import rmcpc
from rmcpc import InputError, admissible
from rmcpc.admissible import Classifier, Exact, Logistic, learn
from rmcpc.designs import Grid, Lines, Sobol

STOCKS = np.linspace(0.5, 3.5, 13)[:, None]
COVER = stats.norm.ppf(0.95)
KINDS = [
    "Logistic", "KernelLogistic", "GaussianProcess", "ParametricDensity", "EmpiricalQuantile",
    "TailExpectation", "SupportVector", "QuantileRegression", "NestedMonteCarlo", "InterpolatedMonteCarlo",
]  # fmt: skip


class Stock(rmcpc.Problem):
    """Stock and order must cover a demand of N(`demand`, 1). The order has two pieces, and so two fits."""

    n_steps, noise_dim, initial_state = 3, 1, [2.0]
    states = {"stock": rmcpc.Interval(0, 4)}
    controls = {"order": rmcpc.Finite([0]) | rmcpc.Interval(1, 10)}

    def __init__(self, p=0.05, demand=5.0, **changes):
        self.p, self.demand = p, demand
        vars(self).update(changes)

    def step(self, n, x, u, z):
        left = x[:, 0] + u[:, 0] - self.demand - z[:, 0]
        return rmcpc.Step(np.clip(left, 0, 4)[:, None], u[:, 0] + 0.1 * np.maximum(left, 0), -left)


def shortage(n, x, u):
    return stats.norm.sf(x[:, 0] + u[:, 0] - 5)


def cover(learned):
    return learned.least_control(0, STOCKS) + STOCKS[:, 0] - 5


@pytest.mark.parametrize("kind", KINDS)
def test_a_budget_is_kept_and_used(kind):
    learned = learn(Stock(), getattr(admissible, kind)(budget=20_000), seed=0)
    assert 19_000 < learned.simulations <= 20_000
    expected = stats.norm.pdf(COVER) / 0.05 if kind == "TailExpectation" else COVER
    # With a few hundred sites, the two that neither smooth nor extrapolate are coarse.
    rough = kind in ("SupportVector", "InterpolatedMonteCarlo")
    assert cover(learned).mean() == pytest.approx(expected, abs=0.6 if rough else 0.3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.integers(2_000, 20_000),
    st.sampled_from([Sobol(300), Sobol(90, replicates=4, noise="antithetic"), Grid(7), Lines(20, 5)]),
)
def test_any_design_keeps_within_any_budget(budget, design):
    assert (
        0.85 * budget < learn(Stock(), Logistic(design=design, budget=budget), seed=0).simulations <= budget
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_budget_too_small_is_refused_with_one_that_is_enough(kind):
    with pytest.raises(InputError, match="too small.*raise it to") as refusal:
        learn(Stock(), getattr(admissible, kind)(budget=50), seed=0)
    enough = int(str(refusal.value).split()[-3].replace(",", ""))
    assert learn(Stock(), getattr(admissible, kind)(budget=enough), seed=0).simulations <= enough


def test_a_problem_with_no_continuous_input_keeps_its_budget_or_its_exact_risk():
    problem = Stock(states={"stock": rmcpc.Finite([2])}, controls={"order": rmcpc.Finite([4, 4.5, 5, 6])})
    for estimator in (Logistic(budget=8_000), Exact(problem, shortage, budget=8_000)):
        learned = learn(problem, estimator, seed=0)
        assert learned.simulations == 8_000 * isinstance(estimator, Logistic)
        assert learned.least_control(0, [[2.0]]) == 5


@pytest.mark.parametrize(
    "classifier",
    [
        LogisticRegression(),
        make_pipeline(PolynomialFeatures(2), LogisticRegression()),
        KNeighborsClassifier(100),
        RandomForestClassifier(10, min_samples_leaf=50),
    ],
    ids=["logistic", "pipeline", "neighbours", "forest"],
)
def test_a_classifier_finds_the_normal_quantile(classifier):
    learned = learn(Stock(), Classifier(classifier, budget=15_000), seed=0)
    assert learned.simulations == 15_000
    assert cover(learned).mean() == pytest.approx(COVER, abs=0.35)
    assert learned.probability(0, STOCKS, 5 - STOCKS).mean() == pytest.approx(0.5, abs=0.1)
    assert not hasattr(classifier, "classes_")


def test_a_bare_classifier_solves_repeatably_and_its_policy_is_saved(tmp_path):
    problem, forest = Stock(), RandomForestClassifier(2, max_depth=7)
    first, again = (
        rmcpc.solve(problem, learn(problem, forest, seed=3), seed=3, verify=False) for _ in range(2)
    )
    rmcpc.save(first, tmp_path / "policy")
    assert np.array_equal(rmcpc.load(tmp_path / "policy", Stock())(0, STOCKS), again(0, STOCKS))


def test_classifiers_meet_samples_of_one_outcome_and_their_own_limits_on_inputs():
    admissible.check_estimator(LogisticRegression())
    assert learn(Stock(), Classifier(MultinomialNB(), budget=900), seed=0).simulations == 900


@pytest.mark.parametrize("model", [SVC(), Ridge(), GaussianMixture(), RandomForestClassifier], ids=str)
def test_other_scikit_learn_models_are_refused(model):
    with pytest.raises(InputError, match="classifier with predict_proba"):
        rmcpc.solve(Stock(), model)


def test_an_exact_set_is_the_closed_form():
    exact = Exact(Stock(), shortage)
    assert cover(exact) == pytest.approx(COVER, abs=1e-9)
    assert exact.least_control(0, [[7.0], [6.0], [-9.0]]) == pytest.approx([0, 1, np.nan], nan_ok=True)
    assert exact.probability(0, [[2.0]], [[3.0]]) == 0.5


def test_an_exact_set_gives_the_optimum_and_judges_it_admissible():
    problem, exact = Stock(), Exact(Stock(), shortage)
    policy = rmcpc.solve(problem, exact, seed=0)
    assert policy(0, STOCKS) + STOCKS - 5 == pytest.approx(COVER, abs=2e-3)
    assert rmcpc.audit(problem, policy, 200, 0, reference=exact, decisions=0).w_freq == 0
    short = rmcpc.audit(problem, lambda n, x: 6 - x, 200, 0, reference=exact, decisions=0)
    assert (short.w_freq, short.w_avm) == pytest.approx((1, COVER - 1), abs=1e-3)


def test_an_exact_set_takes_several_constraints_and_a_severity():
    class Brimming(Stock):
        def step(self, n, x, u, z):
            step = super().step(n, x, u, z)
            return step._replace(excess=np.column_stack([step.excess, -step.excess - 5]))

    def risks(n, x, u):
        return np.column_stack([shortage(n, x, u), stats.norm.sf(10 - x[:, 0] - u[:, 0])])

    def shortfall(n, x, u):
        spare = x[:, 0] + u[:, 0] - 5
        return stats.norm.pdf(spare) - spare * stats.norm.sf(spare)

    two = Brimming(p=[0.05, 0.01])
    mean = Stock(p=stats.norm.pdf(0), severity=lambda excess: np.maximum(excess, 0))
    for problem, risk, orders, expected in (
        (two, risks, [4.6, 4.7, 5.6, 5.7], [False, True, True, False]),
        (mean, shortfall, [1, 2.95, 3.05, 10], [False, False, True, True]),
    ):
        for each in (Exact(problem, risk), learn(problem, Exact(problem, risk), seed=0)):
            assert each.admits(0, [[2.0]] * 4, np.c_[orders]).tolist() == expected


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Exact(Stock(), 0.05), "must be a function"),
        (lambda: Exact(Stock(p=None), shortage), "no constraint"),
        (lambda: learn(Stock(), Exact(Stock(), lambda n, x, u: 100 * shortage(n, x, u))), "from 0 to 1"),
        (lambda: learn(Stock(), Exact(Stock(), lambda n, x, u: x[:, 0] * np.nan)), "NaN"),
        (lambda: Exact(Stock(), lambda n, x, u: x[:, 0] * u).admits(0, STOCKS, STOCKS), r"shape \(13,\)"),
        (lambda: learn(Stock(demand=6), Exact(Stock(), shortage)), "fails differently"),
        (lambda: Logistic(budget=0.5), "budget must be a whole number"),
        (lambda: Classifier(LogisticRegression(), margin=admissible.Confidence()), "no standard error"),
        (lambda: learn(Stock(demand=2), LogisticRegression(C=-1)), "could not be fitted"),
    ],
)
def test_slips_are_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
