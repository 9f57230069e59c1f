"""Prints the rows of the Iceberg tables at some metadata locations, as PyIceberg reads them from an S3 endpoint.

Usage: read_iceberg.py ENDPOINT LOCATION...
"""

import json
import sys
from pathlib import Path

from pyiceberg.table import StaticTable

sys.dont_write_bytecode = True
sys.path.append(str(Path(__file__).parents[1] / "iceberg"))
from reader import plain

endpoint, *locations = sys.argv[1:]
# Without a region, PyIceberg would ask AWS for the bucket's.
properties = {"s3.endpoint": endpoint, "s3.region": "us-east-1", "s3.access-key-id": "test", "s3.secret-access-key": "test"}

tables = [StaticTable.from_metadata(location, properties).scan().to_arrow().to_pylist() for location in locations]
print(json.dumps([[{name: plain(name, value) for name, value in row.items()} for row in rows] for rows in tables]))
