"""`diskgraph label`: components of files, with no server."""

import atexit
import gc
import json
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import click

from diskgraph_cli.file_options import file_options, files_argument, reporter_beside, table_options
from diskgraph_cli.terminal import TerminalReporter, note
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.write.target import STDOUT, Target

_GIL_SECONDS = 0.0002


@contextmanager
def _tuned_for_one_run() -> Iterator[None]:
    """Set up the process for a run of about a second, much of which is imports."""
    # Each thread of NumPy's linear algebra spins for a tenth of a second, and none is used.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    interval, was_collecting = sys.getswitchinterval(), gc.isenabled()
    # The reader needs the GIL often and briefly, and by default waits 5 ms for it each time.
    sys.setswitchinterval(_GIL_SECONDS)
    # Imports make a great many objects and no garbage, so searching them is time lost.
    gc.disable()
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        if was_collecting:
            gc.enable()


@click.command()
@files_argument
@file_options
@table_options
@click.option(
    "--summary", is_flag=True, help="Print the counts as one JSON line. Rows go only to -o FILE."
)
@click.option(
    "--keep-id-type", is_flag=True, help="Give component the ids' own type, such as integers."
)
@click.option("--wraps", is_flag=True, help="Add wraps_x, wraps_y and wraps_z, in a periodic box.")
@_tuned_for_one_run()
def label(
    files: tuple[str, ...],
    options: ReadOptions,
    target: Target,
    summary: bool,
    keep_id_type: bool,
    wraps: bool,
) -> None:
    """Add each row's component to files, with no server.

    Reads text tables, JSON, Parquet, workbooks, GIS files, NumPy arrays and LAMMPS dumps;
    "-" is standard input.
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
        tables = file_inputs(files, options)
        reader = DiskReader(tables, options, TerminalReporter(), takes_space=True)
        labelling = Labelling(reader, spool)
        if stream is not None:
            table = labelling.table(keeps_id_type=keep_id_type, with_wraps=wraps)
            write_table(stream, target, table, reporter_beside(target))
    if summary:
        click.echo(json.dumps(labelling.summary()))
    else:
        note(labelling.report())
