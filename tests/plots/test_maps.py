"""Pictures are checked by the numbers in them, against a set known in closed form."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import norm

import rmcpc
from rmcpc import plots

EDGE = norm.isf(0.05)


class Cover(rmcpc.Problem):
    """The risk is 1 − Φ(cover + stock − need − season)."""

    n_steps, noise_dim, p, larger_is_safer = 3, 1, 0.05, True
    states = {
        "need": rmcpc.Interval(-4, 6, "kW"),
        "season": rmcpc.Finite([0, 1]),
        "stock": rmcpc.Interval(0, 2, "$ or $^"),
    }
    controls = {"cover": rmcpc.Finite([0]) | rmcpc.Interval(1, 6, "kW")}
    initial_state = [0.0, 0.0, 1.0]

    def step(self, n, x, u, z):
        state = np.column_stack([2 * z[:, 0], x[:, 1:]])
        return rmcpc.Step(state, u[:, 0], x[:, 0] + x[:, 1] - x[:, 2] - u[:, 0] + z[:, 0])


class Pair(Cover):
    larger_is_safer = False
    controls = {"cover": rmcpc.Interval(0, 6), "spare": rmcpc.Interval(0, 1)}


class Exact:
    estimator = None

    def __init__(self, problem, shift=0.0):
        self.problem, self.shift = problem, shift

    def score(self, n, x, u):
        return x[:, 0] + x[:, 1] - x[:, 2] - u[:, 0] + EDGE + self.shift

    def admits(self, n, x, u):
        return self.score(n, x, u) <= 0

    def least_control(self, n, x):
        wanted = self.score(n, x, np.zeros((len(x), 1)))
        return np.select([wanted <= 0, wanted <= 6], [0, np.maximum(wanted, 1)], np.nan)


@pytest.fixture(autouse=True)
def drawn():
    """Every figure must also render, whatever the names and units."""
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def cells(ax):
    """The centres and values of the mesh."""
    mesh = ax.collections[0]
    corners = mesh.get_coordinates()
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    return centres[..., 0], centres[..., 1], mesh.get_array()


def keys(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_least_control_on_a_slice():
    given = plt.subplots()[1]
    ax = plots.admissibility_map(Exact(Cover()), at={"season": 1}, ax=given)
    need, stock, least = cells(ax)
    wanted = need + 1 - stock + EDGE
    between = (wanted > 1) & (wanted < 6)
    assert ax is given and np.allclose(least[between], wanted[between])
    assert np.array_equal(least.mask, wanted > 6)
    assert keys(ax) == ["0 kW", "nothing admissible"]
    assert ax.get_xlabel() == "need (kW)" and "season = 1" in ax.get_title()


def test_a_control_as_an_axis_leaves_its_gap_blank():
    ax = plots.admissibility_map(Exact(Cover()), over={"need": (0, 5), "cover": None})
    need, cover, admitted = cells(ax)
    assert need.min() == pytest.approx(0) and admitted.mask[(cover > 0.2) & (cover < 0.8)].all()
    assert np.array_equal(admitted[cover > 1], (cover + 1 - need >= EDGE)[cover > 1])


def test_several_controls_give_the_admissible_share():
    need, stock, share = cells(plots.admissibility_map(Exact(Pair())))
    assert np.abs(share - 100 * np.clip(1 - (need - stock + EDGE) / 6, 0, 1)).max() <= 100 / 32


def test_policy_as_a_map_and_as_a_curve():
    def policy(n, x):
        return np.column_stack([np.full(len(x), n), x[:, 2] / 2])

    _, stock, spare = cells(plots.policy_map(Pair(), policy, control="spare"))
    assert np.allclose(spare, stock / 2)
    ax = plots.policy_map(Pair(), policy, 2, over="need")
    assert set(ax.lines[0].get_ydata()) == {2} and ax.get_ylabel() == "cover"


def test_boundaries_lie_on_each_edge():
    sets = {"exact": Exact(Cover()), "_bold": Exact(Cover(), -1)}
    ax = plots.boundaries(sets, reference=Exact(Cover()), at={"cover": 2})
    for lines, shift in zip(ax.collections[1:], (0, -1), strict=True):
        need, stock = lines.get_paths()[0].vertices.T
        assert np.allclose(need - stock + EDGE + shift, 2)
    assert keys(ax)[1:] == list(sets)


def test_probability_contours_of_a_learned_set():
    learned = rmcpc.admissible.learn(Cover(), rmcpc.admissible.Logistic(), seed=0)
    dots, contours, _ = plots.probability_contours(learned, levels=[0.5]).collections
    need, stock = contours.get_paths()[0].vertices.T
    assert np.abs(need - stock).max() < 0.25
    need, stock = dots.get_offsets().T
    assert (
        dots.get_array()[need - stock > 3].mean() > 0.95 > 0.05 > dots.get_array()[need - stock < -3].mean()
    )


def test_fan_of_a_normal_state():
    report = rmcpc.evaluate(Cover(), lambda n, x: np.full((len(x), 1), n), 20_000, seed=0, record=True)
    ax = plots.path_fan(Cover(), report, hours=0.5)
    time, need = ax.collections[0].get_paths()[0].vertices.T
    assert time.max() == 1.5 and need.max() == pytest.approx(2 * 1.96, abs=0.16)
    assert plots.path_fan(Cover(), report, "cover").lines[0].get_ydata().tolist() == [0, 1, 2, 2]


def test_failures_and_inadmissible_decisions_are_drawn_where_they_fell():
    result = rmcpc.audit(Cover(), lambda n, x: 0 * x[:, 0] + 2, 300, 0, reference=Exact(Cover()), decisions=0)
    _, wrong, failed = plots.failure_map(result).collections
    assert len(wrong.get_offsets()) == round(900 * result.w_freq) > 0
    assert wrong.get_offsets()[:, 0].min() > 3 - EDGE
    assert len(failed.get_offsets()) == result.report.failures.sum() > 0
    point = plots.cost_against_risk({"rule": result}, "w_freq").lines[0]
    assert point.get_xydata().tolist() == [[100 * result.w_freq, 6]]


def test_cost_against_risk_of_a_comparison():
    policies = {"off": lambda n, x: 0 * x[:, 0], "on": lambda n, x: 0 * x[:, 0] + 6}
    result = rmcpc.compare(Cover(), policies, 100, seed=0)
    ax = plots.cost_against_risk(result)
    assert keys(ax) == ["off", "on"] and ax.lines[0].get_xdata()[0] == 100 * result["off"].violation_rate
    with pytest.raises(rmcpc.InputError, match="must be one of w_rlzd"):
        plots.cost_against_risk(result, "w_freq")
    with pytest.raises(rmcpc.InputError, match="record=True"):
        plots.path_fan(Cover(), result["on"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": ["need", "wind"]}, "must be one of need, season, stock, cover"),
        ({"over": ["need", "need"]}, "two different names"),
        ({"over": {"need": (2, 1), "stock": None}}, "high end of need"),
        ({"at": {"need": 1}}, "need is an axis"),
        ({"at": {"season": np.nan}}, "finite number"),
        ({"n": 3}, "at most 2"),
    ],
)
def test_bad_slices(options, message):
    with pytest.raises(rmcpc.InputError, match=message):
        plots.admissibility_map(Exact(Cover()), **options)


def test_a_plain_function_has_no_admissible_set():
    with pytest.raises(rmcpc.InputError, match="solved policy"):
        plots.admissibility_map(lambda n, x: x)
