"""Check the last commit as a user would get it, in a scratch environment. It needs only Python and git.

`install`: from a wheel and from a git URL, also with the install and home folders read-only.
`lowest`: with exactly the lowest versions that pyproject.toml declares.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
MAIN_JOB = ["solve", "microgrid", "--seed", "0", "--json"]
# Root ignores permission bits, unless it runs without its capabilities.
UNPRIVILEGED = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.getuid() == 0 else []
TYPED_USE = """import rmcpc
problem = rmcpc.problems.Microgrid()
reveal_type(rmcpc.evaluate(problem, rmcpc.solve(problem, rmcpc.admissible.Logistic())).cost)
rmcpc.cfa.NoSuchName
"""
# Between them, these reach every library that the package uses.
BROAD_TESTS = [
    "tests/admissible/estimators/test_estimators.py",
    "tests/archive",
    "tests/cfa/test_lookahead.py",
    "tests/cli/test_commands.py",
    "tests/cli/test_usage.py",
    "tests/model",
    "tests/numerics",
    "tests/data",
    "tests/runtime",
    "tests/sites",
    "tests/plots",
    "tests/regressors",
    "tests/search/contextual/test_learner.py",
    "tests/search/methods/test_methods.py",
    "tests/test_designs.py",
]


def run(*command: object, **options: Any) -> str:
    done = subprocess.run([str(part) for part in command], stdout=subprocess.PIPE, text=True, **options)
    if done.returncode:
        sys.exit(f"{done.stdout}FAILED with {done.returncode}: {' '.join(map(str, command))}")
    return done.stdout


def require(holds: object, claim: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


class Scratch:
    """A clone, an empty environment, a home, and a folder to work in."""

    def __init__(self, folder: Path) -> None:
        self.source, self.env, self.home, self.work = (folder / n for n in ("source", "env", "home", "work"))
        self.home.mkdir()
        self.work.mkdir()
        run("git", "clone", "--quiet", ROOT, self.source)
        venv.create(self.env, with_pip=True, symlinks=True)
        self.python = self.env / "bin" / "python"

    def pip(self, command: str, *arguments: object) -> None:
        run(self.python, "-m", "pip", command, "--quiet", "--disable-pip-version-check", *arguments)

    def main_job(self, *flags: str) -> float:
        settings = {"HOME": str(self.home), "PATH": os.defpath, "LANG": "C.UTF-8"}
        printed = run(
            *UNPRIVILEGED, self.env / "bin" / "rmcpc", *MAIN_JOB, *flags, cwd=self.work, env=settings
        )
        result = json.loads(printed)
        require(0 < result["violation_rate"] < result["p"], f"the main job keeps p, at {result['cost']:.2f}")
        return float(result["cost"])


def check_install(scratch: Scratch) -> None:
    scratch.pip("wheel", "--no-deps", "--wheel-dir", scratch.work, scratch.source)
    scratch.pip("install", "--no-compile", *scratch.work.glob("*.whl"), "mypy")
    (scratch.work / "use.py").write_text(TYPED_USE)
    typed = subprocess.run([scratch.python, "-m", "mypy", "use.py"], cwd=scratch.work, capture_output=True)
    seen = typed.stdout.decode()
    require(
        'float"' in seen and "NoSuchName" in seen and "Found 1 error" in seen, "mypy sees the wheel's types"
    )

    require(not any(scratch.env.glob("lib/*/site-packages/studies")), "no top-level `studies` is installed")
    run(scratch.env / "bin" / "rmcpc", "reproduce", "table6", "--quick", "--out", "table", cwd=scratch.work)
    require((scratch.work / "table" / "table6.csv").exists(), "the wheel reproduces a table, on workers")
    for cached in list(scratch.env.rglob("*.nb[ic]")):
        cached.unlink()  # The checks below need the code to be compiled again.

    run("chmod", "-R", "a-w", scratch.env, scratch.home)
    try:
        writable = "import os, sys; print(any(os.access(path, os.W_OK) for path in sys.argv[1:]))"
        (package,) = scratch.env.glob("lib/*/site-packages/rmcpc")
        answer = run(*UNPRIVILEGED, scratch.python, "-c", writable, package, scratch.home)
        require(answer.strip() == "False", "the install and home folders are read-only")
        cost = scratch.main_job("--n-jobs", "2", "--out", "report")
        require((scratch.work / "report" / "report.html").exists(), "the wheel writes its report from there")
        scratch.home.chmod(0o700)
        require(scratch.main_job() == cost, "with a writable home it finds the same cost")
        require(any(scratch.home.rglob("*.nbi")), "and keeps its compiled code in that home")
    finally:
        run("chmod", "-R", "u+w", scratch.env, scratch.home)

    scratch.pip("install", "--force-reinstall", "--no-deps", f"git+{scratch.source.as_uri()}")
    require(scratch.main_job() == cost, "installed from a git URL it finds the same cost")


def check_lowest(scratch: Scratch) -> None:
    settings = tomllib.loads((scratch.source / "pyproject.toml").read_text())
    project, extras = settings["project"], settings["project"]["optional-dependencies"]
    declared = project["dependencies"] + settings["build-system"]["requires"]
    declared += [requirement for extra in ("dask", "parquet", "skops") for requirement in extras[extra]]
    pins = [requirement.replace(">=", "==") for requirement in declared]
    require(all("==" in pin for pin in pins), f"each has a lowest version: {' '.join(pins)}")
    scratch.pip("install", "--no-compile", *pins, "wheel", "hypothesis", "pytest")
    scratch.pip("install", "--no-build-isolation", "--no-deps", "--editable", scratch.source)
    scratch.pip("check")
    scratch.main_job()
    print(run(scratch.python, "-m", "pytest", "-q", *BROAD_TESTS, cwd=scratch.source))


if __name__ == "__main__":
    checks = {"install": check_install, "lowest": check_lowest}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("check", choices=checks)
    chosen = checks[parser.parse_args().check]
    with tempfile.TemporaryDirectory() as folder:
        chosen(Scratch(Path(folder)))
