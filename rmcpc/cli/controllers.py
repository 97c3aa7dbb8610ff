"""What the commands do with a site's controller: `solve --continuous`, `decide --time`, `backtest --continuous`."""

import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from time import perf_counter
from typing import Any

import rmcpc
from rmcpc.cli.output import print_facts, print_json, print_table
from rmcpc.runtime.errors import InputError


def refuse_options(given: Mapping[str, Any], beside: str) -> None:
    """Refuse any of these options that was given, since it would have no effect."""
    for option, value in given.items():
        if value is not None:
            raise InputError(f"{option} has no effect with {beside}; leave it out")


def is_controller(loaded: Any) -> bool:
    return not callable(loaded)


def require_policy(loaded: Any, name: Any) -> Any:
    if is_controller(loaded):
        raise InputError(
            f"{name} is a site's controller: ask it with `rmcpc decide --time`, or try it with "
            "`rmcpc backtest SITE --continuous --policy`"
        )
    return loaded


def solve_site(
    name: str, p: float | None, seed: int, verify: bool, save: Path | None, as_json: bool, out: Path | None
) -> None:
    """The controller has seen the whole history, so a report backtests others, trained on parts of it."""
    from rmcpc.cli.report import year

    if not Path(name).is_file():
        raise InputError(
            f"--continuous needs the path of a site file; got {name!r}, and `rmcpc init` writes one"
        )
    site, changes = rmcpc.data.read_site(name), _changes(p)
    page, began = year.year_page(out, f"Operation of {site.path.name}"), perf_counter()
    controller = site.controller(seed=seed, progress=True, **changes)
    seconds = perf_counter() - began
    if save:
        rmcpc.save(controller, save)
    result = {"problem": name, "seed": seed, "solve_seconds": seconds, "choices": controller.choices}
    result |= {"demand_model": year.scores_result(controller.scores)}
    # With one substep a failure is certain or impossible, so there is no risk to check.
    checks = controller.certify(seed) if verify and controller.problem.substeps > 1 else []
    result |= {"certificates": [asdict(check) for check in checks]}
    worst = min(checks, key=lambda check: (check.holds, -check.worst), default=None)
    if worst and worst.breached:
        message = f"the controller's certificate {worst}; lower p, or set substeps = 1 if demand is steady"
        warnings.warn(message, rmcpc.RiskWarning, stacklevel=2)
    if page:
        found = rmcpc.data.continuous_backtest(site, seed=seed, progress=True, **changes)
        year.add_year(page, found, site)
        page.write(result := result | {"backtest": year.year_result(found)})
    if as_json:
        return print_json(result)
    facts = site.describe(controller.problem, continuous=True) | controller.choices
    written = {"saved": save, "report": page and page.path}
    facts |= {"certificate": str(worst)} if worst else {}
    facts |= {"seed": str(seed), "solved in": f"{seconds:.2g} s"}
    print_facts(facts | {key: path for key, path in written.items() if path})
    print()
    print_table(year.score_rows(controller.scores))


def backtest_site(
    file: Path,
    policies: Sequence[str] | None,
    split: float | str | None,
    p: float | None,
    seed: int,
    as_json: bool,
    out: Path | None,
) -> None:
    from rmcpc.cli.report import year
    from rmcpc.sites.year.contest import RIVALS

    site, always = rmcpc.data.read_site(file), ("solved", "load-following")
    known, names = (*always, *RIVALS), policies or RIVALS
    saved = {name: saved_to_replay(name, known, continuous=True) for name in names if name not in known}
    page = year.year_page(out, f"Operation of {file.name}")
    rivals, changes = [name for name in RIVALS if name in names], _changes(p)
    found = rmcpc.data.continuous_backtest(
        site, split, seed, rivals=rivals, controllers=saved, progress=True, **changes
    )
    result = year.year_result(found)
    if page:
        year.add_year(page, found, site)
        page.write(result)
    if as_json:
        return print_json(result)
    print_facts(found.periods | {"seed": str(seed)} | ({"report": page.path} if page else {}))
    print()
    print_table(year.total_rows(found))
    print("", *(textwrap.fill(note, 100) for note in (year.summary(found), *year.caveats(found))), sep="\n")


def saved_to_replay(name: str, known: Sequence[str], continuous: bool) -> Any:
    """What `backtest --policy` names, where that is not one of the `known` policies."""
    if not Path(name).exists():
        raise InputError(f"--policy {name!r} is neither a file nor one of {', '.join(known)}")
    saved = rmcpc.load(name)
    if is_controller(saved) != continuous:
        advice = "is for runs of a fixed length: leave out" if continuous else "is a controller: add"
        raise InputError(f"{name} {advice} --continuous")
    message = f"{name} is replayed as saved; if it was trained on the test period, that flatters it"
    warnings.warn(message, stacklevel=2)
    return saved


def decide_at(file: Path, time: str, read_state: Callable[[Any], Any], as_json: bool) -> None:
    """`read_state` gives the state (1, 3) that the command line holds, for a problem."""
    controller = rmcpc.load(file)
    if not is_controller(controller):
        raise InputError(
            f"{file} counts steps: give --step, or save a controller with `rmcpc solve --continuous`"
        )
    state = dict(zip(controller.problem.states, read_state(controller.problem)[0].tolist(), strict=True))
    action = controller.decide(time, **state)
    if as_json:
        return print_json({"time": time, "state": state, **action._asdict()})
    site = controller.problem
    facts = {
        "time": time,
        "state": "demand {demand:g} kW, charge {charge:g} kWh, running {running:g}".format(**state),
    }
    if site.max_output:
        facts["generator"] = f"{action.generator:.6g} kW" if action.generator else "off"
    if site.has_grid:
        facts["grid"] = _flow(action.grid, "import", "export")
    facts["battery"] = _flow(action.battery, "discharge", "charge")
    if action.unserved:
        facts["unserved"] = f"{action.unserved:.6g} kW, which the equipment cannot supply"
    print_facts(facts)


def _changes(p: float | None) -> dict[str, Any]:
    return {} if p is None else {"p": p}


def _flow(power: float, positive: str, negative: str) -> str:
    return f"{positive if power > 0 else negative} {abs(power):.6g} kW" if abs(power) > 1e-9 else "0 kW"
