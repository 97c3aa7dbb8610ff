"""The file: a zip of `policy.json`, `arrays.bin` and `SHA256`. docs/saving.md describes it."""

import hashlib
import json
import math
import os
import platform
import zipfile
import zlib
from importlib.metadata import version
from typing import Any

import numpy as np

from rmcpc import __version__
from rmcpc.archive.codec import Decoder, Encoder, tag_of
from rmcpc.archive.identity import FINGERPRINTS, record_of, require_same, require_unedited
from rmcpc.model.problem import Problem
from rmcpc.model.wrappers import Endless
from rmcpc.runtime.checks import Array
from rmcpc.runtime.errors import InputError
from rmcpc.runtime.files import note_input, replacing

FORMAT, VERSION = "rmcpc policy", 2
MOST_BYTES = {"policy.json": 200_000_000, "arrays.bin": 2_000_000_000, "SHA256": 64}
PathLike = str | os.PathLike[str]


def save(policy: Any, path: PathLike) -> None:
    """Write any of rmcpc's policies, or a controller, to one file, atomically. A built-in problem is stored with it."""
    problem, discount = _one_period(getattr(policy, "problem", None))
    encoder = Encoder(None if tag_of(problem) else problem)
    root = encoder.encode(policy)
    if not (callable(policy) or tag_of(policy) == "Controller") or not isinstance(problem, Problem):
        raise InputError(f"save takes a policy and then a path; got a {type(policy).__name__}")
    require_unedited(encoder.parts)
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "versions": {"rmcpc": __version__, "python": platform.python_version()}
        | {name: version(name) for name in ("numpy", "scipy", "numba", "scikit-learn", "highspy")},
        "kind": type(policy).__name__,
        "seed": getattr(policy, "seed", None),
        "settings": getattr(policy, "choices", {}),
        "problem": {
            "name": type(problem).__name__,
            **({} if discount is None else {"endless_discount": discount}),
            "stored": encoder.encode(problem) if tag_of(problem) else None,
            **record_of(problem),
        },
        "root": root,
        "objects": encoder.objects,
        "arrays": [[array.dtype.newbyteorder("<").str, array.shape] for array in encoder.arrays],
    }
    text = json.dumps(manifest, allow_nan=False).encode()
    if (
        len(text) > MOST_BYTES["policy.json"]
        or sum(a.nbytes for a in encoder.arrays) > MOST_BYTES["arrays.bin"]
    ):
        raise InputError("this policy is past the limit of 2 GB for a saved file; solve a shorter horizon")
    digest = hashlib.sha256(text)
    with (
        replacing(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("policy.json", text)
        with archive.open("arrays.bin", "w") as member:
            for array in encoder.arrays:
                data = array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()
                digest.update(data)
                member.write(data)
        archive.writestr("SHA256", digest.hexdigest())


def load(path: PathLike, problem: Problem | None = None) -> Any:
    """Read a saved policy. Pass `problem` if it is your own; it must be the one that was solved."""
    manifest, arrays = _read(path)
    try:
        record = manifest["problem"]
        problem, discount = _one_period(problem)
        if discount not in (None, saved := record.get("endless_discount")):
            kind = "a problem that ends" if saved is None else f"an endless problem with discount={saved}"
            raise InputError(f"{path} was saved for {kind}; pass that one, or solve this one")
        if problem is not None:
            require_same(problem, record, str(path))
        elif record["stored"] is None:
            raise InputError(
                f"{path} was saved for your own problem, {record['name']}, whose code it does not hold; "
                "name it, with rmcpc.load(path, problem) or the option --problem FILE.py:CLASS"
            )
        return Decoder(manifest["objects"], arrays, problem).decode(manifest["root"])
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise _damaged(path, f"its contents do not fit the format: {error!r}") from error


def describe(path: PathLike) -> dict[str, Any]:
    """Return what a saved file records: its kind of policy, problem, settings, seed and versions."""
    manifest = _read(path)[0]
    problem = {key: item for key, item in manifest["problem"].items() if key not in ("stored", *FINGERPRINTS)}
    return {key: manifest[key] for key in ("kind", "seed", "settings", "versions", "version")} | {
        "problem": problem
    }


def _one_period(problem: Any) -> tuple[Any, float | None]:
    """A file knows an endless problem by the problem that it repeats, and by its discount."""
    return (problem.problem, problem.discount) if isinstance(problem, Endless) else (problem, None)


def _read(path: PathLike) -> tuple[dict[str, Any], list[Array]]:
    note_input(path)
    try:
        if os.path.getsize(path) > sum(MOST_BYTES.values()):
            raise _too_large(path)
        with zipfile.ZipFile(path) as archive:
            if any(info.file_size > MOST_BYTES.get(info.filename, 2**20) for info in archive.infolist()):
                raise _too_large(path)
            text = archive.read("policy.json")
            manifest = json.loads(text)
            if manifest["format"] != FORMAT:
                raise _damaged(path, "it is another kind of file")
            if manifest["version"] > VERSION:
                raise InputError(
                    f"{path} has format version {manifest['version']}, newer than this rmcpc reads ({VERSION}); "
                    "upgrade rmcpc"
                )
            if sorted(archive.namelist()) != sorted(MOST_BYTES):
                raise _damaged(path, "it has other members than a saved policy")
            digest = hashlib.sha256(text)
            digest.update(data := archive.read("arrays.bin"))
            if digest.hexdigest().encode() != archive.read("SHA256"):
                raise _damaged(path, "its checksum does not match")
        return manifest, _split(manifest["arrays"], data)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}; give the path of a saved policy") from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        LookupError,
        TypeError,
        ValueError,
        RuntimeError,
    ) as error:
        raise _damaged(path, str(error)) from error


def _split(layouts: list[Any], data: bytes) -> list[Array]:
    arrays, offset = [], 0
    for code, shape in layouts:
        if np.dtype(code).kind not in "biuf":
            raise ValueError(f"arrays of type {code} are not allowed")
        flat = np.frombuffer(data, code, math.prod(shape), offset)
        arrays.append(flat.reshape(shape).astype(flat.dtype.newbyteorder("=")))
        offset += flat.nbytes
    return arrays


def _damaged(path: PathLike, cause: str) -> InputError:
    return InputError(
        f"{path} is cut off, altered, or not a saved rmcpc policy ({cause}); save the policy again"
    )


def _too_large(path: PathLike) -> InputError:
    return InputError(
        f"{path} is too large: a saved policy holds at most 2 GB; check that it is the right file"
    )
