"""Whatever a user's text holds, it comes out of a table as the same text."""

import math
import re
from html.parser import HTMLParser

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rmcpc
from rmcpc.runtime.markup import frame_cells, html_table, latex_table, latex_text, with_error

HOSTILE = "<script>a & b_1 100%</script>"
TEXTS = st.text("a1 <>&\"'/\\{}$%#_^~[]*|±λ", min_size=1).map(str.split).map(" ".join).filter(bool)


def read(html):
    """The tags, and the texts between them."""
    parser, tags, texts = HTMLParser(), set(), []
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(html)
    assert tags <= {"table", "caption", "b", "thead", "tbody", "tfoot", "tr", "th", "td"}
    return [text for text in texts if text.strip()]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(TEXTS)
def test_text_stays_text(text):
    assert read(html_table([[text], [text]], title=text, note=text)) == [text] * 4
    allowed = r"\\[&%$#_{}]|\\text[a-z]+\{\}|\$\\(pm|lambda)\$|^\{\}"
    assert not set(re.sub(allowed, "", latex_text(text))) & set("\\{}$%#_^~&<>|±λ")
    assert not latex_text(text).startswith(("[", "*"))


def test_a_booktabs_table():
    frame = pd.DataFrame(
        {"R&D": ["a_1", "b\n\nc"], "cost": [-1.2345, math.nan], "cost_se": 0.05, "w": [0.015, 0]}
    )
    assert latex_table(frame_cells(frame, percent=["w"]), caption="5%", label="tab:a").splitlines() == [
        r"\begin{table}",
        r"\centering",
        r"\caption{5\%}",
        r"\label{tab:a}",
        r"\begin{tabular}{lrr}",
        r"\toprule",
        r"R\&D & cost & w (\%) \\",
        r"\midrule",
        r"a\_1 & $-$1.234 $\pm$ 0.050 & 1.5 \\",
        r"b c &  & 0 \\",
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    with pytest.raises(rmcpc.InputError, match="label"):
        latex_table([["a"]], label=r"x}\input{y")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (25.5409, 0.1166, "25.54 ± 0.12"),
        (-356714.1, 95.1, "-356,714 ± 95"),
        (6.0, 0.0, "6"),
        (1.5, math.nan, "1.5"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert with_error(value, error) == text


def test_a_long_table_says_what_it_leaves_out():
    assert read(html_table([["n"], *([n] for n in range(250))]))[-2:] == ["199", "and 50 more rows"]


class Named(rmcpc.Problem):
    n_steps, noise_dim, initial_state, period = 2, 1, [0.0], 1
    p = {HOSTILE: 0.1}
    states = {HOSTILE: rmcpc.Interval(0, 1, HOSTILE)}
    controls = {"u": rmcpc.Interval(0, 3)}

    def step(self, n, x, u, z):
        return rmcpc.Step(x, u[:, 0], z[:, 0] - u[:, 0])


def test_problems_policies_and_results_show_themselves(tmp_path):
    problem = Named()
    policy = rmcpc.solve(problem, seed=0)
    comparison = rmcpc.compare(problem, {HOSTILE: policy}, 50, seed=0)
    audit = rmcpc.audit(problem, policy, 50, seed=0, decisions=2)
    for shown in (problem, comparison, audit):
        assert any(HOSTILE in text for text in read(shown._repr_html_()))
    for shown in (policy, policy.admissible, audit.report):
        assert any("seed 0" in text for text in read(shown._repr_html_()))
    assert (
        r"a \& b\_1 100\%"
        in comparison.to_latex(tmp_path / "a.tex")
        == (tmp_path / "a.tex").read_text("utf-8")
    )


def test_a_half_written_problem_shows_what_it_has():
    class Draft(rmcpc.Problem):
        n_steps = 3

    assert read(Draft()._repr_html_()) == ["Draft", "steps", "3", "p", "no constraint"]
