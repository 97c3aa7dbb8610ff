"""Writing files so that nothing is lost and users' text stays text.

Whatever reads a user's file calls `note_input`, and whatever writes one goes through `replacing`.
Within `sparing_inputs`, which surrounds each command, the second then refuses what the first has seen.
"""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from rmcpc.runtime.errors import InputError

PathLike = str | os.PathLike[str]

# What the running command does with each file. A device and an inode name a file by any path or link.
_uses: ContextVar[dict[tuple[int, int], str] | None] = ContextVar("uses", default=None)


@contextmanager
def sparing_inputs() -> Iterator[None]:
    """Within the block, no file is both read and replaced."""
    token = _uses.set({})
    try:
        yield
    finally:
        _uses.reset(token)


def note_input(path: PathLike) -> None:
    """Record that `path` is read. A file that cannot be found is left for its reader to report."""
    with suppress(OSError):
        _record(path, os.stat(path), "read")


def check_writable(path: PathLike, option: str = "path") -> os.stat_result | None:
    """Refuse what `replacing` would, so that a long run need not end in it. Return any old file's status."""
    with _explained(path, option):
        target = Path(os.path.realpath(path))
        folder = next(parent for parent in (target.parent, *target.parents) if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise OSError(f"{folder} is not a writable folder")
        try:
            status = target.stat()
        except FileNotFoundError:
            return None
        if not stat.S_ISREG(status.st_mode):
            raise OSError("it is a folder" if target.is_dir() else "it is not an ordinary file")
        _record(path, status, "written")
        if not (status.st_mode & 0o222 and os.access(target, os.W_OK)):  # The second is always true for root.
            raise OSError("it is read-only")
        return status


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; it replaces `path` only if the block succeeds.

    A symbolic link is written through, and a replaced file keeps its mode and, where allowed, its owner.
    """
    old, target = check_writable(path), Path(os.path.realpath(path))
    scratch = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}{Path(path).suffix[:20]}")
    try:
        with _explained(path):
            target.parent.mkdir(parents=True, exist_ok=True)
            if old:
                scratch.touch(0o600)  # A private file's new content is never open to others.
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if old:
                with suppress(OSError, AttributeError):  # Windows has no owners to set.
                    os.chown(scratch, -1, old.st_gid)
                    os.chown(scratch, old.st_uid, -1)
                scratch.chmod(stat.S_IMODE(old.st_mode))
            os.replace(scratch, target)
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from running a CSV cell as a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def _record(path: PathLike, status: os.stat_result, use: str) -> None:
    uses = _uses.get()
    if uses is not None and status.st_ino and uses.setdefault((status.st_dev, status.st_ino), use) != use:
        raise InputError(f"cannot write {path}: it is an input of this command; choose another path")


@contextmanager
def _explained(path: PathLike, option: str = "path") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}; choose another {option}"
        ) from error
