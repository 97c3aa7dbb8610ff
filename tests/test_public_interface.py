"""The public names, their signatures and the command line, pinned in public_interface.txt.

After an intended change: `python tests/test_public_interface.py`, and read the diff.

New names and options are found by themselves. To pin a method or an attribute, add its dotted name
to the file and refresh. A class listed without brackets is one that users get but never construct.
"""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

import rmcpc
from rmcpc.cli.application import application

KEPT = Path(__file__).with_name("public_interface.txt")
DOCS = Path(__file__).parents[1] / "docs"


def public(module=rmcpc):
    """Every public object, by its dotted name."""
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        found |= public(value) if inspect.ismodule(value) else {f"{module.__name__}.{name}": value}
    return found


def signature(function):
    given = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in given.parameters.values() if each.name != "self"]
    return str(inspect.Signature(bare))


def is_exception(value):
    return isinstance(value, type) and issubclass(value, Exception)


def member(owner, name):
    """A method's signature, nothing for an attribute, and None for neither."""
    value = getattr(owner, name, None)
    if inspect.isroutine(value) and not hasattr(value, "attrname"):  # A cached property passes for a routine.
        return signature(value)
    declared = any(name in getattr(base, "__annotations__", ()) for base in owner.__mro__)
    return "" if declared or hasattr(owner, name) else None


def python_lines(kept):
    for name, value in sorted(public().items()):
        yield name + ("" if name in kept or is_exception(value) else signature(value))
        members = {
            line.removeprefix(f"{name}.").partition("(")[0] for line in kept if line.startswith(f"{name}.")
        }
        for each in sorted(members):
            if (arguments := member(value, each)) is not None:
                yield f"{name}.{each}{arguments}"


def commands():
    program = get_command(application())
    return {"rmcpc": program} | {f"rmcpc {name}": each for name, each in sorted(program.commands.items())}


def command_lines():
    for name, command in commands().items():
        for each in command.params:
            flags = "/".join(each.opts + each.secondary_opts) if each.opts[0].startswith("-") else "ARGUMENT"
            yield f"$ {name} {flags}" + f" = {each.default}" * (type(each.default) in (int, float, str))


def present_lines():
    return [*python_lines(set(KEPT.read_text().splitlines())), *command_lines()]


def test_the_interface_is_the_pinned_one():
    kept, present = set(KEPT.read_text().splitlines()), set(present_lines())
    changes = sorted(
        [f"- {line}" for line in kept - present] + [f"+ {line}" for line in present - kept],
        key=lambda line: line[2:],
    )
    assert not changes, "\n".join(["if this is meant, run python tests/test_public_interface.py", *changes])


def test_the_reference_has_a_docstring_for_every_name():
    packages = re.findall(r"automodule:: (\S+)", (DOCS / "reference.md").read_text("utf-8"))
    assert set(packages) == {name.rpartition(".")[0] for name in public()}
    # A dataclass or a named tuple with no docstring gets its signature as one.
    bare = [name for name, value in public().items() if re.match(r"\w+\(|$", value.__doc__ or "")]
    assert bare == []


def test_the_manual_names_every_command():
    page = (DOCS / "command-line.md").read_text("utf-8")
    assert [name for name in commands() if " " in name and f"| `{name.split()[1]} " not in page] == []


@pytest.mark.parametrize("name", [name for name, value in public().items() if inspect.isfunction(value)])
def test_shared_arguments_agree(name):
    """The same setting has the same name, place and default in every function."""
    parameters = inspect.signature(public()[name]).parameters
    for setting, default in {"n_jobs": 1, "progress": False, "noise": None, "ax": None}.items():
        if given := parameters.get(setting):
            assert (given.kind, given.default) == (given.KEYWORD_ONLY, default)
    assert "seed" not in parameters or parameters["seed"].default is not inspect.Parameter.empty
    assert not {"paths", "rng", "random_state", "verbose", "workers"} & set(parameters)


def test_the_import_and_the_help_load_nothing_heavy():
    code = "import sys, rmcpc.cli\ntry: rmcpc.cli.main(['--help'])\nfinally: print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=DOCS.parent, text=True).split()
    assert "rmcpc.cli.commands.solve" in loaded
    assert not {"numpy", "numba", "pandas", "joblib", "distributed", "matplotlib"} & set(loaded)


if __name__ == "__main__":
    KEPT.write_text("".join(f"{line}\n" for line in present_lines()))
