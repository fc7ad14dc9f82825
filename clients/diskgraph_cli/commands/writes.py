"""The commands that add, move and remove single disks."""

from dataclasses import asdict

import click

from diskgraph import Tenant
from diskgraph_cli.session import SIGNED_ARGUMENTS, answer, json_option, with_tenant
from diskgraph_cli.terminal import counted


@click.command(context_settings=SIGNED_ARGUMENTS)
@with_tenant
@click.argument("id")
@click.argument("x", type=float)
@click.argument("y", type=float)
@click.argument("r", type=float)
@click.option(
    "--expires-in",
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    help="Remove the disk after this long, unless it is put again.",
)
@json_option
def put(
    tenant: Tenant, id: str, x: float, y: float, r: float, expires_in: float | None, as_json: bool
) -> None:
    """Add disk ID with centre X, Y and radius R, or move it there if it exists.

    On a sphere, X and Y are longitude and latitude in degrees, and R is in metres. Each put
    replaces the disk's expiry: without --expires-in, the disk stays for good.
    """
    done = tenant.put(id, x, y, r, expires_in=expires_in)
    verb = "Added" if done.added else "Moved" if done.moved else "Kept"
    expiry = "" if expires_in is None else f" It expires in {expires_in:,g} s."
    answer(asdict(done), f"{verb} {id}, which is in component {done.component}.{expiry}", as_json)


# Not SIGNED_ARGUMENTS: a mistyped option would pass for an unknown id, and the others would go.
@click.command()
@with_tenant
@click.argument("ids", metavar="ID...", nargs=-1, required=True)
@json_option
def remove(tenant: Tenant, ids: tuple[str, ...], as_json: bool) -> None:
    """Take disks away. An unknown id is counted, and is no error.

    Write -- before the ids if one of them starts with a hyphen.
    """
    done = tenant.remove_many(ids)
    unknown = f" {counted(done.unknown, 'id')} matched no disk." if done.unknown else ""
    answer(asdict(done), f"Removed {counted(done.removed, 'disk')}.{unknown}", as_json)
