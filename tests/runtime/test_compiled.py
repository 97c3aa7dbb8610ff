"""Numba's cache, as `compiled` sets it up."""

import errno
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from numba import config
from numba.core.caching import IndexDataCacheFile

import rmcpc
from rmcpc.runtime.compiled import LONGEST_WAIT, compiled

HELPER = "from rmcpc.runtime.compiled import inlined\n@inlined\ndef helper():\n    return {}\n"
LOOP = """from helper import helper
from rmcpc.runtime.compiled import compiled
@compiled
def loop():
    return helper()
"""


def test_a_cached_loop_is_renewed_when_a_helper_in_another_file_changes(tmp_path):
    def answer_and_cache_hits(value):
        (tmp_path / "helper.py").write_text(HELPER.format(value))
        code = "from loop import loop; print(loop(), sum(loop.stats.cache_hits.values()))"
        settings = os.environ | {"PYTHONPATH": str(Path(rmcpc.__file__).parents[1])}
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, env=settings).split()

    (tmp_path / "loop.py").write_text(LOOP)
    assert [answer_and_cache_hits(value) for value in (1, 1, 2)] == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]


def double(x):
    return 2 * x


@pytest.fixture
def cache_hits(tmp_path, monkeypatch):
    """Of a fresh start with the cache in `tmp_path`. The answer must be right either way."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))

    def cache_hits():
        loop = compiled(double)
        assert loop(21) == 42
        return sum(loop.stats.cache_hits.values())

    return cache_hits


DAMAGE = {
    "empty index": ("nbi", lambda content: b""),
    "noise for an index": ("nbi", lambda content: content[::-1]),
    "code cut off": ("nbc", lambda content: content[:200]),
    "code overwritten": ("nbc", lambda content: content[:400] + bytes(600) + content[1000:]),
}


@pytest.mark.parametrize(("suffix", "damage"), DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_cache_is_renewed(tmp_path, cache_hits, suffix, damage):
    cache_hits()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert [cache_hits(), cache_hits()] == [0, 1]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_cache_that_cannot_be_written_is_done_without(cache_hits, monkeypatch, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    assert [cache_hits(), cache_hits()] == [0, 0]


def test_a_loop_that_another_process_is_compiling_is_waited_for_but_not_for_ever(
    tmp_path, cache_hits, monkeypatch
):
    fcntl, waits = pytest.importorskip("fcntl"), []
    cache_hits()
    (lock,) = tmp_path.rglob("*.lock")
    clock = SimpleNamespace(monotonic=lambda: len(waits), sleep=waits.append)
    monkeypatch.setattr("rmcpc.runtime.compiled.time", clock)
    with lock.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert cache_hits() == 1
    assert len(waits) == LONGEST_WAIT
