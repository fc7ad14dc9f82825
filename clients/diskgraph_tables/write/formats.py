"""Writes a table in the format that the user chose."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import BinaryIO

from diskgraph_cli.reading.progress import progress_bar
from diskgraph_cli.writing import json_rows
from diskgraph_cli.writing.caps import wrapped
from diskgraph_cli.writing.delimited import write_delimited
from diskgraph_cli.writing.table import Page, Table
from diskgraph_cli.writing.target import STDOUT, Target
from diskgraph_cli.writing.values import with_numbers


def write_table(stream: BinaryIO, target: Target, table: Table) -> None:
    terminal = target.is_terminal
    # Rows that go to a pipe may well end up on the same terminal as the bar.
    with progress_bar("Writing", table.row_count, hidden=target.path == STDOUT) as advance:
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
            from diskgraph_cli.writing.parquet import write_parquet

            write_parquet(stream, table, pages)


def _counted(table: Table, advance: Callable[[int], None]) -> Iterator[Page]:
    for page in table.pages():
        yield page
        advance(len(page))


def _wrapped(page: Page) -> Page:
    return replace(page, xs=wrapped(page.xs))
