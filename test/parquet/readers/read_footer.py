"""Prints, as JSON, each column's field id and its statistics in each row group, as pyarrow sees them.

Usage: read_footer.py FILE
"""

import json
import sys
from datetime import datetime

from pyarrow import parquet


def plain(value: object) -> object:
    return round(value.timestamp() * 1000) if isinstance(value, datetime) else value


def describe(statistics: parquet.Statistics) -> dict:
    return {"nulls": statistics.null_count, "min": plain(statistics.min), "max": plain(statistics.max)}


if __name__ == "__main__":
    file = parquet.ParquetFile(sys.argv[1])
    groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
    columns = {
        field.name: {
            "id": int(field.metadata[b"PARQUET:field_id"]),
            "groups": [describe(group.column(i).statistics) for group in groups],
        }
        for i, field in enumerate(file.schema_arrow)
    }
    json.dump(columns, sys.stdout)
