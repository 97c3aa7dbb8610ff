"""Each message's advice is followed as written: in Python, on the command line, and in a site file."""

import ast
import json
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

from rmcpc import InputError
from rmcpc.cli import main
from rmcpc.data import DataWarning, read_series, read_site

INDEX = pd.date_range("2024-02-01", periods=96, freq="h")
# Each day has a mean of 1.5 kW, and nothing at night.
POWER = np.concatenate(
    [np.r_[[0] * 6, np.random.default_rng(n).permutation([1, 5, 2, 4] * 3), [0] * 6] for n in range(4)]
)
SITE = '[battery]\ncapacity = 5\n[generator]\nmax_output = 8\n[load]\nfile = "meter.csv"\n'


def table(header="t;kW", stamp=str, cell=str, values=POWER):
    return [header, *(f"{stamp(time)};{cell(value)}" for time, value in zip(INDEX, values, strict=True))]


FAULTS = {
    "unit": table("t;Load"),
    "dayfirst": table(stamp=lambda t: f"{t:%d/%m/%Y %H:%M}"),
    "decimal": table(cell=lambda v: v and f"{v}.000"),
    "missing": [*table(), "2024-02-05 00:00;it's off"],
    "blanks": table(cell=lambda v: v or ""),
    "kind": table("t;kWh", values=100 + np.cumsum(POWER) - POWER) + ["2024-02-05 00:00;244"],
    "stamps": table(stamp=lambda t: t + pd.Timedelta("1h")),
    "duplicates": [*table(), f"{INDEX[9]};77"],
    "where": [*table("t;kW;Zähler", cell='{};Süd "1"'.format), *table(cell="9;Nord".format)[1:]],
    "separator": [f"{t.isoformat()} {v},0" for t, v in zip(INDEX, POWER, strict=True)],
    "sheet": [
        json.dumps(
            {key: [{"t": str(t), "kW": int(v)} for t, v in zip(INDEX, POWER, strict=True)] for key in "ab"}
        )
    ],
    "year": ["kW", *map(str, np.resize(POWER, 8760))],
    "step": ["kW", *map(str, POWER)],
}


def complaint(read):
    """The result, or else the first error or warning."""
    try:
        with warnings.catch_warnings(action="error", category=DataWarning):
            return read(), ""
    except (InputError, DataWarning) as error:
        return None, str(error)


def in_python(path, advice, capsys):
    options = dict(re.findall(r"(\w+)=(.*)", "\n".join(advice)))
    mean, message = complaint(
        lambda: read_series(path, to="kW", **{k: ast.literal_eval(v) for k, v in options.items()}).mean()
    )
    return mean, re.findall(r"(\w+=.*?)(?: or \w+=| \(--)", message)


def on_the_command_line(path, advice, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["calibrate", str(path), "--json", *shlex.split(" ".join(advice))])
    out, message = capsys.readouterr()
    return stop.value.code or np.mean(json.loads(out)["mean"]), re.findall(r"\((--.*?)(?: or --|\))", message)


def in_a_site_file(path, advice, capsys):
    (site := path.with_name("site.toml")).write_text(SITE + "\n".join(advice), encoding="utf-8")
    mean, message = complaint(lambda: read_site(site).net_demand.mean())
    assert "(--" not in message
    return mean, re.findall(r"(\w+ = .*?)(?: or .*)? in the site file", message)


NOT_MEASURED = {
    "an error code": [*table(), "2024-02-05 00:00;65535"],
    "an outage as zeros": table(values=1 + POWER / 3)
    + [f"{time + pd.Timedelta(days=4)};0" for time in INDEX[:30]],
    "zeros flagged as missing": [*table("t;kW;Quality", cell="{};Actual".format)]
    + [f"2024-02-05 {hour:02}:00;0;Missing" for hour in range(8, 18)],
}


@pytest.mark.parametrize("read", [in_python, on_the_command_line, in_a_site_file])
@pytest.mark.parametrize("fault", NOT_MEASURED)
def test_values_that_were_not_measured_are_pointed_out(write, capsys, read, fault):
    path = write(NOT_MEASURED[fault])
    _, advice = read(path, [], capsys)
    assert advice and read(path, advice[:1], capsys)[0] == pytest.approx(1.5, rel=0.011)


@pytest.mark.parametrize("read", [in_python, on_the_command_line, in_a_site_file])
@pytest.mark.parametrize("option", FAULTS)
def test_advice_leads_to_the_right_mean(write, capsys, read, option):
    path, followed = write(FAULTS[option]), []
    for _ in range(3):
        mean, advice = read(path, followed, capsys)
        if not advice:
            break
        followed.append(advice[0])
    assert option in " ".join(followed) and mean == pytest.approx(1.5, rel=0.011)
