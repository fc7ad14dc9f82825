"""Writes a table in the format that the user chose."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import BinaryIO

from diskgraph_tables.arrays import wrapped
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.write import json_rows
from diskgraph_tables.write.delimited import write_delimited
from diskgraph_tables.write.table import Table, TablePage
from diskgraph_tables.write.target import Target
from diskgraph_tables.write.values import with_numbers


def write_table(stream: BinaryIO, target: Target, table: Table, reporter: Reporter) -> None:
    terminal = target.is_terminal
    with reporter.progress("Writing", table.row_count) as advance:
        if target.format in (None, "csv", "tsv"):
            separator = "\t" if target.format == "tsv" else ","
            pages = _counted(table, advance)
            write_delimited(stream, table.names, pages, separator=separator, terminal=terminal)
            return
        table = with_numbers(table)
        pages = _counted(table, advance)
        if target.format == "jsonl":
            json_rows.write_json_lines(stream, map(json_rows.records, pages), terminal=terminal)
        elif target.format == "geojson":
            runs = map(json_rows.point_features, pages if table.planar else map(_wrapped, pages))
            json_rows.write_feature_collection(stream, runs, planar=table.planar, terminal=terminal)
        else:
            from diskgraph_tables.write.parquet import write_parquet

            write_parquet(stream, table, pages)


def _counted(table: Table, advance: Callable[[int], None]) -> Iterator[TablePage]:
    for page in table.pages():
        yield page
        advance(len(page))


def _wrapped(page: TablePage) -> TablePage:
    return replace(page, xs=wrapped(page.xs))
