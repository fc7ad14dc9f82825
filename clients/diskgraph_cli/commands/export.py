"""`diskgraph export`: a tenant's disks or outlines, as a file."""

from typing import BinaryIO

import click

from diskgraph import Tenant
from diskgraph_cli.file_options import table_options
from diskgraph_cli.progress import TerminalReporter, reporter_beside
from diskgraph_cli.session import with_tenant
from diskgraph_cli.terminal import counted, note
from diskgraph_tables.errors import import_extra
from diskgraph_tables.write.target import STDOUT, Target


@click.command()
@with_tenant
@table_options
@click.option("--outlines", is_flag=True, help="Write each component's merged outline, as GeoJSON.")
def export(tenant: Tenant, target: Target, outlines: bool) -> None:
    """Write a tenant's disks with their components.

    The columns are id, x, y, r, component and component_size, in order of insertion. The rows
    show one moment, even while the tenant grows.
    """
    if outlines:
        if target.format not in (None, "geojson", "jsonl"):
            raise click.UsageError(f"--outlines writes geojson or jsonl, not {target.format}")
        import_extra("shapely", extra="outlines", purpose="--outlines")
    with target.open() as stream:
        written = (_write_outlines if outlines else _write_disks)(tenant, stream, target)
    if target.path != STDOUT:
        note(f"Wrote {written} to {target.path}.")


def _write_disks(tenant: Tenant, stream: BinaryIO, target: Target) -> str:
    from diskgraph_maps.scene import fetch_scene, scene_table
    from diskgraph_tables.write.formats import write_table
    from diskgraph_tables.write.table import Spool

    with Spool() as spool:
        table = scene_table(fetch_scene(tenant, spool, TerminalReporter()), spool)
        write_table(stream, target, table, reporter_beside(target))
    return counted(table.row_count, "disk")


def _write_outlines(tenant: Tenant, stream: BinaryIO, target: Target) -> str:
    from diskgraph_maps.outlines import outline_features
    from diskgraph_maps.scene import fetch_scene
    from diskgraph_tables.write.json_rows import write_feature_collection, write_json_lines

    scene = fetch_scene(tenant, reporter=TerminalReporter())
    runs = outline_features(scene, reporter_beside(target))
    if target.format == "jsonl":
        write_json_lines(stream, runs, terminal=target.is_terminal)
    else:
        write_feature_collection(
            stream, runs, planar=scene.sphere is None, terminal=target.is_terminal
        )
    return counted(len(scene.names), "outline")
