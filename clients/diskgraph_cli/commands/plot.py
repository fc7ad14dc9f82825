"""`diskgraph plot`: a picture of a tenant."""

import json

import click

from diskgraph import Tenant
from diskgraph_cli.file_options import (
    Bounds,
    CommandWithBounds,
    bounds_option,
    explaining_file_errors,
)
from diskgraph_cli.session import with_tenant
from diskgraph_cli.terminal import TerminalReporter, note
from diskgraph_tables.errors import import_extra
from diskgraph_tables.write.target import STDOUT, Target, choose_format

_SUFFIXES = {".png": "png", ".svg": "svg"}


@click.command(cls=CommandWithBounds)
@with_tenant
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, allow_dash=True, readable=False, writable=True),
    help="The picture's file.  [default: TENANT.png]",
)
@click.option(
    "--format",
    "given_format",
    type=click.Choice(list(_SUFFIXES.values()), case_sensitive=False),
    help="[default: from the output's name, or png]",
)
@click.option("--title", help="[default: the tenant's name]")
@click.option(
    "--width", type=click.IntRange(400, 6000), default=1600, show_default=True, help="In pixels."
)
@bounds_option("Show only this part. Bounds that `largest` prints can be pasted.")
@click.option("--links", is_flag=True, help="Draw the cheapest links between the components.")
@click.option("--critical", is_flag=True, help="Ring the disks that are single points of failure.")
@click.option("--json", "as_json", is_flag=True, help="Print the file and counts as one JSON line.")
@explaining_file_errors()
def plot(
    tenant: Tenant,
    output: str | None,
    given_format: str | None,
    title: str | None,
    width: int,
    bounds: Bounds | None,
    links: bool,
    critical: bool,
    as_json: bool,
) -> None:
    """Draw a tenant's disks, coloured by component, as PNG or SVG."""
    kind = choose_format(output or "", given_format, _SUFFIXES) or "png"
    target = Target(output or f"{tenant.name}.{kind}", kind)
    if as_json and target.path == STDOUT:
        raise click.UsageError("--json and the picture cannot both go to standard output")
    import_extra("matplotlib", extra="plot", purpose="plot")
    from diskgraph_maps.bounds import checked_view, nothing_in_view
    from diskgraph_maps.marks import Marks
    from diskgraph_maps.picture import draw, part_of
    from diskgraph_maps.scene import fetch_columns, fetch_scene
    from diskgraph_tables.analysis import Disks

    view = None if bounds is None else checked_view(bounds, tenant.stats(pin=False).sphere)
    reporter = TerminalReporter()
    with target.open() as stream:
        marks = None
        if links or critical:
            scene, columns = fetch_columns(tenant, reporter)
            disks = Disks.of_tenant(columns, scene.surface, scene.gap, reporter)
            ends = disks.links(None)[1:] if links else None
            marks = Marks(columns["id"], ends, disks.critical(None) if critical else None)
        else:
            scene = fetch_scene(tenant, reporter=reporter)
        title = tenant.name if title is None else title
        in_view = draw(scene, stream, kind=kind, title=title, width=width, bounds=view, marks=marks)
    if view and len(scene.xs) and not in_view.disks:
        reporter.warn(nothing_in_view(scene, view))
    if as_json:
        click.echo(json.dumps({"file": target.path, **in_view._asdict()}))
    elif target.path != STDOUT:
        note(f"Drew {part_of(in_view.disks, len(scene.xs))} in {target.path}.")
