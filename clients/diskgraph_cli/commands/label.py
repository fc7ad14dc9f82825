"""`diskgraph label`: components of files, with no server."""

import json
from contextlib import ExitStack

import click

from diskgraph_cli.reading import FileError, ReadOptions, file_options
from diskgraph_cli.reading.options import files_argument
from diskgraph_cli.terminal import counted, note
from diskgraph_cli.writing.target import STDOUT, Target, table_options


@click.command()
@files_argument
@file_options
@table_options
@click.option(
    "--summary", is_flag=True, help="Print the counts as one JSON line. Rows go only to -o FILE."
)
def label(files: tuple[str, ...], options: ReadOptions, target: Target, summary: bool) -> None:
    """Add each row's component to files, with no server.

    Reads CSV and other text tables, JSON Lines, GeoJSON and Parquet; "-" is standard input.
    Writes every row with two more columns: component (the id of the component's first disk)
    and component_size.
    """
    from diskgraph_cli.reading.reader import DiskReader
    from diskgraph_cli.writing.formats import write_table
    from diskgraph_cli.writing.labelling import Labeller
    from diskgraph_cli.writing.table import Spool

    target.refuse_inputs(files)
    writes_rows = not summary or target.path != STDOUT
    with ExitStack() as stack:
        stream = stack.enter_context(target.open()) if writes_rows else None
        spool = stack.enter_context(Spool()) if writes_rows else None
        with DiskReader(files, options) as reader:
            labeller = Labeller(options, reader, spool)
            try:
                for batch in reader:
                    labeller.add(batch)
            except FileError as error:
                if labeller.rows:
                    error.add_line(f"Nothing was written ({counted(labeller.rows, 'row')} read).")
                raise
        if stream is not None:
            write_table(stream, target, labeller.table())
    if summary:
        click.echo(json.dumps(labeller.summary()))
    else:
        note(labeller.report())
