import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rmcpc import InputError
from rmcpc.designs import BorderedSobol, Design, Grid, LatinHypercube, Lines, NoiseSource, Sobol, Uniform

SCATTERED = [Uniform, Sobol, LatinHypercube, BorderedSobol]


def rng(seed=0):
    return np.random.default_rng(seed)


@given(st.sampled_from(SCATTERED), st.integers(1, 70), st.integers(0, 5), st.integers(0, 99))
def test_sites_fill_the_unit_cube_and_follow_the_seed(kind, size, dim, seed):
    sites = kind(size).sites(dim, rng(seed))
    assert sites.shape == (size, dim)
    assert ((sites >= 0) & (sites <= 1)).all()
    assert np.array_equal(sites, kind(size).sites(dim, rng(seed)))


def test_a_grid_has_its_ends_and_a_smaller_piece_takes_the_first_axes():
    expected = [[0, 0], [0, 0.5], [0, 1], [1, 0], [1, 0.5], [1, 1]]
    assert Grid([2, 3, 9]).sites(2, rng()).tolist() == expected


def test_a_latin_hypercube_has_one_site_in_each_slice():
    slices = np.sort(LatinHypercube(50).sites(3, rng()) * 50 // 1, axis=0)
    assert (slices == np.arange(50)[:, None]).all()


def test_sobol_sites_are_more_even_than_uniform_ones():
    sobol, uniform = (stats.qmc.discrepancy(kind(512).sites(3, rng())) for kind in (Sobol, Uniform))
    assert sobol < uniform / 10


def test_a_bordered_design_puts_its_share_on_each_face():
    sites = BorderedSobol(1_024, border=0.125).sites(3, rng())
    assert (sites == 0).sum(axis=0).tolist() == (sites == 1).sum(axis=0).tolist() == [128] * 3


def test_lines_cross_scattered_values_with_nodes():
    sites = Lines(30, 4).sites(3, rng())
    assert [len(np.unique(column)) for column in sites.T] == [30, 4, 4]
    assert len(np.unique(sites, axis=0)) == len(sites) == 30 * 16


@pytest.mark.parametrize("kind", ["random", "antithetic", "quasi"])
def test_noise_is_standard_normal(kind):
    z = NoiseSource(kind, 4, 2, rng()).draw(5_000).reshape(5_000, 4, 2)
    for replicate in (0, 3):  # Within a site the replicates depend on each other; across sites they do not.
        assert stats.kstest(z[:, replicate].ravel(), "norm").pvalue > 1e-4


def test_antithetic_noise_cancels_at_each_site():
    z = NoiseSource("antithetic", 6, 3, rng()).draw(10).reshape(10, 6, 3)
    assert np.abs(z.sum(axis=1)).max() < 1e-12


def test_quasi_random_noise_integrates_better_than_random():
    def error(kind):
        z = NoiseSource(kind, 64, 1, rng()).draw(400).reshape(400, 64)
        return np.sqrt(np.mean((np.cos(z).mean(axis=1) - np.exp(-0.5)) ** 2))

    assert error("quasi") < error("random") / 2


def test_common_noise_is_the_same_at_each_site_with_exact_moments():
    z = NoiseSource("common", 32, 3, rng()).draw(2).reshape(2, 32, 3)
    assert np.array_equal(z[0], z[1])
    assert np.abs(z[0].mean(axis=0)).max() < 1e-12
    assert z[0].T @ z[0] / 32 == pytest.approx(np.eye(3), abs=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Sobol(0), "size"),
        (lambda: Uniform(10**9), "at most"),
        (lambda: Sobol(replicates=0), "replicates"),
        (lambda: Sobol(noise="pink"), "antithetic"),
        (lambda: Sobol(replicates=3, noise="antithetic"), "even"),
        (lambda: Sobol(noise="common"), "2 or more"),
        (lambda: Grid(1), "nodes"),
        (lambda: Grid([3, 3]).sites(3, rng()), "too short"),
        (lambda: Grid(100).sites(6, rng()), "limit"),
        (lambda: Lines().sites(9, rng()), "at most"),
        (lambda: BorderedSobol(border=0.5), "border"),
        (lambda: Design().sites(1, rng()), "write one"),
    ],
)
def test_bad_designs_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
