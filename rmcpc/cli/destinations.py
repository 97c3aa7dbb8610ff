"""The check of `--save`. It runs as the option is parsed, before any work starts."""

import zipfile
from pathlib import Path

from rmcpc.runtime.errors import InputError
from rmcpc.runtime.files import check_writable

FIRST_MEMBER = "policy.json"
NAME_OFFSET = 30  # of the first member's name in a zip file


def policy_destination(path: Path | None) -> Path | None:
    """`--save` replaces only a saved policy, or an empty file."""
    if path and (old := check_writable(path, "--save")) and old.st_size and not _is_saved_policy(path):
        raise InputError(f"{path} exists and is not a saved policy, so --save leaves it; choose another path")
    return path


def _is_saved_policy(path: Path) -> bool:
    """One that is cut off counts too, since the cure for it is to save again."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {FIRST_MEMBER, "arrays.bin"} <= set(archive.namelist())
    except zipfile.BadZipFile:
        with path.open("rb") as file:
            head = file.read(NAME_OFFSET + len(FIRST_MEMBER))
        return head.startswith(b"PK") and head[NAME_OFFSET:] == FIRST_MEMBER.encode()
    except OSError:
        return False
