"""The one style: sizes, files, colours, and the user's own settings."""

import re

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.spatial.distance import pdist

import rmcpc
from rmcpc import plots
from rmcpc.admissible import Adaptive, Logistic
from rmcpc.plots.style import looks

RESULTS = {"a": {"cost": 1, "cost_se": 0.1, "w_rlzd": 0.01}, "b": {"cost": 2, "cost_se": 0.1, "w_rlzd": 0}}
OKABE_ITO = ["#000000", "#E69F00", "#56B4E9", "#009E73", "#F0E442", "#0072B2", "#D55E00", "#CC79A7"]
# Viénot, Brettel and Mollon (1999): what protanopes and deuteranopes see, in linear RGB.
DICHROMATS = (
    [[0.11238, 0.88762, 0], [0.11238, 0.88762, 0], [0.00401, -0.00401, 1]],
    [[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]],
)


def test_the_users_settings_and_figures_keep_their_style(tmp_path):
    with mpl.rc_context({"font.size": 13}):
        theirs = plt.subplots()[1]
        before = dict(mpl.rcParams)
        ours = plots.cost_against_risk(RESULTS)
        plots.cost_against_risk(RESULTS, ax=theirs)
        plots.save_figure(ours, tmp_path / "a.svg")
        with pytest.raises(rmcpc.InputError):
            plots.cost_against_risk({})
        assert dict(mpl.rcParams) == before
    assert {text.get_fontsize() for text in ours.get_xticklabels()} == {7}
    assert theirs.get_legend().texts[0].get_fontsize() == 13


@pytest.mark.parametrize(("width", "millimetres"), [("single", 89), ("double", 183)])
def test_files_are_a_column_wide(tmp_path, width, millimetres):
    figure, ax = plots.subplots(width=width)
    plots.cost_against_risk(RESULTS, ax=ax)
    for name in ("a.png", "a.pdf", "a.svg"):
        plots.save_figure(figure, tmp_path / name)
    with Image.open(tmp_path / "a.png") as image:
        assert image.info["dpi"][0] == pytest.approx(300, abs=0.1)
        assert image.width / 300 * 25.4 == pytest.approx(millimetres, abs=0.5)
    pdf = (tmp_path / "a.pdf").read_bytes()
    points = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1])
    assert points / 72 * 25.4 == pytest.approx(millimetres, abs=0.5)
    assert b"/Type3" not in pdf and b"/FontFile2" in pdf
    assert "<svg" in (tmp_path / "a.svg").read_text("utf-8")


def test_a_legend_stays_on_a_figure_laid_out_afterwards():
    figure, ax = plt.subplots()
    plots.cost_against_risk(RESULTS, ax=ax)
    figure.tight_layout()
    assert 0 < ax.get_legend().get_window_extent().y0 < ax.xaxis.label.get_window_extent().y0


def test_bad_widths_and_formats(tmp_path):
    with pytest.raises(rmcpc.InputError, match="single, double"):
        plots.subplots(width="wide")
    with pytest.raises(rmcpc.InputError, match=r"\.pdf, \.svg or \.png"):
        plots.save_figure(plots.subplots()[0], tmp_path / "a.docx")
    assert not list(tmp_path.iterdir())


def test_an_estimator_looks_the_same_under_any_name_and_in_any_company():
    first = looks({"ours": Adaptive(), "LR": None, "forest": None})
    second = looks({"forest": None, "mine": Logistic(), "Adaptive": None, "GPR": None})
    assert [first[name] for name in ("ours", "LR", "forest")] == [
        second[name] for name in ("Adaptive", "mine", "forest")
    ]


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.sets(st.sampled_from(["LR", "Logistic", "GS"]) | st.text("abc", max_size=3), max_size=15))
def test_no_two_names_look_alike_even_in_grey(names):
    found = looks(names).values()
    assert len({look["linestyle"] for look in found}) == len({look["color"] for look in found}) == len(names)


@pytest.mark.parametrize("vision", DICHROMATS)
def test_the_papers_estimators_differ_to_the_colour_blind_as_much_as_okabe_and_itos_colours(vision):
    def least_distance(colours):
        seen = np.clip(mpl.colors.to_rgba_array(colours)[:, :3] ** 2.2 @ np.transpose(vision), 0, 1)
        return pdist(seen ** (1 / 2.2)).min()

    ours = looks(["Adaptive", "GS", "LR", "GPR", "PF", "QR", "EP", "CTE", "SVM"]).values()
    assert least_distance([look["color"] for look in ours]) >= least_distance(OKABE_ITO)
