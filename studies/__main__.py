"""Rebuild one result, or all of them."""

import argparse
import ast
import sys
from importlib import import_module
from pathlib import Path

import rmcpc
from rmcpc.runtime.cluster import connected
from studies.catalogue import ROOT, scripts


def summaries() -> dict[str, str]:
    docstrings = {name: ast.get_docstring(ast.parse(path.read_bytes())) for name, path in scripts().items()}
    return {name: (text or "").partition("\n")[0] for name, text in docstrings.items()}


def main(arguments: list[str] | None = None) -> int:
    studies = summaries()
    parser = argparse.ArgumentParser(prog="python -m studies", description=__doc__)
    groups = {"all": list(studies), "benchmarks": [name for name in studies if name.startswith("benchmark_")]}
    parser.add_argument(
        "name", nargs="?", choices=[*studies, *groups], metavar="NAME", help="a study, all, or benchmarks"
    )
    parser.add_argument("--out", type=Path, help="folder for results (figures; out/quick with --quick)")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    size.add_argument("--full", action="store_true", help="also the runs that take over 15 minutes")
    parser.add_argument("--format", choices=["png", "pdf", "svg"], default="png", help="of the figures")
    parser.add_argument("--redraw", action="store_true", help="draw the figure again from its saved numbers")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--n-jobs", type=int, default=-1, help="workers; all cores by default")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler, whose workers replace --n-jobs"
    )
    parser.add_argument("--cache", type=Path, default=Path(".study-cache"), help="folder for finished runs")
    options = parser.parse_args(arguments)
    if options.seed < 0:
        parser.error(f"--seed must be 0 or more; got {options.seed}")
    if options.name is None:
        width = max(map(len, studies), default=0)
        print("\n".join(f"{name:{width}}  {summary}" for name, summary in studies.items()))
        return 0

    try:
        with connected(options.scheduler):
            if options.name in groups:
                return _run_all(groups[options.name], options)
            return _run(options.name, options)
    except (rmcpc.InputError, ModuleNotFoundError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted; the same command resumes from the finished runs", file=sys.stderr)
        return 130


def _run(name: str, options: argparse.Namespace) -> int:
    from studies.harness import Study

    group = scripts()[name].parent.relative_to(ROOT)
    out = options.out or (Path("out/quick") if options.quick else "figures" / group)
    on_cluster = options.scheduler is not None
    n_jobs = -1 if on_cluster else options.n_jobs
    study = Study(
        name,
        out,
        options.seed,
        options.quick,
        options.full,
        n_jobs,
        options.cache,
        on_cluster,
        options.format,
    )
    # Find out now, and not after the runs, that their results have nowhere to go.
    for folder in (study.out, study.cache):
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise rmcpc.InputError(
                f"cannot make the folder {folder}: {error.strerror}; choose another"
            ) from error
    module = import_module(".".join(["studies", *group.parts, name]))
    with rmcpc.plots.journal_style():
        if options.redraw:
            study.redraw(module)
        else:
            module.run(study)
    return 0


def _run_all(names: list[str], options: argparse.Namespace) -> int:
    """A study that lacks an optional package or measured data is skipped, and its old results stay."""
    from studies.harness import Unavailable

    skipped = []
    for name in sorted(names, key=lambda name: not name.startswith(("table", "figure"))):
        try:
            _run(name, options)
        except (Unavailable, ModuleNotFoundError) as error:
            if isinstance(error, ModuleNotFoundError) and (error.name or "").startswith(("rmcpc", "studies")):
                raise
            skipped.append(f"skipped {name}: {error}")
    for line in skipped:
        print(line, file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
