"""`rmcpc estimators`"""

import warnings
from typing import Annotated, Any

from typer import Option

import rmcpc
from rmcpc.cli.named_parts import ESTIMATORS, estimator_named
from rmcpc.cli.named_problems import open_problem
from rmcpc.cli.options import Jobs, Json, Out, Paths, ProblemName, Risk, Settings
from rmcpc.cli.output import json_text, print_json, printable
from rmcpc.cli.user_code import is_reference, user_object
from rmcpc.runtime.errors import FitWarning, InputError

USUAL = ("adaptive", "logistic", "gaussian-process", "support-vector", "quantile-regression")
ESTIMATOR = (
    f"An estimator to compare, or your own as FILE.py:NAME; may be repeated. By default {', '.join(USUAL)}. "
    f"The others are {', '.join(name for name in ESTIMATORS if name not in USUAL)}."
)
REFERENCE = "Your own reference set, or a function risk(n, x, u). By default, a gold standard."


def command(
    name: ProblemName,
    estimator: Annotated[
        list[str] | None, Option("--estimator", "--admissible", metavar="NAME", help=ESTIMATOR)
    ] = None,
    budget: Annotated[
        list[int] | None,
        Option(help="Simulations for each distinct step; may be repeated. By default 100000."),
    ] = None,
    seeds: Annotated[int, Option(help="Training seeds for each estimator and budget.")] = 3,
    reference: Annotated[str | None, Option(metavar="FILE.py:NAME", help=REFERENCE)] = None,
    p: Risk = None,
    settings: Settings = None,
    paths: Paths = 5_000,
    seed: Annotated[int, Option(help="The seed of the paths, and the first seed of training.")] = 0,
    n_jobs: Jobs = 1,
    as_json: Json = False,
    out: Out = None,
    figure_format: Annotated[str, Option("--format", help="Of the figure: png, pdf or svg.")] = "png",
) -> None:
    """Compare estimators of the admissible set.

    Each solves the problem at each budget and seed, and all are audited on the same paths. With --out,
    the same command resumes after an interruption.
    """
    from rmcpc.runtime.checks import choice, count
    from rmcpc.runtime.files import check_writable, write_text

    problem = open_problem(name, p, settings)[0]
    choice("--format", figure_format, ("png", "pdf", "svg"))
    for suffix in ("json", "csv", "tex", figure_format) if out else ():
        check_writable(f"{out}/estimators.{suffix}", "--out")
    seed = count("--seed", seed, least=0, most=None)
    estimators = {each: _estimator(each, problem) for each in estimator or USUAL}
    with warnings.catch_warnings():
        if not as_json:
            warnings.simplefilter("ignore", FitWarning)  # The table's own notes say the same.
        study = rmcpc.compare_estimators(
            problem,
            estimators,
            budget or [100_000],
            range(seed, seed + count("--seeds", seeds)),
            reference and _estimator(reference, problem),
            paths,
            seed=seed,
            folder=out and out / "runs",
            n_jobs=n_jobs,
            progress=True,
        )
    runs = study.to_frame()
    if runs["error"].all():
        raise InputError(f"every run failed; {study.notes[0]}")
    result = {"problem": name, "seed": seed, "n_paths": paths, "runs": runs.to_dict("records")}
    result["summary"] = study.summary().to_dict("records")
    if out:
        write_text(out / "estimators.json", json_text(result) + "\n")
        study.to_csv(out / "estimators.csv")
        study.to_latex(out / "estimators.tex")
        figure = rmcpc.plots.estimator_comparison(
            study, x="w_freq" if runs["w_freq"].notna().any() else "w_rlzd"
        )
        rmcpc.plots.save_figure(figure, out / f"estimators.{figure_format}")
    if as_json:
        return print_json(result)
    print(*map(printable, repr(study).splitlines()), sep="\n")


def _estimator(name: str, problem: "rmcpc.Problem") -> Any:
    """One of ours by its name; or the user's estimator, its class, or a known risk."""
    if not is_reference(name):
        return estimator_named(name)
    found = user_object(name)
    if isinstance(found, type):
        try:
            return found()
        except TypeError as error:
            raise InputError(
                f"{name} needs arguments ({error}): make an instance in the file, and name that"
            ) from None
    return rmcpc.admissible.Exact(problem, found) if callable(found) and not hasattr(found, "fit") else found
