from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from sklearn.neighbors import KNeighborsRegressor
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVC

import rmcpc
from rmcpc import InputError, regressors
from rmcpc.admissible import (
    Adaptive,
    CensoredGaussian,
    Confidence,
    EmpiricalQuantile,
    FixedMargin,
    GaussianProcess,
    GoldStandard,
    InterpolatedMonteCarlo,
    KernelLogistic,
    Logistic,
    NestedMonteCarlo,
    NoFailures,
    ParametricDensity,
    QuantileRegression,
    RiskTask,
    SupportVector,
    TailExpectation,
    check_estimator,
    learn,
)
from rmcpc.designs import BorderedSobol, Grid, Sobol
from rmcpc.discretisation.partition import Layout, Region
from rmcpc.runtime.errors import ConstraintWarning, FitWarning

BATCHES, SINGLES = BorderedSobol(400, replicates=100), Sobol(8_000)
# The same methods on budgets that a test can afford.
SMALL = [
    Logistic(design=SINGLES),
    KernelLogistic(design=Sobol(2_000, replicates=10), centres=16),
    GaussianProcess(design=BATCHES, tuning_sites=100),
    ParametricDensity(design=BATCHES, tuning_sites=100),
    EmpiricalQuantile(design=BATCHES, tuning_sites=64),
    TailExpectation(design=BATCHES, tuning_sites=64),
    SupportVector(),
    QuantileRegression(design=SINGLES, degree=2),
    NestedMonteCarlo(replicates=200, noise="quasi"),
    InterpolatedMonteCarlo(),
]
KINDS = [type(estimator) for estimator in SMALL]
STOCKS = np.linspace(0.5, 3.5, 13)[:, None]


def name(estimator):
    return type(estimator).__name__


def small(*kinds):
    return [estimator for estimator in SMALL if type(estimator) in kinds]


class Stock(rmcpc.Problem):
    """Stock and order must cover a demand of N(`demand`, `deviation`²)."""

    n_steps, noise_dim, initial_state = 2, 1, [2.0]
    states = {"stock": rmcpc.Interval(0, 4)}
    controls = {"order": rmcpc.Interval(0, 10)}

    def __init__(self, p=0.05, demand=5.0, deviation=1.0, severity=None):
        self.p, self.demand, self.deviation, self.severity = p, demand, deviation, severity

    def step(self, n, x, u, z):
        left = x[:, 0] + u[:, 0] - self.demand - self.deviation * z[:, 0]
        return rmcpc.Step(np.clip(left, 0, 4)[:, None], u[:, 0] + 0.1 * np.maximum(left, 0), -left)


def task(problem=None):
    layout = Layout(problem or Stock())
    return RiskTask(Region(layout, 0, 0, 0, layout.low, layout.high), 0, np.random.default_rng(0))


def simulated(design):
    """The data that an estimator with this design sees on `task()`."""
    twin = task()
    sites = design.sites(2, twin.rng)
    return sites, twin.sample(sites, design.replicates)


def cover(estimator, problem=None):
    """How far above the mean demand the least admissible order takes the stock, on average."""
    least = learn(problem or Stock(), estimator, seed=0).least_control(0, STOCKS)
    return np.mean(least + STOCKS[:, 0]) - 5


QUERIES = np.random.default_rng(1).random((300, 2))


@pytest.mark.parametrize("kind", [*KINDS, Adaptive, GoldStandard])
def test_our_estimators_conform(kind):
    assert check_estimator(kind(budget=30_000) if hasattr(kind, "tuning_sites") else kind()) is None


def test_defaults_are_those_of_table_2():
    budgets = {
        kind: (kind().design.size, kind().design.replicates) for kind in KINDS if kind != NestedMonteCarlo
    }
    assert budgets[Logistic] == budgets[QuantileRegression] == (100_000, 1)
    assert budgets[GaussianProcess] == budgets[ParametricDensity] == budgets[SupportVector] == (2_000, 50)
    assert budgets[EmpiricalQuantile] == budgets[TailExpectation] == (1_000, 100)
    assert budgets[InterpolatedMonteCarlo] == (1_000, 100)
    assert (Logistic().degree, QuantileRegression().degree, SupportVector().C) == (2, 4, 1)
    assert GaussianProcess().kernel == ParametricDensity().kernel == "matern32"
    assert EmpiricalQuantile().kernel == TailExpectation().kernel == "squared_exponential"
    assert NestedMonteCarlo().replicates == 1_000
    assert min(GaussianProcess().tuning_sites, ParametricDensity().tuning_sites) >= 2_000


