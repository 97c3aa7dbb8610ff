"""Parquet files, through pyarrow."""

import io

from rmcpc.data.formats.cells import BATCH, MOST_BYTES, MOST_CELLS, MOST_ROWS, Rows, cell_text, within_limit
from rmcpc.data.options import Notes
from rmcpc.runtime.errors import InputError


def parquet_rows(content: bytes, notes: Notes) -> Rows:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError("reading Parquet needs pyarrow; run: pip install 'rmcpc[parquet]'") from None
    notes.append("Parquet file")
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        about, line, size = file.metadata, 1, 0
        within_limit(about.num_rows, MOST_ROWS, "rows")
        within_limit(about.num_rows * about.num_columns, MOST_CELLS, "cells")
        groups = map(about.row_group, range(about.num_row_groups))
        within_limit(sum(group.total_byte_size for group in groups), MOST_BYTES, "unpacked bytes")
        yield line, [name.replace("__index_level_0__", "index") for name in file.schema_arrow.names]
        for batch in file.iter_batches(BATCH // max(about.num_columns, 1) + 1):
            within_limit(size := size + batch.nbytes, MOST_BYTES, "or more unpacked bytes")
            for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                yield (line := line + 1), [cell_text(value) for value in row]
    except (ArrowException, OSError, OverflowError) as error:
        raise InputError(f"this is not a readable Parquet file ({error}); export it again") from None
