"""The studies of lookaheads, with --quick."""

import pandas as pd
import pytest

from rmcpc.emulation.backward import regression
from studies.__main__ import main

pytestmark = pytest.mark.filterwarnings("ignore::rmcpc.FitWarning")


@pytest.fixture
def quick(tmp_path, monkeypatch, drawn):
    monkeypatch.delenv("RMCPC_DATA", raising=False)

    def run(name, table=None):
        assert (
            main(
                [name, "--quick", "--n-jobs", "1", "--out", str(tmp_path), "--cache", str(tmp_path / "runs")]
            )
            == 0
        )
        if name.startswith("cfa"):
            assert name in drawn
        return pd.read_csv(tmp_path / f"{table or name}.csv")

    return run


def test_noise_lowers_the_best_constant(quick):
    noisy = quick("cfa_constant").query("forecast_error >= 0.2")
    assert (noisy.best_theta < 1).all() and (noisy.gain > 3 * noisy.gain_se).all()


def test_one_is_best_only_with_perfect_forecasts(quick):
    peaks = quick("cfa_coordinates").set_index("forecast_error")
    assert list(peaks.loc[0.0].theta) == [1, 1]
    assert (peaks.loc[0.2].theta < 1).all()


def test_surfaces(quick):
    assert (quick("cfa_surfaces").gain.head(2) > 0).all()


@pytest.mark.slow
def test_searches_improve_on_a_bad_start(quick):
    assert quick("cfa_methods").gain.median() > -8_000  # The start loses about 16,000.
    assert quick("cfa_sang").gain.max() > 0


def test_forecasts_are_labelled_as_generated_without_data(quick):
    table = quick("cfa_forecasts")
    assert list(table.errors) == ["generated"]
    assert table["mean"][0] == pytest.approx(0, abs=2)


def test_forecasts_without_data_keep_the_results_made_with_it(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("RMCPC_DATA", raising=False)
    (tmp_path / "cfa_forecasts.csv").write_text("errors,gain\nCAISO,1\n")
    assert main(["cfa_forecasts", "--quick", "--out", str(tmp_path), "--cache", str(tmp_path)]) == 2
    assert "caiso_wind.csv" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["errors,gain\nCAISO,1\n"]


def test_benchmark(quick):
    table = quick("benchmark_storage")
    assert (table[table.measure.str.contains("gap")].value < 1e-6).sum() == 2


def test_families(quick, monkeypatch):
    monkeypatch.setattr(regression, "SEARCHED_IN_ALL", 1)
    table = quick("families", "families_microgrid")
    assert list(table.promise) == ["each step"] * 2
    assert (table.breach_rate < 0.01).all()
