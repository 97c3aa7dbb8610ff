"""Generated files in the layouts of real exports, against the mean power that each was generated with."""

import json
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pytest

from rmcpc.cli import main
from rmcpc.data import read_series

REGISTERS = "--where 'Register=Offtake Day' --where 'Register=Offtake Night'"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with zipfile.ZipFile(Path(__file__).with_name("generated_meters.zip")) as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("meters"))
    return folder


@pytest.fixture
def run(folder, monkeypatch, capsys):
    def run(command):
        monkeypatch.chdir(folder)
        with pytest.raises(SystemExit):
            main([*shlex.split(command), "--json"])
        return capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("arguments", "kilowatts"),
    [
        ("unit-in-notes-a.toml", 0.8947),
        ("unit-in-rows-a.csv -c Value --where 'Type=Import (kWh)'", 0.9767),
        ("unit-camel-case-a.csv", 1.0181),
        ("unit-absent-a.csv --unit kWh", 0.4007),
        ("coarse-column-a.csv -c Hourly", 0.9826),
        (f"two-registers-a.csv -c Volume {REGISTERS}", 1.4238),
        ("on-change-power-a.csv --unit W --step 1", 0.5492),
        ("offset-stamps-a.toml", 2.2951),
        ("tariff-columns-a.toml", 0.9986),
        ("night-blanks-a.csv --blanks zero", 0.6646),
        ("nem12-a.csv -c E1", 0.9968),
        ("stamps-across-a.csv -c sensor.grid_in", 1.0300),
        ("no-dates-a.csv -c Demand --unit kW --year 2023 --step 1", 19.895),
    ],
)
def test_the_calibrated_mean(run, arguments, kilowatts):
    fit = json.loads(run(f"calibrate {arguments}").out)
    assert np.mean(fit["mean"]) * {"W": 1e-3, "kW": 1}[fit["unit"]] == pytest.approx(kilowatts, rel=2e-4)


def test_a_fit_in_watts_says_so(folder, capsys):
    with pytest.raises(SystemExit):
        main(["calibrate", str(folder / "on-change-power-a.csv"), "--unit", "W", "--step", "1"])
    assert "W (0.5492 kW); the fit is in W" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:the counter")
@pytest.mark.parametrize(
    ("file", "options", "kilowatts"),
    [
        ("uneven-counter-a.csv", {"kind": "counter", "unit": "kWh"}, 1.0259),
        ("daily-counter-a.txt", {"kind": "counter"}, 9.093),
        ("stamp-form-a.csv", {"column": "value", "unit": "W"}, 1.0037),
        ("packed-a.zip", {}, 1.0207),
    ],
)
def test_the_mean_over_time(folder, file, options, kilowatts):
    power = read_series(folder / file, to="kW", **options)
    seconds = power.index.to_series().diff().shift(-1).ffill().dt.total_seconds()[power.notna()]
    assert np.average(power.dropna(), weights=seconds) == pytest.approx(kilowatts, rel=2e-4)


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("unit-absent-a.toml", "warning: 'value' names no unit"),
        ("daily-counter-a.txt", "--kind counter"),
        (
            "mixed-sensors-a.csv",
            "'sensor_id' holds several series, 'sensor.house_power', 'sensor.roof_power'",
        ),
        ("night-blanks-a.csv", "--blanks zero"),
    ],
)
def test_what_a_file_leaves_open_is_said(run, file, words):
    assert words in run(f"calibrate {file}").err


def test_inspect_reads_json_and_its_unit(run, folder):
    records = json.loads((folder / "json-a.json").read_text())["energy"]["values"]
    (column,) = json.loads(run("inspect json-a.json").out)["columns"]
    assert column["mean_kw"] == pytest.approx(np.mean([each["value"] for each in records]) / 1000)
