"""Rebuild one result, or all of them."""

import argparse
import ast
import difflib
import sys
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from typing import Any

import rmcpc
from rmcpc.runtime.cluster import connected
from studies.catalogue import MINUTES, ROOT, scripts


def summaries() -> dict[str, str]:
    docstrings = {name: ast.get_docstring(ast.parse(path.read_bytes())) for name, path in scripts().items()}
    return {name: (text or "").partition("\n")[0] for name, text in docstrings.items()}


def main(arguments: list[str] | None = None, program: str = "python -m studies") -> int:
    options = _parser(program).parse_args(arguments, argparse.Namespace(program=program))
    studies = summaries()
    groups = {"all": list(studies), "benchmarks": [name for name in studies if name.startswith("benchmark_")]}
    if options.name is None:
        width = max(map(len, studies), default=0)
        for name, summary in studies.items():
            time = f"{MINUTES[name]} min" if name in MINUTES else "untimed"
            print(f"{name:{width}}  {time:>7}  {summary}")
        return 0
    try:
        _check(options, [*studies, *groups])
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


def _parser(program: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=program, description=__doc__)
    add = parser.add_argument
    add("name", nargs="?", metavar="NAME", help="a study, all, or benchmarks; with none, they are listed")
    add("--out", type=Path, help="folder for results (figures; out/quick with --quick)")
    add("--quick", action="store_true", help="small sizes, to check that it runs")
    add("--full", action="store_true", help="also the slowest runs, and more training seeds")
    add("--format", default="png", help="of the figures: png, pdf or svg")
    add("--redraw", action="store_true", help="draw the figure again from its saved numbers")
    add("--seed", type=int, default=0)
    add("--seeds", type=int, help="how many training seeds each row of a comparison of estimators has")
    add("--n-jobs", type=int, default=-1, help="workers; all cores by default")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, whose workers replace --n-jobs")
    add("--cache", type=Path, default=Path(".study-cache"), help="folder for finished runs")
    return parser


def _check(options: argparse.Namespace, names: list[str]) -> None:
    from rmcpc.runtime.checks import choice, count

    if options.name not in names:
        near = difflib.get_close_matches(options.name.lower(), names, n=1)
        guess = f"did you mean {near[0]}? " if near else ""
        raise rmcpc.InputError(f"no study is called {options.name!r}; {guess}`{options.program}` lists them")
    if options.quick and options.full:
        raise rmcpc.InputError("--quick and --full exclude each other: give one")
    choice("--format", options.format, ("png", "pdf", "svg"))
    count("--seed", options.seed, least=0, most=None)
    if options.seeds is not None:
        count("--seeds", options.seeds)


def _run(name: str, options: argparse.Namespace) -> int:
    from rmcpc.runtime.files import check_writable
    from studies.harness import Study

    group = scripts()[name].parent.relative_to(ROOT)
    out = options.out or (Path("out/quick") if options.quick else "figures" / group)
    settings: dict[str, Any] = vars(options) | {
        "name": name,
        "out": out,
        "on_cluster": options.scheduler is not None,
    }
    if settings["on_cluster"]:
        settings["n_jobs"] = -1
    study = Study(**{each.name: settings[each.name] for each in fields(Study)})
    # Find out now, and not after the runs, that their results have nowhere to go.
    for folder in (study.out, study.cache):
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise rmcpc.InputError(
                f"cannot make the folder {folder}: {error.strerror}; choose another"
            ) from error
        check_writable(folder / f"{name}.csv")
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
