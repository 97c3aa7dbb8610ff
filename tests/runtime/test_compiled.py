"""Numba's cache, as `compiled` sets it up."""

import os
import subprocess
import sys
from pathlib import Path

import rmcpc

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
