"""What a release offered keeps working. released_interface.txt only ever gains lines, at a release."""

import ast
from functools import cache
from pathlib import Path

import pytest

from tests.test_public_interface import command_lines, python_lines

RELEASED = Path(__file__).with_name("released_interface.txt").read_text().splitlines()


@cache
def present():
    return dict(line.partition("(")[::2] for line in python_lines(set(RELEASED)))


def parameters(text):
    """The names in order that go by position, and whether each name has a default."""
    given = ast.parse(f"def f({text.replace('<factory>', 'None')}: pass").body[0].args
    ordered = [each.arg for each in given.posonlyargs + given.args]
    optional = {name: place >= len(ordered) - len(given.defaults) for place, name in enumerate(ordered)}
    keywords = zip(given.kwonlyargs, given.kw_defaults, strict=True)
    return ordered, optional | {each.arg: default is not None for each, default in keywords}


def accepts_every_call(new, old):
    (new_order, new_optional), (old_order, old_optional) = parameters(new), parameters(old)
    return (
        new_order[: len(old_order)] == old_order
        and old_optional.keys() <= new_optional.keys()
        and all(optional or old_optional.get(name) is False for name, optional in new_optional.items())
    )


def test_every_released_name_takes_the_calls_that_it_took():
    released = dict(line.partition("(")[::2] for line in RELEASED if not line.startswith("$"))
    assert released.keys() - present().keys() == set()
    assert [
        name for name, old in released.items() if old and not accepts_every_call(present()[name], old)
    ] == []


def test_every_released_flag_remains():
    def flags(lines):
        return {line.partition(" = ")[0] for line in lines if line.startswith("$")}

    assert flags(RELEASED) - flags(command_lines()) == set()


@pytest.mark.parametrize("new", ["b, a=1)", "a)", "a, b)", "a, *, b=1)", "a, b=1, *, c)"])
def test_a_change_that_breaks_a_call_is_seen(new):
    assert not accepts_every_call(new, "a, b=1)")
