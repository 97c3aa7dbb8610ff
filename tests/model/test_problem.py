import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rmcpc
from rmcpc import Finite, InputError, Interval, Step
from rmcpc.discretisation.partition import Layout
from rmcpc.discretisation.repeated_steps import find_repeats
from rmcpc.problems import Microgrid
from rmcpc.runtime.files import replacing, spreadsheet_text, write_text
from studies.references.known_answers import Stock


def altered(**changes):
    return type("Altered", (Stock,), changes)()


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"p": 1.5}, "p must .* got 1.5"),
        ({"p": 0}, "p must .* got 0"),
        ({"p": "5%"}, "p must .* got '5%'"),
        ({"n_steps": 0}, "n_steps"),
        ({"controls": {}}, "controls must be a non-empty"),
        ({"controls": {"order": (0, 10)}}, r"controls\['order'\]"),
        ({"initial_state": [99.0]}, "stock = 99"),
        ({"initial_state": [0.0, 1.0]}, "initial_state needs one value"),
        ({"step": lambda s, n, x, u, z: Step(x[:, 0], u[:, 0], u[:, 0])}, "state of shape"),
        ({"step": lambda s, n, x, u, z: Step(x, u, u[:, 0])}, "cost of shape"),
        ({"step": lambda s, n, x, u, z: Step(x, np.where(u[:, 0] > 9, np.nan, 0), u[:, 0])}, "NaN in cost"),
        ({"step": lambda s, n, x, u, z: Step(x, u[:, 0])}, "no excess"),
        ({"step": lambda s, n, x, u, z: (x, u[:, 0])}, "must return rmcpc.Step"),
        ({"terminal_cost": lambda s, x: np.where(x[:, 0] > 0, np.inf, 0)}, "infinite .* positive excess"),
        ({"control_limits": lambda s, n, x: (11, 12)}, "leave no control"),
    ],
)
def test_bad_problems_are_refused_by_name(changes, named):
    with pytest.raises(InputError, match=named):
        rmcpc.solve(altered(**changes), seed=0)


@pytest.mark.parametrize("make", [lambda: Finite([]), lambda: Interval(2, 1), lambda: Interval(0, np.inf)])
def test_empty_and_unbounded_spaces_are_refused(make):
    with pytest.raises(InputError, match="empty|finite"):
        make()


@given(st.integers(1, 90), st.integers(0, 999), st.floats(-130, 130))
def test_a_state_belongs_to_the_cell_of_its_nearest_level(size, seed, value):
    levels = (np.random.default_rng(seed).choice(200, size, replace=False) - 100).tolist()
    layout = Layout(altered(states={"level": Finite(levels)}, initial_state=levels[:1]))
    (cell,) = layout.cell_of(np.array([[value]]))
    assert abs(layout.cells[cell, 0] - value) == pytest.approx(min(abs(level - value) for level in levels))


def test_repeats_are_found_without_being_declared():
    problem = Microgrid.seasonal()
    problem.period = None
    repeats = find_repeats(Layout(problem))
    # Twelve hours of sun give 48 distinct steps, and the night one more.
    assert len(np.unique(repeats.risk[:, 1, 0])) == 49
    assert (repeats.motion[:, :, 0] == repeats.motion[:, :, 1]).all()
    assert (repeats.cost[:, 1, 0] != repeats.cost[:, 1, 1]).all()
    assert not repeats.noisy_cost.any()


def test_a_failed_write_keeps_the_old_file(tmp_path):
    write_text(tmp_path / "kept.txt", "old")
    with pytest.raises(RuntimeError), replacing(tmp_path / "kept.txt") as scratch:
        scratch.write_text("half")
        raise RuntimeError
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept.txt", "old")]


def test_formulas_stay_text():
    assert [spreadsheet_text(text) for text in ("=1+1", "@x", "load")] == ["'=1+1", "'@x", "load"]
