"""Call a user's methods so that they act as pure functions of their arrays, or refuse them.

A method gets copies, so it may change them in place. Now and then it is also called twice, the second
time with the rows reversed. Noise from a generator of its own shows as another outcome, or as a generator that moved.
"""

import pickle
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

Method = TypeVar("Method", bound=Callable[..., Any])
Outcome = tuple[Array, ...]

# One call in so many is repeated whole, which finds rare events. Each step's first is repeated on a few rows.
CALLS_A_REPEAT, FEW_ROWS = 64, 256
TOLERANCE = 1e-5  # Sums in single precision may depend on a row's place.


def pure(method: Method) -> Method:
    """Mark a method that leaves its arrays alone and draws no noise, which spares the copies and the repeats."""
    method.is_pure = True  # type: ignore[attr-defined]
    return method


def is_pure(method: Any) -> bool:
    return getattr(method, "is_pure", False)


def lent(method: Any, array: Array) -> Array:
    """The array as `method` may have it."""
    return array if is_pure(method) else array.copy()


@dataclass
class _History:
    calls: int = 0
    passed: set[Any] = field(default_factory=set)
    reuses_outputs: bool = False


_HISTORIES: dict[int, dict[str, _History]] = {}


def call_purely(owner: Any, name: str, n: int, run: Callable[..., Outcome], *inputs: Array) -> Outcome:
    """`run(*inputs)`, which calls the method `name` of `owner` for step n."""
    if is_pure(getattr(owner, name)):
        return run(*inputs)
    if id(owner) not in _HISTORIES:
        _HISTORIES[id(owner)] = {}
        weakref.finalize(owner, _HISTORIES.pop, id(owner), None)
    history = _HISTORIES[id(owner)].setdefault(name, _History())
    whole = history.calls % CALLS_A_REPEAT == 0
    if len(inputs[0]) and (whole or n not in history.passed):
        rows = slice(None if whole else FEW_ROWS)
        history.reuses_outputs |= _repeat(owner, name, run, [array[rows] for array in inputs])
        history.passed.add(n)
    history.calls += 1
    outcome = run(*(array.copy() for array in inputs))
    return tuple(part.copy() for part in outcome) if history.reuses_outputs else outcome


def _repeat(owner: Any, name: str, run: Callable[..., Outcome], inputs: list[Array]) -> bool:
    """Refuse a method that is not repeatable, and say whether it writes each outcome over the last."""
    first = run(*(array.copy() for array in inputs))
    kept, before = [part[::-1].copy() for part in first], _generator_states(owner, name)
    second = run(*(array[::-1].copy() for array in inputs))
    if _generator_states(owner, name) != before:
        cause = "draws from a random generator of its own"
    elif not all(map(_agree, kept, second)):
        cause = "gives a row another outcome when called again, as a random generator of its own would"
    else:
        return any(map(np.may_share_memory, first, second))
    raise InputError(
        f"{type(owner).__name__}.{name} {cause}. With hidden randomness or memory, the risks and costs would be "
        "wrong. Take all noise from the argument z of step, and set noise_dim to its number of columns: "
        "z[:, 0] is standard normal, and scipy.special.ndtr(z[:, 1]) is uniform from 0 to 1"
    )


def _agree(one: Array, other: Array) -> bool:
    if np.array_equal(one, other):
        return True
    return np.allclose(one, other, rtol=TOLERANCE, atol=TOLERANCE * np.abs(one).mean(axis=0))


def _generator_states(owner: Any, name: str) -> bytes:
    states: list[Any] = [np.random.get_state(legacy=False)]  # noqa: NPY002
    for value in _within_reach(owner, getattr(owner, name)):
        if isinstance(value, np.random.Generator):
            states.append(value.bit_generator.state)
        elif isinstance(value, np.random.RandomState):
            states.append(value.get_state(legacy=False))
    return pickle.dumps(states, protocol=4)


def _within_reach(owner: Any, method: Any) -> Iterator[Any]:
    """The owner's attributes, and the globals that the method names."""
    for holder in (owner, *type(owner).__mro__):
        yield from vars(holder).values()
    if hasattr(method, "__code__"):
        yield from map(method.__globals__.get, method.__code__.co_names)
