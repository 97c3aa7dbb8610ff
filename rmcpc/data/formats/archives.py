"""Zip, tar, gzip, bzip2 and xz files, unpacked in memory and within the limit of a plain file."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable
from typing import Any

from rmcpc.data.formats.cells import MOST_BYTES, within_limit
from rmcpc.data.formats.parts import Parts
from rmcpc.data.options import Notes, quoted
from rmcpc.runtime.errors import InputError

COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)
NO_TABLE = re.compile(
    r"(^|/)(\.[^/]*|(readme|licen[sc]e)[^/]*)$|\.(pdf|png|jpe?g|html?|md|docx?|xs[dl]t?)$", re.I
)
MOST_LAYERS = 3
CHUNK = 1 << 22  # bytes


def unpacked(content: bytes, parts: Parts, notes: Notes) -> bytes:
    """The table within. Other content is left as it is."""
    for _ in range(MOST_LAYERS + 1):
        try:
            opener = next((each for start, each in COMPRESSIONS.items() if re.match(start, content)), None)
            if opener:
                content = _decompressed(content, opener)
            elif content[257:262] == b"ustar":
                with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as tar:
                    name = _member((each.name for each in tar if each.isfile()), parts, notes)
                    within_limit(tar.getmember(name).size, MOST_BYTES, "unpacked bytes")
                    content = (tar.extractfile(name) or io.BytesIO()).read()
            elif content.startswith(b"PK\x03\x04"):
                archive = zipfile.ZipFile(io.BytesIO(content))
                if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                    return content  # A workbook is a zip file too.
                name = _member((name for name in archive.namelist() if name[-1:] != "/"), parts, notes)
                within_limit(size := archive.getinfo(name).file_size, MOST_BYTES, "unpacked bytes")
                content = archive.open(name).read(size + 1)  # No more, even if the stated size is false.
            else:
                return content
        except DAMAGE as error:
            raise InputError(
                f"this archive or xlsx workbook is damaged or encrypted ({error}); unpack it, or export it again"
            ) from None
    raise InputError(f"this is packed more than {MOST_LAYERS} times over; unpack it")


def _decompressed(content: bytes, opener: Callable[..., Any]) -> bytes:
    """A stream does not state its size, so that is counted before any of it is kept."""
    with opener(io.BytesIO(content)) as stream:
        while stream.read(CHUNK):
            within_limit(stream.tell(), MOST_BYTES, "or more unpacked bytes")
        stream.seek(0)
        return bytes(stream.read())


def _member(names: Iterable[str], parts: Parts, notes: Notes) -> str:
    tables = [name for name in names if not NO_TABLE.search(name)]
    if not tables:
        raise InputError("this archive holds no table; export the data as CSV")
    name = parts.choose(dict.fromkeys(tables, 1), "files", outer=True)
    notes.append(f"{quoted(name)} is read from the archive")
    return name
