"""`diskgraph label`: components of files, with no server."""

import json
from contextlib import ExitStack

import click

from diskgraph_cli.file_options import file_options, files_argument, table_options
from diskgraph_cli.progress import TerminalReporter, reporter_beside
from diskgraph_cli.terminal import note
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.write.target import STDOUT, Target


@click.command()
@files_argument
@file_options
@table_options
@click.option(
    "--summary", is_flag=True, help="Print the counts as one JSON line. Rows go only to -o FILE."
)
def label(files: tuple[str, ...], options: ReadOptions, target: Target, summary: bool) -> None:
    """Add each row's component to files, with no server.

    Reads text tables, JSON, Parquet, workbooks and GIS files; "-" is standard input.
    Writes every row with two more columns: component (the id of the component's first disk)
    and component_size.
    """
    from diskgraph_tables.labelling import Labelling
    from diskgraph_tables.read.formats import file_inputs
    from diskgraph_tables.reader import DiskReader
    from diskgraph_tables.write.formats import write_table
    from diskgraph_tables.write.table import Spool

    target.refuse_inputs(files)
    writes_rows = not summary or target.path != STDOUT
    with ExitStack() as stack:
        stream = stack.enter_context(target.open()) if writes_rows else None
        spool = stack.enter_context(Spool()) if writes_rows else None
        reader = DiskReader(file_inputs(files, options), options, TerminalReporter())
        labelling = Labelling(reader, spool)
        if stream is not None:
            write_table(stream, target, labelling.table(), reporter_beside(target))
    if summary:
        click.echo(json.dumps(labelling.summary()))
    else:
        note(labelling.report())
