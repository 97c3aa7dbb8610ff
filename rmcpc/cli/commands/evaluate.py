"""`rmcpc evaluate`"""

import rmcpc
from rmcpc.cli.named_problems import open_policy
from rmcpc.cli.options import DRAWN_PATHS, Jobs, Json, Out, OwnProblem, Paths, PolicyFile, Seed, Settings
from rmcpc.cli.output import print_facts, print_json


def command(
    file: PolicyFile,
    paths: Paths = 20_000,
    seed: Seed = None,
    n_jobs: Jobs = 1,
    as_json: Json = False,
    out: Out = None,
    own_problem: OwnProblem = None,
    settings: Settings = None,
) -> None:
    """Evaluate a saved policy on fresh paths.

    With --out, it also audits the risk, draws the maps, and writes report.html.
    """
    from rmcpc.cli.report import sections
    from rmcpc.cli.report.page import Page
    from rmcpc.runtime.random_streams import resolve_seed

    seed = resolve_seed(seed)
    policy = open_policy(file, own_problem, settings, seed)
    problem, page = policy.problem, Page(out, f"Evaluation of {file.name}") if out else None
    recorded = DRAWN_PATHS if page else 0
    report = rmcpc.evaluate(problem, policy, paths, seed, record=recorded, n_jobs=n_jobs, progress=True)
    result, facts = sections.cost_result(problem, report), sections.cost_facts(problem, report)
    result |= sections.checks_result(policy)
    facts |= sections.checks_facts(policy)
    if page:
        page.section("Cost", facts)
        page.section("Inputs", sections.problem_facts(problem))
        if problem.p is not None:
            result["audit"] = sections.add_audit(page, problem, policy, seed, paths, n_jobs)
        sections.add_maps(page, problem, policy, report)
        page.write(result)
        facts["report"] = str(page.path)
    if as_json:
        return print_json(result)
    print_facts(facts)
