"""Pictures are checked by the numbers in them, against a set known in closed form."""

from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.special import ndtr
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


class ByHand:
    def __init__(self, problem, shift=0.0):
        self.problem, self.shift = problem, shift

    def score(self, n, x, u):
        return x[:, 0] + x[:, 1] - x[:, 2] - u[:, 0] + EDGE + self.shift

    def admits(self, n, x, u):
        return self.score(n, x, u) <= 0

    def least_control(self, n, x):
        wanted = self.score(n, x, np.zeros((len(x), 1)))
        return np.select([wanted <= 0, wanted <= 6], [0, np.maximum(wanted, 1)], np.nan)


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
    ax = plots.admissibility_map(ByHand(Cover()), at={"season": 1}, ax=given)
    need, stock, least = cells(ax)
    wanted = need + 1 - stock + EDGE
    between = (wanted > 1) & (wanted < 6)
    assert ax is given and np.allclose(least[between], wanted[between])
    assert np.array_equal(least.mask, wanted > 6)
    assert keys(ax) == ["0 kW", "nothing admissible"]
    assert ax.get_xlabel() == "need (kW)" and "season = 1" in ax.get_title()


def test_a_control_as_an_axis_leaves_its_gap_blank():
    ax = plots.admissibility_map(ByHand(Cover()), over={"need": (0, 5), "cover": None})
    need, cover, admitted = cells(ax)
    assert need.min() == pytest.approx(0) and admitted.mask[(cover > 0.2) & (cover < 0.8)].all()
    assert np.array_equal(admitted[cover > 1], (cover + 1 - need >= EDGE)[cover > 1])


def test_several_controls_give_the_admissible_share():
    need, stock, share = cells(plots.admissibility_map(ByHand(Pair())))
    assert np.abs(share.filled(0) - 100 * np.clip(1 - (need - stock + EDGE) / 6, 0, 1)).max() <= 100 / 64


def test_policy_as_a_map_and_as_a_curve():
    def policy(n, x):
        return np.column_stack([np.full(len(x), n), x[:, 2] / 2])

    _, stock, spare = cells(plots.policy_map(Pair(), policy, control="spare"))
    assert np.allclose(spare, stock / 2)
    ax = plots.policy_map(Pair(), policy, 2, over="need")
    assert set(ax.lines[0].get_ydata()) == {2} and ax.get_ylabel() == "cover"


def test_boundaries_lie_on_each_edge():
    sets = {"exact": ByHand(Cover()), "_bold": ByHand(Cover(), -1)}
    ax = plots.boundaries(sets, reference=ByHand(Cover()), at={"cover": 2})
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
    result = rmcpc.audit(
        Cover(), lambda n, x: 0 * x[:, 0] + 2, 300, 0, reference=ByHand(Cover()), decisions=0
    )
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
        plots.admissibility_map(ByHand(Cover()), **options)


def test_a_plain_function_has_no_admissible_set():
    with pytest.raises(rmcpc.InputError, match="solved policy"):
        plots.admissibility_map(lambda n, x: x)


def exact(problem):
    return rmcpc.admissible.Exact(problem, lambda n, x, u: ndtr(x[:, 0] + x[:, 1] - x[:, 2] - u[:, 0]))


class Tilted(ByHand):
    """Too bold by up to 0.5 where the stock is below 1, and too cautious above."""

    def score(self, n, x, u):
        return super().score(n, x, u) + (x[:, 2] - 1) / 2


def line(contours):
    return contours.get_paths()[0].vertices.T


def test_difference_tells_unsafe_from_over_cautious():
    ax = plots.difference_map(Tilted(Cover()), exact(Cover()), over={"need": (2, 3), "stock": None})
    _, stock, gap = cells(ax)
    assert np.allclose(gap, (stock - 1) / 2, atol=0.005)
    assert line(ax.collections[1])[1].max() < 1  # the hatching
    assert ax.get_title().startswith("49.7% unsafe, 49.7% over-cautious")  # 80 rows of 161 each


def test_admitting_anything_where_the_reference_admits_nothing_is_unsafe():
    over = {"need": (6.4, 7), "stock": None}
    assert (
        plots.difference_map(ByHand(Cover(), -9), exact(Cover()), over=over).get_title().startswith("100% u")
    )
    assert "100% over" in plots.difference_map(exact(Cover()), ByHand(Cover(), -9), over=over).get_title()
    assert plots.difference_map(ByHand(Cover()), exact(Cover())).get_title().startswith("0% unsafe, 0% over")


def test_difference_with_several_controls_and_with_a_control_as_an_axis():
    _, stock, gap = cells(
        plots.difference_map(Tilted(Pair()), exact(Pair()), over={"need": (2, 3), "stock": None})
    )
    assert np.abs(gap - 100 * (stock - 1) / 12).max() <= 200 / 64  # a stratum at either end
    ax = plots.difference_map(ByHand(Pair(), -1), exact(Pair()), over=["need", "cover"])
    need, cover, kind = cells(ax)
    assert np.array_equal(kind == 1, (need - cover + EDGE - 1 > 0) & (need - cover + EDGE - 2 <= 0))


