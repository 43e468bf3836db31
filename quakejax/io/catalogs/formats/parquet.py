"""Parquet files. Only the columns in use are read."""

import pyarrow as pa
import pyarrow.compute as pc

from quakejax.errors import QuakejaxError
from quakejax.io.catalogs import limits
from quakejax.io.catalogs.formats.objects import plain_cells
from quakejax.io.catalogs.headings import pick_columns
from quakejax.io.catalogs.options import Options
from quakejax.io.catalogs.table import Table, numbered
from quakejax.io.catalogs.unpacking import File


def read_parquet(file: File, options: Options) -> Table:
    import pyarrow.parquet as pq

    def cells(index: int) -> pa.ChunkedArray:
        column = parquet.read([names[index]]).column(0)
        # Text is read as a dictionary, so that its full size is known before it is spelled out.
        if pa.types.is_dictionary(column.type) and pa.types.is_string(column.type.value_type):
            sizes = (pc.sum(pc.binary_length(c.dictionary).take(c.indices)).as_py() for c in column.chunks)
            limits.check_bytes(file.name, sum(size or 0 for size in sizes), len(file.content))
        return plain_cells(column)

    try:
        about = pq.read_metadata(pa.BufferReader(file.content))
        limits.check_records(file.name, about.num_rows)
        stored = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        limits.check_bytes(file.name, max(stored, 8 * about.num_rows), len(file.content))
        schema = about.schema.to_arrow_schema()
        texts = [f.name for f in schema if pa.types.is_string(f.type) or pa.types.is_large_string(f.type)]
        parquet = pq.ParquetFile(pa.BufferReader(file.content), read_dictionary=texts)
        names = schema.names
        # pandas stores an index without a name under this one.
        headings = [
            "timestamp" if f.name == "__index_level_0__" and pa.types.is_timestamp(f.type) else f.name
            for f in schema
        ]
        columns = pick_columns(file.name, headings, options.columns, cells)
    except (pa.ArrowException, OSError) as error:
        raise QuakejaxError(f"Cannot read the Parquet file {file.name}: {error}") from None
    return Table(file.name, "Parquet", columns, numbered("row"))
