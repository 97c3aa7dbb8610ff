import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import minimize
from scipy.stats import norm, qmc

import rmcpc
from rmcpc.discretisation.control_search import cheapest
from rmcpc.discretisation.partition import Layout
from rmcpc.model.spaces import packed_ends
from rmcpc.numerics.multilinear import Table
from rmcpc.numerics.normals import standard_normals
from rmcpc.numerics.quadrature import balanced_normals, sobol, weighted_normals
from rmcpc.numerics.row_loops import fingerprints, outside_rows
from rmcpc.runtime.random_streams import stream

seeds = st.integers(0, 2**32)


def test_normals_are_numpys_across_calls():
    ours, theirs = stream(3, "noise"), stream(3, "noise")
    drawn = np.vstack([standard_normals(ours, 100_000, 3) for _ in range(2)])
    assert np.abs(drawn).max() > 4  # So the tail's own branch ran.
    np.testing.assert_allclose(drawn, theirs.standard_normal((200_000, 3)), rtol=0, atol=1e-12)


def test_streams_differ_by_purpose():
    assert stream(0, "evaluate", 0).random() != stream(0, "pilot", 0).random()


@given(seeds, st.integers(1, 4))
def test_tables_agree_with_scipy(seed, dim):
    rng = np.random.default_rng(seed)
    axes = tuple(np.cumsum(rng.random(rng.integers(2, 9)) ** 8 + 1e-6) for _ in range(dim))
    values = rng.standard_normal([len(axis) for axis in axes])
    points = np.column_stack([rng.uniform(axis[0] - 0.1, axis[-1] + 0.1, 200) for axis in axes])
    inside = np.clip(points, [axis[0] for axis in axes], [axis[-1] for axis in axes])
    np.testing.assert_allclose(
        Table(axes, values)(points), RegularGridInterpolator(axes, values)(inside), atol=1e-8
    )


@given(seeds, st.integers(0, 1_500))
def test_outside_rows_agree_with_the_spaces(seed, rows):
    spaces = [rmcpc.Interval(1, 98), rmcpc.Finite([0, 1]) | rmcpc.Interval(3, 99)]
    values = np.random.default_rng(seed).integers(0, 100, (rows, 2)).astype(float)
    inside = spaces[0].contains(values[:, 0]) & spaces[1].contains(values[:, 1])
    assert outside_rows(values, packed_ends(spaces)).tolist() == np.flatnonzero(~inside).tolist()


def test_fingerprints_tell_signs_order_and_last_digits():
    rows = np.array([[1.0, 2.0], [-1.0, -2.0], [2.0, 1.0], [1.0, np.nextafter(2, 3)], [1.0, 2.0]])
    marks = fingerprints(rows.view(np.uint64))
    assert len(set(marks[:4])) == 4 and marks[0] == marks[4]


@given(seeds, st.integers(1, 10))
def test_balanced_normals_have_exact_moments(seed, dim):
    z = balanced_normals(64, dim, np.random.default_rng(seed))
    np.testing.assert_allclose(z.mean(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(z.T @ z / 64, np.eye(dim), atol=1e-9)


@given(seeds, st.integers(1, 10))
def test_weighted_normals_have_exact_moments(seed, dim):
    z, weights = weighted_normals(64, dim, np.random.default_rng(seed))
    np.testing.assert_allclose(weights @ z, 0, atol=1e-12)
    np.testing.assert_allclose((weights * z.T) @ z, np.eye(dim), atol=1e-9)


def test_weighted_normals_see_a_rare_tail():
    z, weights = weighted_normals(64, 1, np.random.default_rng(0))
    assert weights @ np.maximum(z[:, 0] - 3, 0) == pytest.approx(norm.pdf(3) - 3 * norm.sf(3), rel=0.2)


def test_sobol_points_are_scipys_when_nothing_is_scrambled():
    class Zeros:
        def integers(self, high, size):
            return np.zeros(size, dtype=np.int64)

    np.testing.assert_allclose(
        sobol(1_024, 16, Zeros()), qmc.Sobol(16, scramble=False).random(1_024), atol=1e-9
    )


@given(seeds, st.integers(0, 8))
def test_scrambled_sobol_points_fill_every_box_once(seed, split):
    boxes = (sobol(256, 2, np.random.default_rng(seed)) * [2**split, 2 ** (8 - split)]).astype(int)
    assert len(np.unique(boxes, axis=0)) == 256


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_the_search_finds_what_slsqp_does_on_a_curved_edge(dim):
    def value(u, target):
        return ((u - target) ** 2).sum(axis=-1) + 0.3 * (u - target).sum(axis=-1) ** 2

    def scores(u):
        return np.stack([(u**2).sum(axis=-1) - 0.8, u.sum(axis=-1) - 0.5], axis=-1)

    targets = np.random.default_rng(dim).uniform(-2, 2, (30, dim))
    choice = cheapest(box(dim, 1), 0, targets, lambda c: value(c.u, c.x), lambda c: scores(c.u))
    limits = {"type": "ineq", "fun": lambda u: -scores(u)}
    best = np.array(
        [minimize(value, np.zeros(dim), (t,), method="SLSQP", constraints=limits).fun for t in targets]
    )
    assert (scores(choice.controls) <= 0).all()
    assert (choice.values - best).mean() < 0.003 * best.mean()


def box(dim, width):
    class Box(rmcpc.Problem):
        n_steps, noise_dim, initial_state = 1, 0, [0.0] * dim
        states = {f"target {i}": rmcpc.Interval(-2, 2) for i in range(dim)}
        controls = {f"u {i}": rmcpc.Interval(-width, width) for i in range(dim)}

    return Layout(Box())


@pytest.mark.parametrize("width", [2, 200])
def test_the_search_solves_a_strongly_coupled_quadratic(width):
    def value(given):
        return ((given.u - given.x) ** 2).sum(axis=1) + 5 * (given.u - given.x).sum(axis=1) ** 2

    targets = np.random.default_rng(0).uniform(-1, 1, (50, 4))
    assert cheapest(box(4, width), 0, targets, value).values.max() < 1e-3


def test_the_search_follows_a_kink_in_a_sum_of_controls():
    """On the plane where the controls sum to 1, the nearest point to the target is known."""

    def value(given):
        return ((given.u - given.x) ** 2).sum(axis=1) + 10 * abs(given.u.sum(axis=1) - 1)

    targets = np.random.default_rng(0).uniform(-1, 1, (50, 3))
    best = (targets.sum(axis=1) - 1) ** 2 / 3
    assert (cheapest(box(3, 2), 0, targets, value).values - best).mean() < 0.02 * best.mean()
