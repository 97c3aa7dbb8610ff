import csv
import io

import numpy as np
import pytest

import rmcpc


class Drift(rmcpc.Problem):
    """Each step costs u + z, and fails when z is above u."""

    n_steps, noise_dim, p = 4, 1, 0.05
    states = {"level": rmcpc.Interval(-1, 1)}
    controls = {"push": rmcpc.Interval(0, 5)}
    initial_state = [0.0]

    def step(self, n, x, u, z):
        return rmcpc.Step(x, u[:, 0] * (1 + 0.1 * z[:, 0]) + z[:, 0], z[:, 0] - u[:, 0])


def constant(value):
    return lambda n, x: np.full((len(x), 1), value)


def test_paired_difference_matches_the_closed_form():
    result = rmcpc.compare(Drift(), {"low": constant(1.0), "high": constant(3.0)}, n_paths=10_000, seed=0)
    gap = result.difference("high")
    assert gap.se == pytest.approx(0.4 / 100, rel=0.05)  # A path's difference is 8 + 0.2 Σz.
    assert gap.mean == pytest.approx(8, abs=4 * gap.se)
    assert result.difference("low", "high").mean == -gap.mean
    frame = result.to_frame()
    assert frame.loc["high", "difference_se"] == gap.se < frame.loc["high", "cost_se"] / 5
    assert frame.loc["low", "violation_rate"] == pytest.approx(
        0.15866, abs=4 * frame.loc["low", "violation_se"]
    )


def test_paths_are_common_without_a_seed_and_are_those_of_evaluate():
    result = rmcpc.compare(Drift(), {"a": constant(1.0), "b": constant(1.0)}, n_paths=50)
    assert result.difference("b") == (0, 0)
    assert rmcpc.evaluate(Drift(), constant(1.0), 50, result.seed).cost == result["a"].cost


def test_replayed_noise_and_a_chosen_baseline():
    policies = {"a": constant(1.0), "b": constant(2.0)}
    result = rmcpc.compare(Drift(), policies, noise=np.zeros((3, 4, 1)), baseline="b")
    assert result.to_frame()["difference"].tolist() == [-4, 0]
    assert result.seed is None and "replayed" in repr(result)


def test_names_stay_text_in_files(tmp_path):
    names = ["=1+1", "a|b\n<i>c</i>"]
    result = rmcpc.compare(Drift(), dict.fromkeys(names, constant(1.0)), n_paths=10, seed=0)
    text = result.to_csv(tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == text
    assert [row["policy"] for row in csv.DictReader(io.StringIO(text))] == ["'=1+1", names[1]]
    lines = result.to_markdown().splitlines()
    assert len(lines) == 4 and lines[3].startswith(r"| a\|b \<i\>c\</i\> |")


def test_an_unmet_constraint_is_warned_of_by_name():
    class Stuck:
        __call__ = staticmethod(constant(5.0))

        def decide(self, n, x):
            return rmcpc.Decision(self(n, x), np.ones(len(x), dtype=bool))

    with pytest.warns(rmcpc.ConstraintWarning, match="'stuck' could not meet the constraint in 100%"):
        rmcpc.compare(Drift(), {"stuck": Stuck()}, n_paths=5)


@pytest.mark.parametrize(
    ("policies", "options", "message"),
    [
        ({}, {}, "non-empty dict"),
        ([constant(1.0)], {}, "non-empty dict"),
        ({1: constant(1.0)}, {}, "must be a string"),
        ({"a": 3}, {}, "'a' must be a callable"),
        ({"a": constant(1.0)}, {"baseline": "b"}, "baseline must be one of a"),
        ({"wild": constant(9.0)}, {}, "'wild'.*push = 9"),
    ],
)
def test_bad_input(policies, options, message):
    with pytest.raises(rmcpc.InputError, match=message):
        rmcpc.compare(Drift(), policies, n_paths=5, **options)
