"""Time and memory of reading a file, and one ten times its size, for each way that the reader takes."""

import gzip
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import rmcpc
from studies.benchmarks.stopwatch import least_seconds
from studies.harness import Study

USUAL_ROWS = 17_520  # a year of half hours


def on_change(frame: pd.DataFrame) -> bytes:
    late = np.random.default_rng(0).integers(0, 1799, len(frame))
    return frame.assign(time=frame["time"] + pd.to_timedelta(late, unit="s")).to_csv(index=False).encode()


def labelled(frame: pd.DataFrame) -> bytes:
    tariff = np.where(frame["time"].dt.hour < 7, "night", "day")
    frame = frame.rename(columns={"kWh": "value"}).assign(tariff=tariff, unit="kWh")
    return frame.to_csv(index=False, sep=";", decimal=",").encode()


FORMS: dict[str, Callable[[pd.DataFrame], bytes]] = {
    "CSV": lambda frame: frame.to_csv(index=False).encode(),
    "CSV in gzip": lambda frame: gzip.compress(frame.to_csv(index=False).encode(), 1),
    "CSV with labels and a column of units": labelled,
    "CSV with uneven stamps": on_change,
    "JSON": lambda frame: frame.to_json(orient="records", date_format="iso").encode(),
}


def cost(path: Path) -> tuple[float, float]:
    """CPU seconds, and peak megabytes."""
    read = partial(rmcpc.data.read_series, path, to="kW")
    seconds = least_seconds(read)[0]
    tracemalloc.start()
    read()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def run(study: Study) -> None:
    usual, rows = 200 if study.quick else USUAL_ROWS, []
    times = pd.date_range("2015-01-01", periods=10 * usual, freq="30min")
    frame = pd.DataFrame(
        {"time": times, "kWh": np.random.default_rng(study.seed).random(len(times)).round(4)}
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, form in FORMS.items():
            path, costs = Path(folder, "data"), []
            for size in (usual, 10 * usual):
                path.write_bytes(form(frame[:size]))
                costs.append(cost(path))
            rows.append((name, *costs[0], *np.divide(costs[1], costs[0])))
    columns = ["file", "CPU s", "peak MB", "times the CPU, for 10 times the rows", "times the memory"]
    note = f"`read_series` on generated files of {usual:,} rows. Memory is what Python and NumPy allocate."
    study.table(pd.DataFrame(rows, columns=columns), note)
