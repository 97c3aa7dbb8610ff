import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from rmcpc import InputError
from rmcpc.designs import Grid, Lines
from rmcpc.numerics.multilinear import mesh
from rmcpc.regressors import (
    Bends,
    GaussianProcess,
    Interpolation,
    LocalLinear,
    LocalPolynomial,
    Piecewise,
    Polynomial,
    ScikitLearn,
    Spline,
    check_regressor,
    gaussian_process,
)
from rmcpc.runtime.errors import FitWarning

OURS = [Polynomial(), Piecewise(), GaussianProcess(), LocalPolynomial(), LocalLinear()]


def noisy(size, dim, seed=0):
    rng = np.random.default_rng(seed)
    sites = rng.random((size, dim))
    return sites, wave(sites) + 0.1 * rng.standard_normal(size)


def wave(sites):
    return np.sin(3 * sites.sum(axis=1))


@pytest.mark.parametrize(
    "regressor", [*OURS, Interpolation(), Spline(), Bends(), ExtraTreesRegressor(3)], ids=repr
)
def test_our_regressors_conform(regressor):
    assert check_regressor(regressor) is None


@pytest.mark.parametrize("regressor", OURS, ids=repr)
def test_a_fit_averages_out_noise_in_any_units(regressor):
    (sites, targets), queries = noisy(1_500, 2), noisy(500, 2, seed=1)[0]
    values = regressor.fit(sites, targets).predict(queries)
    assert np.sqrt(np.mean((values - wave(queries)) ** 2)) < 0.06
    rescaled = regressor.fit(sites, 1e-6 * targets + 5).predict(queries)
    assert (rescaled - 5) * 1e6 == pytest.approx(values, abs=1e-3)


@pytest.mark.parametrize("regressor", OURS, ids=repr)
@pytest.mark.parametrize("sites", [Grid(3).sites(2, None), np.full((40, 2), 0.3), np.array([[0.1, 0.9]])])
def test_too_few_distinct_sites_give_a_tame_fit(regressor, sites):
    values = regressor.fit(sites, 7 + sites[:, 0]).predict(noisy(200, 2)[0])
    assert 6.8 < values.min() <= values.max() < 8.2


def test_polynomial_is_least_squares_on_monomials():
    (sites, targets), queries = noisy(5_000, 3), noisy(50, 3, seed=1)[0]
    library = make_pipeline(PolynomialFeatures(3), LinearRegression()).fit(sites, targets)
    assert Polynomial(3).fit(sites, targets).predict(queries) == pytest.approx(
        library.predict(queries), abs=1e-8
    )


def test_piecewise_is_a_cubic_on_each_line_interpolated_between_them():
    rng, nodes = np.random.default_rng(0), np.linspace(0, 1, 4)
    sites, targets = Lines(60, 4).sites(3, rng), rng.standard_normal(60 * 16)
    cubics = np.polyfit(sites[::16, 0], targets.reshape(60, 16), 3).T.reshape(4, 4, 4)
    queries = rng.random((30, 3))
    expected = np.polyval(RegularGridInterpolator((nodes, nodes), cubics)(queries[:, 1:]).T, queries[:, 0])
    assert Piecewise(nodes=4).fit(sites, targets).predict(queries) == pytest.approx(expected, abs=1e-7)
    order = rng.permutation(len(sites))  # Out of order, the sites take the general path.
    shuffled = Piecewise(nodes=4).fit(sites[order], targets[order])
    assert shuffled.predict(queries) == pytest.approx(expected, abs=0.01)


def test_piecewise_has_the_papers_design():
    assert Piecewise().design(3).sites(3, np.random.default_rng(0)).shape == (1_000 * 11 * 11, 3)


def test_piecewise_notices_one_site_off_the_product():
    sites = mesh([np.linspace(0, 1, 9), np.linspace(0, 1, 11)])
    sites[50] = 0.0, 0.33
    assert Piecewise().fit(sites, sites @ [3, 1]).predict(sites) == pytest.approx(sites @ [3, 1], abs=1e-3)


@pytest.mark.parametrize("kernel", ["matern32", "matern52", "squared_exponential"])
def test_gaussian_process_predicts_as_the_library_does(kernel):
    (sites, targets), queries = noisy(300, 3), noisy(700, 3, seed=1)[0]
    queries[0] = 40
    expected = GaussianProcess(kernel).library_fit(sites, targets).predict(queries)
    assert GaussianProcess(kernel).fit(sites, targets).predict(queries) == pytest.approx(expected, abs=1e-9)


def test_gaussian_process_reports_a_search_that_is_cut_short(monkeypatch):
    monkeypatch.setattr(gaussian_process, "MOST_ITERATIONS", 1)
    with pytest.warns(FitWarning, match="did not converge"):
        GaussianProcess().fit(*noisy(100, 2))


def test_local_polynomial_is_weighted_least_squares_at_a_node():
    sites, targets = noisy(700, 2)
    node = np.array([[0.5, 0.0]])
    weights = np.exp(-((sites - node) ** 2).sum(axis=1) / (2 * 0.1**2))
    terms = PolynomialFeatures(2).fit_transform(sites - node)
    expected = LinearRegression().fit(terms[:, 1:], targets, weights).intercept_
    assert LocalPolynomial(2, 0.1).fit(sites, targets).predict(node) == pytest.approx([expected], abs=1e-4)


