"""Objects from a user's own Python file, named on the command line as `my_model.py:Reservoir`."""

import inspect
import re
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import is_dataclass, replace
from difflib import get_close_matches
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

import rmcpc
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.files import note_input

# The colon of a Windows drive is not the one before the object's name.
_REFERENCE = re.compile(r"(?P<file>.+\.py)(?::(?P<name>.*))?")


def is_reference(text: object) -> bool:
    return _REFERENCE.fullmatch(str(text)) is not None


def user_problem(reference: str, changes: Mapping[str, Any]) -> "rmcpc.Problem":
    """The problem that a class, a function or an instance in the file gives, with these changes."""
    from rmcpc.model.problem import validate

    problem = configured(user_object(reference), changes, reference)
    if not isinstance(problem, rmcpc.Problem):
        raise InputError(
            f"{reference} gives a {type(problem).__name__}; name a subclass of rmcpc.Problem, an instance "
            "of one, or a function that returns one"
        )
    validate(problem)
    return problem


def user_object(reference: str) -> Any:
    """With no name after the file, the one problem class that the file defines."""
    parts = _REFERENCE.fullmatch(reference)
    assert parts is not None
    file, name = parts["file"], parts["name"]
    note_input(path := Path(file).expanduser().resolve())
    module = _module(path, file)
    own = {key: item for key, item in vars(module).items() if _home(item) == module.__name__}
    classes = [key for key, item in own.items() if isinstance(item, type) and issubclass(item, rmcpc.Problem)]
    if not name and len(classes) == 1:
        return own[classes[0]]
    if not name or not hasattr(module, name):
        cause = f"{file} has no {name!r}" if name else f"{file} defines {len(classes)} problems"
        choices = ", ".join(f"{file}:{each}" for each in (own if name else classes))
        raise InputError(
            f"{cause}; " + (f"name one of {choices}" if choices else "subclass rmcpc.Problem in it")
        )
    return getattr(module, name)


def configured(source: Any, changes: Mapping[str, Any], label: str) -> Any:
    """Call a class or a function, or copy an instance. A change is an argument, or else an attribute."""
    if isinstance(source, rmcpc.Problem) and not is_dataclass(source):
        return _with_attributes(copy(source), changes, [], label)
    if not callable(source) and not isinstance(source, rmcpc.Problem):
        return source
    parameters = inspect.signature(source if callable(source) else type(source)).parameters.values()
    named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    names, takes_any = (
        [each.name for each in named],
        any(each.kind is each.VAR_KEYWORD for each in parameters),
    )
    arguments = {key: value for key, value in changes.items() if takes_any or key in names}
    attributes = {key: value for key, value in changes.items() if key not in arguments}
    missing = [each.name for each in named if each.default is each.empty and each.name not in arguments]
    if missing and callable(source):
        raise InputError(f"{label} needs {', '.join(missing)}; add --set {missing[0]}=VALUE")
    if isinstance(source, type) and (shared := {k: v for k, v in attributes.items() if hasattr(source, k)}):
        # Set on a subclass, so that whatever the constructor derives from them follows.
        source = type(source.__name__, (source,), {"__module__": source.__module__, **shared})
    with _blamed_on(label):
        made = source(**arguments) if callable(source) else replace(source, **arguments)
    return _with_attributes(made, attributes, names, label)


def _with_attributes(made: Any, changes: Mapping[str, Any], arguments: list[str], label: str) -> Any:
    known = [key for key in dir(made) if not key.startswith("_") and not callable(getattr(made, key, None))]
    for key, value in changes.items():
        if key not in known:
            near = get_close_matches(key, [*arguments, *known]) or arguments or known
            raise InputError(f"{label} has no setting {key!r}; try {', '.join(dict.fromkeys(near))}")
        with _blamed_on(label):
            setattr(made, key, value)
    return made


def _home(item: Any) -> str | None:
    return getattr(item, "__module__", None)


@cache
def _module(path: Path, shown: str) -> ModuleType:
    from cloudpickle import register_pickle_by_value

    if not path.is_file():
        raise InputError(
            f"there is no file {shown}; give its path from this folder, as in model.py:Reservoir"
        )
    # Under its own name, a file such as random.py would replace a library's module.
    spec = spec_from_file_location(f"rmcpc_user_{len(sys.modules)}_{path.stem.replace('.', '_')}", path)
    assert spec is not None
    module = sys.modules[spec.name] = module_from_spec(spec)
    sys.path.append(str(path.parent))  # for the files beside it
    with _blamed_on(shown):
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    register_pickle_by_value(module)  # Workers cannot import it by that name.
    return module


@contextmanager
def _blamed_on(label: str) -> Iterator[None]:
    """An error in the user's code is bad input, and is told in one line with its place."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frames = [each for each in traceback.extract_tb(error.__traceback__) if each.filename != __file__]
        place = f" at line {frames[0].lineno} of {Path(frames[0].filename).name}" if frames else ""
        raise InputError(f"{label} raised {type(error).__name__}{place}: {error}") from error
