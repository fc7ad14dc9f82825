"""`diskgraph export`: a tenant's disks or outlines, as a file."""

from typing import BinaryIO

import click

from diskgraph import Tenant
from diskgraph_cli.file_options import (
    Bounds,
    CommandWithBounds,
    bounds_option,
    reporter_beside,
    table_options,
)
from diskgraph_cli.session import with_tenant
from diskgraph_cli.terminal import TerminalReporter, counted, note
from diskgraph_tables.errors import import_extra
from diskgraph_tables.write.target import STDOUT, Target


@click.command(cls=CommandWithBounds)
@with_tenant
@table_options
@click.option(
    "--outlines", is_flag=True, help="Write each component's merged outline.  [format: geojson]"
)
@bounds_option("Write only the disks that meet this box.")
def export(tenant: Tenant, target: Target, outlines: bool, bounds: Bounds | None) -> None:
    """Write a tenant's disks with their components.

    The columns are id, x, y, r, component and component_size, oldest disk first. The rows
    show one moment, even while the tenant changes.
    """
    if outlines:
        if target.format in ("csv", "tsv"):
            raise click.UsageError(f"--outlines needs a format with shapes, not {target.format}")
        import_extra("shapely", extra="outlines", purpose="--outlines")
    with target.open() as stream:
        written = (_write_outlines if outlines else _write_disks)(tenant, bounds, stream, target)
    if target.path != STDOUT:
        note(f"Wrote {written} to {target.path}.")


def _write_disks(tenant: Tenant, bounds: Bounds | None, stream: BinaryIO, target: Target) -> str:
    from diskgraph_maps.scene import fetch_table
    from diskgraph_tables.write.formats import write_table
    from diskgraph_tables.write.table import Spool

    with Spool() as spool:
        table = fetch_table(tenant, spool, TerminalReporter(), bounds)
        write_table(stream, target, table, reporter_beside(target))
    return counted(table.row_count, "disk")


def _write_outlines(tenant: Tenant, bounds: Bounds | None, stream: BinaryIO, target: Target) -> str:
    from diskgraph_maps.outlines import write_outlines
    from diskgraph_maps.scene import fetch_scene

    scene = fetch_scene(tenant, reporter=TerminalReporter(), bounds=bounds)
    write_outlines(stream, target, scene, reporter_beside(target))
    return counted(len(scene.names), "outline")
