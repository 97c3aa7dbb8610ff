import os
import threading
import warnings
from contextlib import closing

import numba
import pytest

import rmcpc
from rmcpc.cli import main, second_core
from rmcpc.cli.second_core import SecondCore
from rmcpc.emulation import table_search
from rmcpc.numerics import trust_region

SOLVE = "solve microgrid --set n_steps=12 --paths 100 --seed 0 --no-verify --out"


@pytest.fixture(scope="module")
def policy():
    return rmcpc.solve(rmcpc.problems.Microgrid(n_steps=4), seed=0, verify=False)


@pytest.fixture
def other(monkeypatch):
    monkeypatch.setattr(second_core, "has_spare_core", lambda: True)
    with closing(SecondCore(wanted=True)) as started:
        yield started
    assert started.process.returncode is not None


def test_work_is_done_elsewhere_whatever_it_prints_and_its_warnings_come_back(other):
    def work():
        print("noise")
        warnings.warn("mind", stacklevel=1)
        return os.getpid()

    with pytest.warns(UserWarning, match="mind"):
        assert other.start(work)() == other.process.pid


def test_work_is_done_here_if_it_cannot_be_sent_or_the_process_dies(other):
    lock = threading.Lock()
    assert other.start(lambda: lock and os.getpid())() == os.getpid()
    other.process.kill()
    assert other.start(os.getpid)() == os.getpid()


def test_the_figures_are_the_same_with_and_without_it(tmp_path, monkeypatch):
    def figures(spare):
        monkeypatch.setattr(second_core, "has_spare_core", lambda: spare)
        out = tmp_path / str(spare)
        with pytest.raises(SystemExit, match="0"):
            main([*SOLVE.split(), str(out)])
        return {path.name: path.read_bytes() for path in out.glob("*.png")}

    alone = figures(False)
    assert len(alone) == 3
    assert figures(True) == alone


@pytest.mark.parametrize(
    ("module", "name"),
    [(table_search, "_scan_points"), (table_search, "_scan_ranges"), (trust_region, "_propose")],
)
def test_what_is_compiled_ahead_is_what_a_policy_needs(monkeypatch, policy, module, name):
    loop, types = getattr(module, name), []
    monkeypatch.setattr(module, name, lambda *given: types.append(numba.typeof(given)) or loop(*given))
    policy(0, [[1.0, 0.0, 0]]), policy.admissible.least_control(0, [[3.0, 0.0, 0]])
    needed = set(types)
    types.clear()
    module.compile_ahead()
    assert set(types) == needed != set()
