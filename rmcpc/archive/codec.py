"""Objects to and from JSON, with their arrays set aside.

An object is stored as the tag of its class and its constructor's arguments. Only the classes in
`TAGS` are ever constructed, and an object met twice is stored once.
"""

import dataclasses
import math
from importlib import import_module
from typing import Any

import numpy as np

from rmcpc.archive.tags import FORMER_DEFAULTS, TAGS
from rmcpc.model.problem import Problem
from rmcpc.model.spaces import Space
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError

_TAG_OF = {home: tag for tag, home in TAGS.items()}


@dataclasses.dataclass(frozen=True, repr=False)
class Described:
    """Stands for a setting that a loaded policy no longer needs, such as the estimator that trained it."""

    text: str

    def __repr__(self) -> str:
        return self.text


def tag_of(value: Any) -> str | None:
    return _TAG_OF.get(f"{type(value).__module__.removeprefix('rmcpc.')}:{type(value).__qualname__}")


class Encoder:
    """`given` is a problem that is not stored: whoever loads the file passes it again."""

    def __init__(self, given: Problem | None) -> None:
        self.objects: list[Any] = []
        self.arrays: list[Array] = []
        self._given = given
        self._seen: dict[int, tuple[Any, Any]] = {}

    @property
    def parts(self) -> list[Any]:
        """Every object and array met so far."""
        return [value for value, _ in self._seen.values()]

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if type(value) in (list, tuple):
            return {type(value).__name__: [self.encode(item) for item in value]}
        if isinstance(value, dict):
            return {"dict": [[self.encode(key), self.encode(item)] for key, item in value.items()]}
        if type(value) is type(self._given):  # A set learned before may hold another instance of it.
            return {"given": "problem"}
        if id(value) not in self._seen:
            self._seen[id(value)] = (
                value,
                self._stored(value),
            )  # Holding the value keeps its id from being reused.
        return self._seen[id(value)][1]

    def _stored(self, value: Any) -> Any:
        if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "biuf":
            self.arrays.append(array)
            return {"array": len(self.arrays) - 1}
        if isinstance(value, Space):
            return {"space": [value.pieces, value.unit]}
        if type(value).__module__.startswith("sklearn."):
            return {"skops": self.encode(np.frombuffer(_skops().dumps(value), dtype=np.uint8))}
        tag = tag_of(value)
        if tag is None:
            raise InputError(
                f"cannot save a {getattr(value, '__name__', type(value).__name__)}: a saved policy holds no code, so "
                "only rmcpc's own policies and parts can be saved; keep your own in a script"
            )
        arguments = {name: self.encode(item) for name, item in _arguments(tag, value).items()}
        self.objects.append([tag, arguments])
        return {"object": len(self.objects) - 1}


def _arguments(tag: str, value: Any) -> dict[str, Any]:
    if isinstance(value, tuple):
        return dict(value._asdict())  # type: ignore[attr-defined]
    arguments = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
    if tag == "AdmissibleSet":
        arguments["estimator"] = Described(repr(value.estimator))
    if tag == "Fit" and tag_of(value.model) is None and value.is_tabulated:
        arguments["model"] = Described(type(value.model).__name__)  # A user's model lives on in its table.
    return arguments


class Decoder:
    def __init__(self, objects: list[Any], arrays: list[Array], given: Problem | None) -> None:
        self._records, self._arrays, self._given = objects, arrays, given
        self._objects: dict[int, Any] = {}

    def decode(self, stored: Any) -> Any:
        if not isinstance(stored, dict):
            return stored
        ((kind, content),) = stored.items()
        match kind:
            case "float":
                return float(content)
            case "list":
                return [self.decode(item) for item in content]
            case "tuple":
                return tuple(self.decode(item) for item in content)
            case "dict":
                return {self.decode(key): self.decode(item) for key, item in content}
            case "given":
                return self._given
            case "array":
                return self._arrays[content]
            case "space":
                return Space(map(tuple, content[0]), content[1])
            case "skops":
                data = self.decode(content).tobytes()
                unknown = _skops().get_untrusted_types(data=data)
                return _skops().loads(data, trusted=[name for name in unknown if name.startswith("sklearn.")])
            case "object":
                return self._object(content)
        raise ValueError(f"unknown kind {kind!r}")

    def _object(self, index: int) -> Any:
        if index not in self._objects:
            tag, arguments = self._records[index]
            arguments = FORMER_DEFAULTS.get(tag, {}) | arguments
            module, name = TAGS[tag].split(":")
            constructor = getattr(import_module(f"rmcpc.{module}"), name)
            self._objects[index] = constructor(**{key: self.decode(item) for key, item in arguments.items()})
        return self._objects[index]


def _skops() -> Any:
    try:
        return import_module("skops.io")
    except ImportError:
        raise InputError(
            "this policy holds a scikit-learn model, which needs skops: pip install skops"
        ) from None
