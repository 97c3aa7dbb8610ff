import os
from pathlib import Path

import pytest
from hypothesis import settings

# The suite runs in two processes; more threads would only compete.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def measured_data():
    """The folder of measured series, which the project does not ship; RMCPC_DATA names it."""
    folder = Path(os.environ.get("RMCPC_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no folder of measured data; set RMCPC_DATA")
    return folder


@pytest.fixture
def write(tmp_path):
    def write(lines, name="meter.csv", encoding="utf-8", end="\n"):
        path = tmp_path / name
        path.write_bytes((end.join(lines) + end).encode(encoding))
        return path

    return write


@pytest.fixture(autouse=True, scope="session")
def no_spare_core():
    """The suite keeps both cores busy, so a command's second process would only slow it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rmcpc.cli.second_core.has_spare_core", lambda: False)
        yield
