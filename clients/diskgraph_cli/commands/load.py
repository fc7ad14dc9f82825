"""`diskgraph load`: files into a tenant, through the queue."""

import json
from collections.abc import Sequence
from os import PathLike

import click

from diskgraph import Tenant
from diskgraph._loading import Loaded, load_tables, sibling
from diskgraph_cli.file_options import file_options, files_argument
from diskgraph_cli.session import with_tenant
from diskgraph_cli.terminal import TerminalReporter, counted
from diskgraph_tables.options import ReadOptions


@click.command()
@with_tenant
@files_argument
@file_options
@click.option("--put", is_flag=True, help="Move a disk whose id is there, instead of stopping.")
@click.option(
    "--expires-in",
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    help="With --put: remove these disks after this long, unless they are put again.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the counts as one JSON line.")
def load(
    tenant: Tenant,
    files: tuple[str, ...],
    options: ReadOptions,
    put: bool,
    expires_in: float | None,
    as_json: bool,
) -> None:
    """Send the disks of files to a tenant.

    Reads text tables, JSON, Parquet, workbooks and GIS files; "-" is standard input.
    A new tenant gets its sphere, coordinate system and gap from the files and the options; an
    existing one keeps its own. With --by, each subset goes to a tenant of its own, TENANT-SUBSET.
    With --put and --time, each id keeps its latest fix, whatever the order of the rows.
    Running a load again is safe: rows that are already in change nothing.
    """
    loaded = load_files(tenant, files, options, put=put, expires_in=expires_in)
    stats = [sibling(tenant, name).stats(pin=False) for name in loaded.tenants]
    disks, components = sum(each.disks for each in stats), sum(each.components for each in stats)
    largest = max((each.largest for each in stats), default=0)
    if as_json:
        counts = {"added": loaded.added, "repeated": loaded.repeated, "skipped": loaded.skipped}
        counts |= {"moved": loaded.moved} if put else {}
        if loaded.superseded or (put and options.time):
            counts |= {"superseded": loaded.superseded, "stale": loaded.stale}
        counts |= {"disks": disks, "components": components, "largest": largest}
        click.echo(json.dumps(counts | ({"tenants": loaded.tenants} if options.by else {})))
        return
    moved = f" and moved {loaded.moved:,}" if put else ""
    idle = {
        "already there": loaded.repeated - loaded.superseded - loaded.stale,
        "superseded by later rows": loaded.superseded,
        "stale, behind a later time": loaded.stale,
    }
    repeated = "; ".join(f"{count:,} {why}" for why, count in idle.items() if count)
    repeated = repeated and f" ({repeated})"
    holder = f"{tenant.name} has"
    if options.by and loaded.tenants:
        named = ", ".join(loaded.tenants[:3]) + (", ..." if loaded.tenants[3:] else "")
        holder = f"In {counted(len(stats), 'tenant')} ({named}) there are"
    click.echo(
        f"Added {counted(loaded.added, 'disk')}{moved}{repeated}. {holder} "
        f"{counted(disks, 'disk')} in {counted(components, 'component')}; "
        f"the largest has {largest:,}."
    )


def load_files(
    tenant: Tenant,
    paths: Sequence[str | PathLike[str]],
    options: ReadOptions,
    *,
    put: bool = False,
    expires_in: float | None = None,
) -> Loaded:
    from diskgraph_tables.read.formats import file_inputs

    tables = file_inputs(paths, options)
    return load_tables(tenant, tables, options, TerminalReporter(), put=put, expires_in=expires_in)
