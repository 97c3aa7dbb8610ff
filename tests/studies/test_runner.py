"""The runner, on a copy that holds only small studies of the tests' own."""

import os
import re
import shutil
import string
import subprocess
import sys
from pathlib import Path

import pytest

from studies.__main__ import main, summaries
from studies.catalogue import MINUTES
from studies.harness import Study

ROOT = Path(__file__).parents[2]
SQUARES = '''"""Square some numbers."""
from pathlib import Path
import pandas as pd

def square(value):
    if value == 3 and Path("interrupt").exists():
        raise KeyboardInterrupt
    with open("calls", "a") as calls:
        print(value, file=calls)
    return value**2

def run(study):
    values = study.map(square, [(study.seed + value,) for value in range(1, 5)])
    study.table(pd.DataFrame({"value": values}), "Squares.")
'''


@pytest.fixture
def copy(tmp_path):
    (tmp_path / "studies").mkdir()
    for name in ("__init__.py", "__main__.py", "catalogue.py", "harness.py"):
        shutil.copy(ROOT / "studies" / name, tmp_path / "studies")
    (tmp_path / "studies" / "squares.py").write_text(SQUARES)
    return tmp_path


def command(folder, *arguments):
    """The finished process, and the values that it worked on."""
    (folder / "calls").write_text("")
    done = subprocess.run(
        [sys.executable, "-B", "-m", "studies", *arguments, "--n-jobs", "1"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    return done, [int(value) for value in (folder / "calls").read_text().split()]


def test_with_no_name_it_lists_every_study(capsys):
    assert main([]) == 0
    lines = [
        re.fullmatch(r"(\w+) +(\d+ min|untimed) +(.+)", line) for line in capsys.readouterr().out.splitlines()
    ]
    listed = {line[1]: line[3] for line in lines}
    assert listed == summaries() and set(MINUTES) <= set(listed)
    assert {"budget", *(f"table{n}" for n in range(3, 8)), *(f"figure{n}" for n in range(1, 7))} <= set(
        listed
    )


def test_it_resumes_and_never_reuses_a_stale_run(copy):
    (copy / "interrupt").touch()
    done, calls = command(copy, "squares")
    assert (done.returncode, calls) == (130, [1, 2]) and "resumes" in done.stderr
    assert not (copy / "figures" / "squares.csv").exists()

    (copy / "interrupt").unlink()
    assert command(copy, "squares")[1] == [3, 4]
    assert (copy / "figures" / "squares.csv").read_text().split() == ["value", "1", "4", "9", "16"]

    assert command(copy, "squares", "--seed", "1")[1] == [5]
    assert "python -m studies squares --seed 1" in (copy / "figures" / "squares.md").read_text()

    (copy / "studies" / "squares.py").write_text(SQUARES.replace("value**2", "value**3"))
    assert command(copy, "squares")[1] == [1, 2, 3, 4]
    assert (copy / "figures" / "squares.csv").read_text().split()[-1] == "64"

    (copy / "studies" / "shared.py").write_text("CHANGED = True\n")
    assert command(copy, "squares")[1] == [1, 2, 3, 4]


def test_all_goes_on_past_a_study_that_lacks_something_optional(copy):
    (copy / "studies" / "peer.py").write_text("import a_peer_that_is_not_installed\ndef run(study): ...\n")
    lacking = "from studies.harness import Unavailable\ndef run(study):\n    raise Unavailable('no data')\n"
    (copy / "studies" / "measured.py").write_text(lacking)
    done, calls = command(copy, "all", "--quick")
    assert (done.returncode, calls) == (0, [1, 2, 3, 4])
    assert "skipped peer" in done.stderr and "skipped measured: no data" in done.stderr
    assert (copy / "out" / "quick" / "squares.md").exists() and not (copy / "figures").exists()
    assert command(copy, "measured")[0].returncode == 2


def test_benchmarks_runs_each_benchmark_and_nothing_else(copy):
    (copy / "studies" / "benchmark_cubes.py").write_text(SQUARES.replace("value**2", "value**3"))
    assert command(copy, "benchmarks")[0].returncode == 0
    assert [path.name for path in (copy / "figures").glob("*.csv")] == ["benchmark_cubes.csv"]


def test_a_folder_that_cannot_be_made_is_refused_before_any_run(copy):
    done, calls = command(copy, "squares", "--out", "calls/results")
    assert (done.returncode, calls) == (2, []) and "cannot make the folder" in done.stderr


def test_workers_keep_the_order(tmp_path):
    study = Study("words", tmp_path, n_jobs=2, cache=tmp_path)
    assert study.map(string.capwords, [("one",), ("two",), ("one",)]) == ["One", "Two", "One"]
    assert len(list(tmp_path.iterdir())) == 2
