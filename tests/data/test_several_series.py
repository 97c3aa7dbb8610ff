"""Series that share a column are named, and never merged silently."""

import numpy as np
import pandas as pd
import pytest

from rmcpc import InputError
from rmcpc.data import DataWarning, read_series

pytestmark = pytest.mark.filterwarnings("error")

INDEX = pd.date_range("2024-10-25", periods=96, freq="h")
RANDOM = np.random.default_rng(0)
VALUES = RANDOM.integers(1, 900, 96)
BY_DAY = (INDEX.hour >= 7) & (INDEX.hour < 22)


def rows(labels, index=INDEX, values=VALUES):
    labels = np.broadcast_to(labels, len(index))
    return [
        f"{label};{time:%Y-%m-%d %X};{value}"
        for label, time, value in zip(labels, index, values, strict=False)
    ]


OTHERS = {
    "half a minute later": INDEX + pd.Timedelta("30s"),
    "half a step later": INDEX + pd.Timedelta("30min"),
    "seldom": INDEX[::12] + pd.Timedelta("7min"),
    "at random": INDEX + pd.to_timedelta(RANDOM.integers(1, 3599, 96), unit="s"),
    "at the same times": INDEX,
}


@pytest.mark.parametrize("other", OTHERS.values(), ids=OTHERS)
@pytest.mark.parametrize(("name", "one", "two"), [("Quelle", "Haus", "Dach"), ("metadata_id", 17, 18)])
def test_two_sensors_are_named(write, other, name, one, two):
    path = write([f"{name};t;W", *rows(one), *rows(two, other, VALUES[::-1])])
    with pytest.raises(InputError, match=f"'{name}' holds several series, '{one}', '{two}'.*where="):
        read_series(path)
    np.testing.assert_array_equal(read_series(path, where={name: one}), VALUES)


def test_imports_and_exports_that_take_turns_are_not_one_series(write):
    with pytest.raises(InputError, match="'Bezug', 'Einspeisung'"):
        read_series(write(["Art;t;W", *rows(np.where(BY_DAY, "Einspeisung", "Bezug"))]))


LABELS = {
    "tariffs": np.where(BY_DAY, "HP", "HC"),
    "flags": RANDOM.choice(["R", "E"], 96),
    "weekdays": INDEX.day_name(),
    "hours": INDEX.strftime("slot %H"),
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_of_one_series(write, labels):
    np.testing.assert_array_equal(read_series(write(["x;t;W", *rows(labels)])), VALUES)


def test_a_change_of_meter_is_pointed_out(write):
    with pytest.warns(DataWarning, match="'old', 'new' in 'Meter'"):
        read_series(write(["Meter;t;W", *rows(np.repeat(["old", "new"], 48))]))


def test_registers_that_are_chosen_together_across_a_clock_change(write):
    index = pd.date_range("2024-10-25", periods=96, freq="h", tz="Europe/Brussels")
    registers = rows("1.8.1", index, VALUES * BY_DAY) + rows("1.8.2", index, VALUES * ~BY_DAY)
    path = write(["Register;t;Wh", *registers, *rows("2.8.0", index)])
    np.testing.assert_array_equal(read_series(path, where={"Register": ["1.8.1", "1.8.2"]}), VALUES)
    with pytest.raises(InputError, match="duplicates='sum'"):
        read_series(path, where={"Register": ["1.8.1", "2.8.0"]})
    np.testing.assert_array_equal(read_series(path, duplicates="sum"), 2 * VALUES)
    with pytest.raises(InputError, match="no row has '1.8.3'"):
        read_series(path, where={"Register": ["1.8.1", "1.8.3"]})


def test_sensors_in_their_own_columns_of_an_uneven_log(write):
    times = INDEX[0] + pd.to_timedelta(np.cumsum(RANDOM.integers(5, 900, 200)), unit="s")
    first = RANDOM.random(200) < 0.5
    lines = [f"{time};{'4;' if mine else ';9'}" for time, mine in zip(times, first, strict=True)]
    assert read_series(write(["t;a;b", *lines]), "a").to_dict() == dict.fromkeys(times[first], 4)