def planes_by_sorting(sites, targets, cells, axis=0):
    if axis == len(cells):
        return LinearRegression().fit(sites, targets).predict(sites)
    values, order = np.empty(len(sites)), np.argsort(sites[:, axis])
    for rows in np.split(order, np.arange(1, cells[axis]) * len(sites) // cells[axis]):
        values[rows] = planes_by_sorting(sites[rows], targets[rows], cells, axis + 1)
    return values


@given(st.lists(st.integers(1, 4), min_size=1, max_size=3), st.integers(600, 900), st.sampled_from([1, 3]))
def test_local_linear_is_a_plane_in_each_box_of_equal_count(cells, size, skew):
    sites, targets = noisy(size, len(cells), seed=size)
    sites **= skew
    values = LocalLinear(cells).fit(sites, targets).predict(sites)
    assert values == pytest.approx(planes_by_sorting(sites, targets, cells), abs=1e-6)


@given(st.integers(1, 6), st.integers(2, 9), st.integers(0, 99))
def test_local_linear_leaves_no_hole_between_tied_sites(levels, cells, seed):
    sites = np.random.default_rng(seed).integers(levels + 1, size=(300, 2)) / levels
    values = LocalLinear(cells).fit(sites, 50 + sites[:, 0]).predict(mesh([np.linspace(0, 1, 50)] * 2))
    assert 49.99 < values.min() <= values.max() < 51.01


def test_scikit_learn_fits_a_clone_with_a_fixed_state():
    pipeline, (sites, targets) = make_pipeline(StandardScaler(), ExtraTreesRegressor(2)), noisy(100, 2)
    first, second = (ScikitLearn(pipeline).fit(sites, targets).predict(1 - sites) for _ in range(2))
    assert np.array_equal(first, second)
    assert pipeline[-1].random_state is None and not hasattr(pipeline[-1], "estimators_")
    assert ScikitLearn(ExtraTreesRegressor(2, random_state=7)).fit(sites, targets).fitted.random_state == 7


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Polynomial(-1), "degree"),
        (lambda: Polynomial(10).fit(*noisy(10, 10)), "limit is 2,000"),
        (lambda: Piecewise(nodes=20).design(5), "limit is 2,500"),
        (lambda: GaussianProcess("cubic"), "matern32"),
        (lambda: GaussianProcess().fit(*noisy(10**6, 1)), "at most 8,192 sites"),
        (lambda: LocalPolynomial(bandwidth=0), "bandwidth"),
        (lambda: LocalPolynomial().fit(*noisy(10, 7)), "1 to 6 inputs"),
        (lambda: LocalLinear(10).fit(*noisy(100, 2)), "needs 300 sites"),
        (lambda: LocalLinear([2]).fit(*noisy(100, 2)), "too short"),
        (lambda: LocalLinear().fit(*noisy(100, 2)).predict(np.zeros((5, 1))), r"\(M, 2\)"),
        (lambda: LocalLinear().fit(np.zeros((5, 1)), np.zeros(4)), "targets"),
        (lambda: LocalLinear().fit(np.zeros((2, 1)), [0, np.nan]), "NaN"),
        (lambda: ScikitLearn(LinearRegression), "instance"),
        (lambda: ScikitLearn(LogisticRegression()), "regressor"),
    ],
)
def test_bad_input_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


class Plane:
    """A sound regressor, which each case below spoils in one way."""

    def fit(self, sites, targets):
        fitted = type(self)()
        fitted.model = LinearRegression().fit(sites, targets)
        return fitted

    def predict(self, sites):
        return self.model.predict(sites)


def refit_in_place(self, sites, targets):
    self.model = LinearRegression().fit(sites, targets)
    return self


def centre_in_place(self, sites, targets):
    targets -= targets.mean()
    return Plane().fit(sites, targets)


@pytest.mark.parametrize(
    ("spoiled", "message"),
    [
        ({"fit": lambda self, sites, targets: None}, "must return an object"),
        ({"fit": refit_in_place}, "new object"),
        ({"fit": centre_in_place}, "as they were"),
        ({"fit": lambda self, sites, targets: Plane().fit(sites, -targets)}, "off by"),
        ({"predict": lambda self, sites: self.model.predict(sites)[:, None]}, "shape"),
        ({"predict": lambda self, sites: self.model.predict(sites) * np.nan}, "NaN"),
        ({"predict": lambda self, sites: self.model.predict(sites) + sites.mean()}, "alone or among"),
        ({"on_grid": lambda self, axes: self.predict(mesh(axes[::-1]))}, "2 inputs: on_grid"),
        ({"design": lambda self, dim: 1000}, "rmcpc.designs"),
    ],
)
def test_the_check_names_a_regressors_fault(spoiled, message):
    with pytest.raises(InputError, match=f"Mine.*{message}"):
        check_regressor(type("Mine", (Plane,), spoiled)())
