"""`rmcpc decide`"""

import warnings
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rmcpc.cli import controllers
from rmcpc.cli.named_problems import open_policy
from rmcpc.cli.options import Json, OwnProblem, PolicyFile, Settings
from rmcpc.cli.output import print_facts, print_json
from rmcpc.runtime.errors import InputError

if TYPE_CHECKING:
    from rmcpc.model.problem import Problem
    from rmcpc.runtime.checks import Array

RISK_PATHS = 200_000


def command(
    file: PolicyFile,
    state: Annotated[
        list[str], Option(help="Values in order, as 12,80,0, or by name, as demand=12,charge=80,running=0.")
    ],
    step: Annotated[int, Option(help="The step, from 0.")] = 0,
    time: Annotated[
        str | None, Option(help='For a controller, in place of --step: the time, as "2025-03-01 18:00".')
    ] = None,
    seed: Annotated[
        int, Option(help="For the estimate of the risk; a saved policy's decision is not random.")
    ] = 0,
    as_json: Json = False,
    own_problem: OwnProblem = None,
    settings: Settings = None,
) -> None:
    """Take one decision with a saved policy.

    Prints the control, its risk as estimated by fresh simulation, and whether the constraint binds.
    """
    from rmcpc.cli.report.sections import percent
    from rmcpc.model.policy import ask
    from rmcpc.runtime.checks import count

    if time is not None:
        controllers.refuse_options(
            {"--step": step or None, "--problem": own_problem, "--set": settings}, "--time"
        )
        return controllers.decide_at(file, time, lambda problem: _numbers(problem, ",".join(state)), as_json)
    policy = open_policy(file, own_problem, settings, seed)
    problem = policy.problem
    x, step = _state(problem, ",".join(state)), count("--step", step, least=0, most=problem.n_steps - 1)
    u, infeasible = ask(problem, policy, step, x)
    risk, risk_se = _risk(problem, step, x, u, count("--seed", seed, least=0, most=None))
    binds = bool(policy.binds(step, x)[0]) if hasattr(policy, "binds") else None
    if as_json:
        named = {
            "state": dict(zip(problem.states, x[0], strict=True)),
            "control": dict(zip(problem.controls, u[0], strict=True)),
        }
        figures = {
            "risk": risk,
            "risk_se": risk_se,
            "p": problem.p,
            "binds": binds,
            "infeasible": infeasible[0],
        }
        return print_json({"step": step, **named, **figures, "seed": seed})
    facts = {
        "step": str(step),
        "state": _in_words(problem.states, x),
        "control": _in_words(problem.controls, u),
    }
    if risk is not None:
        allowed = f"; allowed {percent(problem.p)}" if isinstance(problem.p, float) else ""
        facts["risk"] = (
            percent(risk, risk_se) if risk else f"no failure in {RISK_PATHS:,} simulations"
        ) + allowed
        facts["constraint"] = {
            True: "binds: a cheaper control would be too risky",
            False: "does not bind",
            None: "this policy does not check it step by step",
        }[binds]
    if infeasible[0]:
        facts["constraint"] = "could not be met: no control is admissible, and this is the least risky"
    print_facts(facts)


def _numbers(problem: "Problem", text: str) -> "Array":
    import numpy as np

    names, items = list(problem.states), [item.partition("=") for item in text.replace(",", " ").split()]
    given = {key: value for key, equals, value in items if equals}
    for name, space in problem.states.items():
        if given and name not in given and space.low == space.high:  # Its only value need not be typed.
            given[name] = str(space.low)
            items.append((name, "=", given[name]))
    values = [given.get(name, "") for name in names] if given else [key for key, _, _ in items]
    try:
        x = np.array([[float(value) for value in values]])
    except ValueError:
        x = np.empty((1, 0))
    if x.size != len(names) or len(items) != len(names) or not np.isfinite(x).all():
        example = ",".join(
            f"{name}={value:.4g}" for name, value in zip(names, problem.initial_state, strict=True)
        )
        raise InputError(
            f"--state needs one number for each of {', '.join(names)}, as in {example}; got {text!r}"
        )
    return x


def _state(problem: "Problem", text: str) -> "Array":
    x = _numbers(problem, text)
    for value, (name, space) in zip(x[0], problem.states.items(), strict=True):
        if not space.contains(value):
            if space.is_finite:
                raise InputError(f"{name} must be in {space}; got {value:g}")
            warnings.warn(
                f"{name} = {value:g} lies outside {space}, where the policy was learned", stacklevel=2
            )
    return x


def _risk(problem: "Problem", n: int, x: "Array", u: "Array", seed: int) -> tuple[Any, Any]:
    """The probability that the step fails, and its standard error; None without a constraint."""
    from rmcpc.evaluation.report import standard_error
    from rmcpc.model.problem import simulate
    from rmcpc.runtime.random_streams import stream

    if problem.p is None:
        return None, None
    z = stream(seed, "decide").standard_normal((RISK_PATHS, problem.noise_dim))
    excess = simulate(problem, n, x.repeat(RISK_PATHS, axis=0), u.repeat(RISK_PATHS, axis=0), z).excess
    failed = (excess > 0).any(axis=1)
    return float(failed.mean()), standard_error(failed)


def _in_words(spaces: Any, values: "Array") -> str:
    pairs = zip(spaces.items(), values[0], strict=True)
    return ", ".join(f"{name} {value:.6g} {space.unit}".strip() for (name, space), value in pairs)
