"""Answers questions about Iceberg tables with one engine: a line of JSON out for each line in.

Usage: reader.py pyiceberg|polars|duckdb|spark [SPARK_RUNTIME_JAR]

A question has a table's `location`, and may have a `snapshot` id and a `filter` of [column, least, greatest].
With `insert`, Spark first adds a copy of the table's rows. The answer has `rows` or an `error`.
Instants are epoch milliseconds, and ids are text because JavaScript would round them.
"""

import json
import sys
from datetime import UTC, datetime, timedelta
from importlib.resources import files

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND = timedelta(milliseconds=1)
IDS = {"songplay_id", "activity_id"}


def bounds(question: dict) -> tuple:
    column, *ends = question["filter"]
    if column == "start_time":
        return column, *(EPOCH + end * MILLISECOND for end in ends)
    return column, *(int(end) if column in IDS else end for end in ends)


def open_table(question: dict):
    from pyiceberg.table import StaticTable

    return StaticTable.from_metadata(question["location"])


def read_with_pyiceberg(question: dict) -> list[dict]:
    from pyiceberg.expressions import GreaterThanOrEqual, LessThanOrEqual

    scan = open_table(question).scan(snapshot_id=question.get("snapshot"))
    if "filter" in question:
        column, least, greatest = bounds(question)
        scan = scan.filter(GreaterThanOrEqual(column, least) & LessThanOrEqual(column, greatest))
    return scan.to_arrow().to_pylist()


def read_with_polars(question: dict) -> list[dict]:
    import polars

    frame = polars.scan_iceberg(open_table(question), snapshot_id=question.get("snapshot"))
    if "filter" in question:
        column, least, greatest = bounds(question)
        frame = frame.filter(polars.col(column) >= least, polars.col(column) <= greatest)
    return frame.collect().to_dicts()


def start_duckdb():
    import duckdb

    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    for name in ["avro", "iceberg"]:
        [extension] = files(f"duckdb_extension_{name}").rglob("*.duckdb_extension")
        connection.load_extension(str(extension))

    def read(question: dict) -> list[dict]:
        at = f", snapshot_from_id = {question['snapshot']:d}" if "snapshot" in question else ""
        column, *ends = bounds(question) if "filter" in question else [None]
        where = f"WHERE {column} BETWEEN ? AND ?" if column else ""
        result = connection.execute(f"FROM iceberg_scan(?{at}) {where}", [question["location"], *ends])
        return result.to_arrow_table().to_pylist()

    return read


def start_spark():
    from pyspark.sql import SparkSession

    settings = {
        "spark.driver.extraClassPath": sys.argv[2],
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        # Iceberg reads a path through this catalog, which would otherwise be Hive's.
        "spark.sql.catalog.default_iceberg": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.default_iceberg.type": "hadoop",
        "spark.sql.catalog.default_iceberg.warehouse": sys.prefix,
        "spark.sql.catalog.default_iceberg.cache-enabled": "false",
    }
    spark = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()

    def read(question: dict) -> list[dict]:
        location = question["location"]
        reader = spark.read.format("iceberg")
        if "snapshot" in question:
            reader = reader.option("versionAsOf", question["snapshot"])
        if "insert" in question:
            reader.load(location).write.format("iceberg").mode("append").save(location)
        frame = reader.load(location)
        if "filter" in question:
            column, least, greatest = bounds(question)
            frame = frame.where(frame[column].between(least, greatest))
        return [row.asDict() for row in frame.collect()]

    return read


def plain(column: str, value: object) -> object:
    if isinstance(value, datetime):
        return (value.astimezone(UTC) - EPOCH) / MILLISECOND
    return str(value) if column in IDS else value


READERS = {
    "pyiceberg": lambda: read_with_pyiceberg,
    "polars": lambda: read_with_polars,
    "duckdb": start_duckdb,
    "spark": start_spark,
}

if __name__ == "__main__":
    read = READERS[sys.argv[1]]()
    for line in sys.stdin:
        try:
            rows = read(json.loads(line))
            answer = {"rows": [{name: plain(name, value) for name, value in row.items()} for row in rows]}
        except Exception as error:
            answer = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(answer), flush=True)