@pytest.mark.parametrize("source", [Cover(), exact(Cover())], ids=["simulated", "known"])
def test_true_risk_and_its_contour(source):
    ax = plots.risk_map(source, at={"cover": 2})
    need, stock, percent = cells(ax)
    truth = norm.sf(2 + stock - need)
    assert (np.abs(percent / 100 - truth) <= 0.0025 + 4 * np.sqrt(truth / 256)).all()
    need, stock = line(ax.collections[1])
    assert np.abs(need - stock + EDGE - 2).max() < 0.1 and keys(ax)[0].startswith("p = 5%")


def test_the_risk_of_a_policy_over_one_state_is_a_curve():
    ax = plots.risk_map(exact(Cover()), policy=lambda n, x: 0 * x[:, 0] + 6, over={"need": (0, 4)})
    need, percent = ax.lines[0].get_xydata().T
    assert np.allclose(percent, 100 * norm.sf(7 - need)) and ax.get_ylim()[1] > 5


def test_a_policy_at_exactly_p_is_not_marked_above_it():
    def policy(n, x, bolder=0.0):
        return x[:, 0] - x[:, 2] + EDGE - bolder

    over = {"need": (2, 3), "stock": None}
    assert "above p" not in keys(plots.risk_map(exact(Cover()), policy=policy, over=over))
    options = {"over": over, "budget": 5_000_000}
    assert "above p" not in keys(plots.risk_map(Cover(), policy=policy, **options))
    assert "above p" in keys(plots.risk_map(Cover(), policy=lambda n, x: policy(n, x, 0.5), **options))
    with pytest.raises(rmcpc.InputError, match="raise budget"):
        plots.risk_map(Cover(), budget=1_000)


def test_a_grid_has_one_scale_and_names_what_varies():
    sets = {"exact": exact(Cover()), "$bold": ByHand(Cover(), -1)}
    panels = plots.admissibility_grid(sets, over={"need": (-2, 2), "stock": None}, at={"season": [0, 1]})
    figure = panels[0, 0].figure
    assert panels.shape == (2, 2) and len(figure.axes) == 5 and len(figure.legends) == 1
    for ax, most in zip(panels.flat, np.array([2, 3, 1, 2]) + EDGE, strict=True):
        assert cells(ax)[2].max() == pytest.approx(most)
        assert ax.collections[0].get_clim() == pytest.approx((1, 3 + EDGE))
    assert panels[1, 1].get_title() == r"\$bold, season = 1" and figure.get_suptitle() == "step 0"


def test_a_grid_over_steps_of_differences():
    class Drifting(ByHand):
        def score(self, n, x, u):
            return super().score(n, x, u) + (n - 1) / 2

    over = {"need": (3, 3.3), "stock": None}
    panels = plots.admissibility_grid(Drifting(Cover()), range(3), reference=exact(Cover()), over=over)
    assert [cells(ax)[2].mean() for ax in panels.flat] == pytest.approx([-0.5, 0, 0.5])
    assert np.ravel([ax.collections[0].get_clim() for ax in panels.flat]) == pytest.approx([-0.5, 0.5] * 3)
    for n in (0, [], [0] * 37):
        with pytest.raises(rmcpc.InputError, match="a grid has 1 to 36 panels"):
            plots.admissibility_grid(exact(Cover()), n)


def test_visited_states_are_overlaid_without_moving_the_map():
    report = rmcpc.evaluate(Cover(), lambda n, x: 0 * x[:, 0], 50, seed=0, record=True)
    ax = plots.admissibility_map(exact(Cover()), over={"need": (0, 1), "stock": None}, visited=report)
    assert sorted(ax.lines[0].get_xdata()) == sorted(report.paths.states[:, :-1, 0].ravel())
    assert ax.get_xlim() == pytest.approx((0, 1), abs=0.001)


def test_the_region_of_two_controls_marks_the_policys_choice():
    class Solved:
        admissible = exact(Pair())

        def __call__(self, n, x):
            return np.column_stack([x[:, 0] + 1, x[:, 2] / 4])

    ax = plots.admissible_region(Solved(), at={"need": 3})
    cover, _, admitted = cells(ax)
    assert np.array_equal(admitted, cover >= 2 + EDGE)
    assert ax.lines[0].get_xydata().tolist() == [[4, 0.25]]
    assert keys(ax) == ["admissible", "too risky", "chosen"]
    with pytest.raises(rmcpc.InputError, match="two controls"):
        plots.admissible_region(exact(Cover()))


def test_a_set_that_only_admits_serves_in_every_map():
    bare = SimpleNamespace(problem=Cover(), admits=ByHand(Cover()).admits)
    assert plots.difference_map(bare, exact(Cover())).get_title().startswith("0% unsafe, 0% over")
    for ax in (plots.boundaries({"bare": bare}), plots.probability_contours(bare)):
        need, stock = line(ax.collections[0])
        assert np.abs(need - stock + EDGE).max() < 10 / 160
    with pytest.raises(rmcpc.InputError, match="same states and controls"):
        plots.boundaries({"bare": bare}, reference=exact(Pair()))
