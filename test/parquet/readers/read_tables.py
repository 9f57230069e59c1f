"""Prints, as JSON, what one reader finds in each table's folder of some lakes, and in one more file.

Usage: read_tables.py spark|pandas|fastparquet|polars FILE LAKE...

Each answer holds the reader's name for each column's type, and the column's values. Instants are epoch milliseconds.
"""

import json
import sys
from pathlib import Path


def describe_pandas_frame(frame) -> dict:
    import pandas

    def plain(value: object) -> object:
        if pandas.isna(value):
            return None
        return value.value // 1_000_000 if isinstance(value, pandas.Timestamp) else value

    return {
        "types": {name: str(dtype) for name, dtype in frame.dtypes.items()},
        "values": {name: [plain(value) for value in column.tolist()] for name, column in frame.items()},
    }


def read_with_pandas(path: Path) -> dict:
    import pandas

    return describe_pandas_frame(pandas.read_parquet(path))


def read_with_fastparquet(path: Path) -> dict:
    import fastparquet

    return describe_pandas_frame(fastparquet.ParquetFile(str(path)).to_pandas())


def read_with_polars(path: Path) -> dict:
    import polars

    frame = polars.read_parquet(path)
    return {
        "types": {name: str(dtype) for name, dtype in frame.schema.items()},
        "values": frame.with_columns(polars.selectors.datetime().dt.epoch("ms")).to_dict(as_series=False),
    }


def read_with_spark(path: Path) -> dict:
    from pyspark.sql import SparkSession, functions

    spark = (
        SparkSession.builder.master("local[2]")
        .config("spark.ui.enabled", "false")
        .config("spark.driver.host", "127.0.0.1")
        .getOrCreate()
    )
    frame = spark.read.parquet(str(path))
    types = dict(frame.dtypes)
    columns = [functions.unix_millis(name) if types[name] == "timestamp" else f"`{name}`" for name in types]
    rows = frame.select(columns).collect()
    return {"types": types, "values": {name: [row[i] for row in rows] for i, name in enumerate(types)}}


READERS = {
    "spark": read_with_spark,
    "pandas": read_with_pandas,
    "fastparquet": read_with_fastparquet,
    "polars": read_with_polars,
}


def read_lake(read, lake: Path) -> dict:
    tables = {folder.name: read(folder) for folder in (lake / "tables").iterdir()}
    for table, column in [("songplays", "songplay_id"), ("activity", "activity_id")]:
        if table in tables:
            values = tables[table]["values"]
            values[column] = [str(value) for value in values[column]]  # JavaScript would round them.
    return tables


if __name__ == "__main__":
    reader, file, *lakes = sys.argv[1:]
    read = READERS[reader]
    print(json.dumps({"file": read(Path(file)), "lakes": [read_lake(read, Path(lake)) for lake in lakes]}))
