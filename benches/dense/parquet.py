"""Writes Parquet files again with another program, for `cargo bench --bench dense`.

    python3 parquet.py WRITER FILE...

Each result goes to FILE.out. It prints the seconds that the last one took to write, from a table
that is in memory already.
"""

import sys
import time
from collections.abc import Callable

import duckdb
import polars
import pyarrow.csv
import pyarrow.parquet


def prepared(writer: str, table: pyarrow.Table) -> Callable[[str], object]:
    """A function that writes the table to a path."""
    match writer.split():
        case ["csv"]:
            return lambda path: pyarrow.csv.write_csv(table, path)
        case ["pyarrow", codec]:
            return lambda path: pyarrow.parquet.write_table(table, path, compression=codec)
        case ["Polars"]:
            return polars.DataFrame(table).write_parquet
        case ["DuckDB"]:
            return duckdb.from_arrow(table).write_parquet
    sys.exit(f"there is no writer named {writer}")


def main(writer: str, *files: str) -> None:
    seconds = 0.0
    for file in files:
        write = prepared(writer, pyarrow.parquet.read_table(file))
        start = time.perf_counter()
        write(file + ".out")
        seconds = time.perf_counter() - start
    print(seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