@pytest.mark.parametrize("estimator", SMALL, ids=name)
def test_the_edge_is_near_the_normal_quantile(estimator):
    quantile = stats.norm.ppf(0.95)
    expected = stats.norm.pdf(quantile) / 0.05 if isinstance(estimator, TailExpectation) else quantile
    assert cover(estimator) == pytest.approx(expected, abs=0.2)


def test_the_counter_has_the_designs_budget():
    assert learn(Stock(), Logistic(design=Sobol(500, replicates=8)), seed=0).simulations == 4_000


@pytest.mark.parametrize("replicates", [1, 20])
def test_logistic_agrees_with_statsmodels(replicates):
    design = Sobol(8_000 // replicates, replicates=replicates)
    sites, excess = simulated(design)
    counts = np.column_stack([(excess > 0).sum(axis=1), (excess <= 0).sum(axis=1)])
    terms = PolynomialFeatures(2).fit_transform
    library = sm.GLM(counts, terms(sites), sm.families.Binomial()).fit()
    model = Logistic(design=design, margin=Confidence(0.975)).fit(task())
    assert model.probability(QUERIES) == pytest.approx(library.predict(terms(QUERIES)), abs=1e-4)
    upper = library.get_prediction(terms(QUERIES), which="linear").conf_int(alpha=0.05)[:, 1]
    assert model.score(QUERIES) == pytest.approx(upper - np.log(0.05 / 0.95), abs=0.01)


def test_quantile_regression_agrees_with_statsmodels():
    sites, excess = simulated(SINGLES)
    terms = PolynomialFeatures(2).fit_transform
    library = sm.QuantReg(excess[:, 0], terms(sites)).fit(0.95)
    upper = library.predict(terms(QUERIES)) + 1.96 * library.t_test(terms(QUERIES)).sd.ravel()
    model = QuantileRegression(design=SINGLES, degree=2, margin=Confidence(0.975)).fit(task())
    assert model.score(QUERIES) == pytest.approx(upper, abs=0.03)


@pytest.mark.parametrize(("margin", "most_failures"), [(None, 2), (Confidence(0.975), 0), (NoFailures(), 0)])
def test_support_vector_predicts_as_the_library_does(margin, most_failures):
    sites, excess = simulated(SupportVector().design)
    library = SVC(gamma=50).fit(sites, (excess > 0).sum(axis=1) > most_failures)
    scores = SupportVector(margin=margin).fit(task()).score(QUERIES)
    assert scores == pytest.approx(library.decision_function(QUERIES), abs=1e-9)


@pytest.mark.parametrize("design", [Sobol(300, replicates=40), Grid(12, replicates=40)])
def test_interpolation_passes_through_each_sites_share(design):
    sites, excess = simulated(design)
    chances = InterpolatedMonteCarlo(design=design).fit(task()).probability(sites)
    assert chances == pytest.approx((excess > 0).mean(axis=1), abs=1e-9)


def test_nested_monte_carlo_counts_failures_on_its_inner_paths():
    model = NestedMonteCarlo().fit(task())
    true = stats.norm.sf(QUERIES @ [4, 10] - 5)
    chances = model.probability(QUERIES)
    assert np.abs(chances - true).max() < 2 / np.sqrt(1_000)  # Kolmogorov's bound at 0.1%
    assert np.array_equal(model.score(QUERIES) <= 0, np.round(1_000 * chances) < 50)
    strict = NestedMonteCarlo(margin=NoFailures()).fit(task())
    assert np.array_equal(strict.score(QUERIES) <= 0, chances == 0)


@pytest.mark.parametrize("floor", [-9.0, -0.5, 2.0])
def test_the_censored_gaussian_maximises_the_likelihood(floor):
    sample = np.maximum(floor, 1 + 2 * np.random.default_rng(0).standard_normal(200))
    low = sample == sample.min()
    data = stats.CensoredData(uncensored=sample[~low], left=sample[low])
    assert CensoredGaussian().fit(sample) == pytest.approx((sample.min(), *stats.norm.fit(data)), abs=1e-3)


def test_any_scipy_family_serves():
    design = BorderedSobol(200, replicates=100)
    normal, skewed = (ParametricDensity(design=design, family=f) for f in (stats.norm, "gumbel_r"))
    assert normal.family == "norm"
    assert cover(normal) == pytest.approx(1.645, abs=0.15)
    assert cover(skewed) > cover(normal) + 0.3  # Its upper tail is far heavier than the truth's.


REFUSED = [
    (Logistic, NoFailures()),
    (KernelLogistic, NoFailures()),
    (GaussianProcess, NoFailures()),
    (ParametricDensity, NoFailures()),
    (ParametricDensity, Confidence()),
    (QuantileRegression, NoFailures()),
]


@pytest.mark.parametrize("margin", [FixedMargin(0.04), Confidence(0.99), NoFailures()], ids=name)
@pytest.mark.parametrize("estimator", SMALL, ids=name)
def test_a_margin_shrinks_the_set_or_is_refused_with_a_reason(estimator, margin):
    if (type(estimator), type(margin)) in [(kind, type(refused)) for kind, refused in REFUSED]:
        with pytest.raises(InputError, match=f"cannot take the margin {name(margin)}: \\w+"):
            replace(estimator, margin=margin)
        return
    sites = Sobol(4_096).sites(2, np.random.default_rng(2))
    plain, careful = (e.fit(task()).score(sites) <= 0 for e in (estimator, replace(estimator, margin=margin)))
    assert 0.5 * plain.sum() < careful.sum() < plain.sum()


def test_a_fixed_margin_is_a_lower_p():
    with_margin = Logistic(design=SINGLES, margin=FixedMargin(0.04)).fit(task())
    lower = Logistic(design=SINGLES).fit(task(Stock(p=0.01)))
    assert with_margin.score(QUERIES) == pytest.approx(lower.score(QUERIES))


@given(st.floats(0.001, 0.5), st.floats(0.5, 0.9999), st.integers(2, 10_000))
def test_the_share_allowed_meets_p_with_its_standard_errors(p, rho, replicates):
    share = Confidence(rho).share_allowed(p, replicates)
    bound = share + stats.norm.ppf(rho) * np.sqrt(share * (1 - share) / replicates)
    assert bound == pytest.approx(p, rel=1e-5)


def shortfall(excess):
    return np.maximum(excess, 0)


GENERAL = (GaussianProcess, ParametricDensity, SupportVector, NestedMonteCarlo, InterpolatedMonteCarlo)


@pytest.mark.parametrize("estimator", small(*GENERAL), ids=name)
def test_a_mean_shortfall_is_bounded(estimator):
    problem = Stock(p=0.05, severity=shortfall)
    expected = optimize.brentq(lambda a: stats.norm.pdf(a) - a * stats.norm.sf(a) - 0.05, 0, 3)
    plain = cover(estimator, problem)
    assert plain == pytest.approx(expected, abs=0.2)
    if not isinstance(estimator, ParametricDensity):
        assert cover(replace(estimator, margin=Confidence(0.99)), problem) > plain + 0.05


@pytest.mark.parametrize("estimator", small(*set(KINDS) - set(GENERAL)), ids=name)
def test_the_others_refuse_a_severity(estimator):
    with pytest.raises(InputError, match="cannot bound the mean of a severity: \\w+"):
        learn(Stock(severity=shortfall), estimator)


@pytest.mark.parametrize("kind", KINDS)
def test_a_tiny_p_names_the_budget_before_any_is_spent(kind):
    tiny = task(Stock(p=1e-6))
    with pytest.raises(InputError, match=r"budget of [\d,]+,000,000"):
        kind().fit(tiny)
    assert tiny.simulations == 0


def test_a_huge_gaussian_process_is_refused_before_any_simulation():
    with pytest.raises(InputError, match="at most 8,192 sites"):
        GaussianProcess(design=Sobol(10**6, replicates=50))
    unspent = task()
    with pytest.raises(InputError, match="at most 8,192 sites"):
        GaussianProcess(design=Grid(1_000, replicates=50)).fit(unspent)
    assert unspent.simulations == 0


@pytest.mark.parametrize("estimator", small(Logistic, SupportVector, QuantileRegression), ids=name)
def test_a_fit_that_does_not_converge_is_reported(estimator):
    with pytest.warns(FitWarning, match="did not converge"):
        learn(Stock(), replace(estimator, max_iterations=2), seed=0)


def test_a_logistic_fit_that_fails_after_a_singular_hessian_is_reported():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(500)
    twins = 1e6 * np.column_stack([np.ones(500), x, x])
    with pytest.warns(FitWarning, match="did not converge") as caught:
        Logistic(max_iterations=2)._maximise(twins, (x + rng.standard_normal(500) > 1).astype(float))
    assert len(caught) == 1


@pytest.mark.parametrize("estimator", small(EmpiricalQuantile, QuantileRegression), ids=name)
def test_quantile_methods_warn_of_an_excess_that_is_never_negative(estimator):
    class Floored(Stock):
        def step(self, n, x, u, z):
            step = super().step(n, x, u, z)
            return step._replace(excess=shortfall(step.excess))

    with pytest.warns(FitWarning, match="exactly zero"):
        estimator.fit(task(Floored()))


@pytest.mark.parametrize("estimator", SMALL, ids=name)
def test_a_state_far_outside_is_never_safe_by_extrapolation(estimator):
    admissible = learn(Stock(), estimator, seed=0)
    assert admissible.admits(0, [[0.0], [-50.0], [-1e6]], np.full((3, 1), 10.0)).tolist() == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize("demand", [14.0, 100.0])
@pytest.mark.parametrize("estimator", SMALL, ids=name)
def test_where_nothing_is_admissible_the_policy_orders_the_most(estimator, demand):
    problem = Stock(demand=demand)
    policy = rmcpc.solve(problem, estimator, seed=0, dead_end_penalty=0)
    assert policy(0, STOCKS) == pytest.approx(10)
    with pytest.warns(ConstraintWarning):
        assert rmcpc.evaluate(problem, policy, n_paths=20, seed=0).infeasible_rate == 1


@pytest.mark.parametrize("estimator", [*SMALL, Adaptive(), GoldStandard(n_paths=1_024)], ids=name)
def test_any_regressor_works_with_any_estimator(estimator):
    admissible = learn(Stock(), estimator, seed=0)

    def cost(policy):
        return rmcpc.evaluate(Stock(), policy, n_paths=500, seed=1).cost

    # Stock left over saves no more than it cost, so the least admissible order is the best.
    best = cost(lambda n, x: admissible.least_control(n, x)[:, None])
    for regressor in (
        regressors.Interpolation(),
        regressors.Spline(),
        regressors.Polynomial(),
        regressors.Piecewise(),
        regressors.GaussianProcess(tuning_sites=24),
        regressors.LocalPolynomial(),
        regressors.LocalLinear(),
        KNeighborsRegressor(),
    ):
        policy = rmcpc.solve(Stock(), admissible, regressor, seed=0, verify=False)
        assert cost(policy) == pytest.approx(best, rel=0.02), regressor
        assert admissible.score(0, STOCKS, policy(0, STOCKS)).max() < 1e-6


@pytest.mark.parametrize("estimator", SMALL, ids=name)
def test_a_saved_policy_keeps_its_estimators_set(estimator, tmp_path):
    problem = Stock()
    problem.controls = {"order": rmcpc.Finite([0]) | rmcpc.Interval(2, 10)}
    policy = rmcpc.solve(problem, estimator, seed=0)
    rmcpc.save(policy, tmp_path / "policy")
    assert np.array_equal(rmcpc.load(tmp_path / "policy", problem)(0, STOCKS), policy(0, STOCKS))


def test_the_papers_recipe_lands_on_its_table_3():
    problem = rmcpc.problems.Microgrid()
    policy = rmcpc.solve(problem, Logistic(), regressors.Piecewise(), seed=0)
    assert rmcpc.evaluate(problem, policy, n_paths=20_000, seed=1).cost == pytest.approx(26.83, abs=0.4)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Logistic(margin=0.01), "FixedMargin"),
        (lambda: Logistic(design=1_000), "rmcpc.designs"),
        (lambda: Logistic(degree=0), "degree"),
        (lambda: Logistic(margin=FixedMargin(0.05)).fit(task()), "leaves no risk"),
        (lambda: Logistic(design=Sobol(5, replicates=100)).fit(task()), "6 terms and only 5 sites"),
        (lambda: Logistic(design=Sobol(10**6, replicates=10**6)), "limit"),
        (lambda: QuantileRegression(design=Sobol(2_000, replicates=10**5)).fit(task()), "at most"),
        (lambda: GaussianProcess(design=Sobol(100)), "replicates"),
        (lambda: GaussianProcess(kernel="rough"), "matern32"),
        (lambda: ParametricDensity(family="poisson"), "continuous"),
        (lambda: SupportVector(C=0), "C must"),
        (lambda: SupportVector(margin=NoFailures(0.95)).fit(task()), "59 replicates"),
        (lambda: SupportVector(margin=NoFailures()).fit(task(Stock(severity=shortfall))), "counts failures"),
        (lambda: NestedMonteCarlo(noise="pink"), "antithetic"),
        (lambda: FixedMargin(-0.1), "margin c"),
        (lambda: Confidence(95), "rho"),
    ],
)
def test_bad_settings_are_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
