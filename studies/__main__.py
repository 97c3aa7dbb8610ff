"""Rebuild one result, or all of them."""

import argparse
import ast
import sys
from importlib import import_module
from pathlib import Path

import rmcpc


def summaries() -> dict[str, str]:
    scripts = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    docstrings = {path.stem: ast.get_docstring(ast.parse(path.read_bytes())) or "" for path in scripts}
    return {name: text.partition("\n")[0] for name, text in docstrings.items()}


def main(arguments: list[str] | None = None) -> int:
    studies = summaries()
    parser = argparse.ArgumentParser(prog="python -m studies", description=__doc__)
    parser.add_argument("name", nargs="?", choices=[*studies, "all"], metavar="NAME", help="a study, or all")
    parser.add_argument("--out", type=Path, help="folder for results (figures; out/quick with --quick)")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    size.add_argument("--full", action="store_true", help="also the runs that take over 15 minutes")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--n-jobs", type=int, default=-1, help="workers; all cores by default")
    parser.add_argument("--cache", type=Path, default=Path(".study-cache"), help="folder for finished runs")
    options = parser.parse_args(arguments)
    if options.name is None:
        width = max(map(len, studies), default=0)
        print("\n".join(f"{name:{width}}  {summary}" for name, summary in studies.items()))
        return 0

    from studies._harness import Study

    out = options.out or Path("out/quick" if options.quick else "figures")
    try:
        for name in studies if options.name == "all" else [options.name]:
            study = Study(name, out, options.seed, options.quick, options.full, options.n_jobs, options.cache)
            import_module(f"studies.{name}").run(study)
    except rmcpc.InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("interrupted; the same command resumes from the finished runs", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
