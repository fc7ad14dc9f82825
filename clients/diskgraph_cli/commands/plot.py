"""`diskgraph plot`: a picture of a tenant."""

import json

import click

from diskgraph import Tenant
from diskgraph_cli.file_options import explaining_file_errors
from diskgraph_cli.progress import TerminalReporter
from diskgraph_cli.session import with_tenant
from diskgraph_cli.terminal import counted, note
from diskgraph_engine.limits import centre_limits
from diskgraph_tables.errors import import_extra
from diskgraph_tables.write.target import STDOUT, Target, choose_format

_SUFFIXES = {".png": "png", ".svg": "svg"}


@click.command()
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
@click.option(
    "--bounds", type=float, nargs=4, metavar="WEST SOUTH EAST NORTH", help="Show only this part."
)
@click.option("--json", "as_json", is_flag=True, help="Print the file and counts as one JSON line.")
@explaining_file_errors()
def plot(
    tenant: Tenant,
    output: str | None,
    given_format: str | None,
    title: str | None,
    width: int,
    bounds: tuple[float, float, float, float] | None,
    as_json: bool,
) -> None:
    """Draw a tenant's disks, coloured by component, as PNG or SVG."""
    kind = choose_format(output or "", given_format, _SUFFIXES) or "png"
    target = Target(output or f"{tenant.name}.{kind}", kind)
    if as_json and target.path == STDOUT:
        raise click.UsageError("--json and the picture cannot both go to standard output")
    if bounds:
        _check_bounds(*bounds, on_sphere=tenant.stats().sphere is not None)
    import_extra("matplotlib", extra="plot", purpose="plot")
    from diskgraph_maps.picture import draw
    from diskgraph_maps.raster import View
    from diskgraph_maps.scene import fetch_scene

    with target.open() as stream:
        scene = fetch_scene(tenant, reporter=TerminalReporter())
        title = tenant.name if title is None else title
        draw(scene, stream, kind=kind, title=title, width=width, bounds=bounds and View(*bounds))
    if as_json:
        counts = {"disks": len(scene.xs), "components": len(scene.names)}
        click.echo(json.dumps({"file": target.path, **counts}))
    elif target.path != STDOUT:
        note(f"Drew {counted(len(scene.xs), 'disk')} in {target.path}.")


def _check_bounds(west: float, south: float, east: float, north: float, *, on_sphere: bool) -> None:
    x_limit, y_limit = centre_limits(on_sphere)
    # On a sphere, east may be less than west: the view then crosses the antimeridian.
    ordered = 0 < abs(east - west) <= 360 and west - east != 360 if on_sphere else west < east
    inside = abs(west) <= x_limit and abs(east) <= x_limit and -y_limit <= south < north <= y_limit
    if not (ordered and inside):
        raise click.BadParameter(
            f"give west, south, east and north, in that order, up to {x_limit:g} and {y_limit:g}",
            param_hint="--bounds",
        )
