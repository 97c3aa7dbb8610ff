"""Real exports, against answers worked out independently of this reader."""

import numpy as np
import pytest

from rmcpc import InputError
from rmcpc.data import calibrate, read_series

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("file", "column", "rows", "minutes", "mean"),
    [
        ("ouessant_2016", "Load", 8760, 60, 773.3994),
        ("ouessant_2016", "Ppv1k", 8760, 60, 118.2561),
        ("ausgrid_c12_long", "GC", 17568, 30, 0.676044),
        ("ausgrid_c12_long", "GG", 17568, 30, 0.147587),
        ("ausgrid_c12_load_wide", None, 17568, 30, 0.676044),
        ("caiso_wind", 1, 17520, 60, 1152.7367),
        ("caiso_wind", 2, 17520, 60, 1046.7454),
        ("rts_wind_day_ahead", "309_WIND_1", 8784, 60, 41.6920),
        ("rts_wind_real_time", "309_WIND_1", 29464, 5, 58.2021),
        ("entsoe_prices_pl_2022", None, 8760, 60, 166.7197),
        ("smard_prices_2024", "Deutschland/Luxemburg", 7428, 60, 72.4277),
    ],
)
def test_rows_steps_and_means(measured_data, file, column, rows, minutes, mean):
    series = read_series(measured_data / f"{file}.csv", column)
    assert len(series) == series.count() == rows
    assert set((series.index[1:] - series.index[:-1]).total_seconds()) == {60 * minutes}
    assert series.mean() == pytest.approx(mean, rel=4e-6)


def test_counters(measured_data):
    path = measured_data / "opsd_residential4.csv"
    pv, bought, sold = (read_series(path, name, kind="counter") for name in ("pv", "import", "export"))
    assert len(pv) == 7650
    assert pv.mean() == pytest.approx(1.192104, abs=1e-6)
    assert (bought - sold + pv).mean() == pytest.approx(0.697356, abs=1e-6)
    with pytest.raises(InputError, match="counter"):
        read_series(path, "pv")


def test_solar_is_still_at_night(measured_data):
    process = calibrate(read_series(measured_data / "ouessant_2016.csv", "Ppv1k"))
    assert np.count_nonzero(process.mean == 0) == np.count_nonzero(process.volatility == 0) == 9
