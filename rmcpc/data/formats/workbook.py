"""Excel's xlsx workbooks."""

import io
import warnings
import zipfile
from itertools import islice
from typing import Any

from rmcpc.data.formats.cells import MOST_BYTES, MOST_ROWS, Rows, cell_text, within_limit
from rmcpc.data.formats.parts import Parts
from rmcpc.data.options import Notes, quoted
from rmcpc.runtime.errors import InputError


def workbook_rows(content: bytes, parts: Parts, notes: Notes) -> Rows:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        within_limit(unpacked, MOST_BYTES, "unpacked bytes")
        with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheet = book[parts.choose({each.title: _size(each) for each in book.worksheets}, "sheets")]
        notes.append(f"xlsx workbook, sheet {quoted(sheet.title)}")
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            within_limit(line, MOST_ROWS, "rows")
            yield line, [cell_text(value) for value in row]
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl.
        raise InputError(
            f"this is not a readable xlsx workbook ({error}); save it again, or as CSV"
        ) from None


def _size(sheet: Any) -> int:
    sheet.reset_dimensions()  # Some writers declare wrong ones.
    return sum(map(any, islice(sheet.iter_rows(values_only=True), 100)))
