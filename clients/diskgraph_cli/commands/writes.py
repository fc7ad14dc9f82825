"""The commands that add, move and remove disks that are typed in."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

import click

from diskgraph import Put, Removal, Tenant
from diskgraph_cli.session import SIGNED_ARGUMENTS, answer, json_option, with_tenant
from diskgraph_cli.terminal import counted

Time = float | datetime | None


def _time(ctx: click.Context, param: click.Parameter, text: str | None) -> Time:
    if text is None:
        return None
    for parse in (float, datetime.fromisoformat):
        try:
            return parse(text)
        except ValueError:
            continue
    raise click.BadParameter("must be Unix seconds, or a time such as 2026-01-31T12:00:00Z")


_at_option = click.option(
    "--at",
    metavar="TIME",
    callback=_time,
    help="When the report was made, in Unix seconds or ISO 8601. An id's older report is skipped.",
)
_expiry_option = click.option(
    "--expires-in",
    type=click.FloatRange(min=0, min_open=True),
    metavar="SECONDS",
    help="Remove the disk after this long, unless it is put again.",
)


@click.command(context_settings=SIGNED_ARGUMENTS)
@with_tenant
@click.argument("id")
@click.argument("x", type=float)
@click.argument("y", type=float)
@click.argument("r", type=float)
@_expiry_option
@_at_option
@json_option
def put(
    tenant: Tenant,
    id: str,
    x: float,
    y: float,
    r: float,
    expires_in: float | None,
    at: Time,
    as_json: bool,
) -> None:
    """Add disk ID with centre X, Y and radius R, or move it there if it exists.

    On a sphere, X and Y are longitude and latitude in degrees, and R is in metres. Each put
    replaces the disk's expiry: without --expires-in, the disk stays for good.
    """
    done = tenant.put(id, x, y, r, expires_in=expires_in, at=at)
    verb = "Added" if done.added else "Moved" if done.moved else "Kept"
    expiry = "" if expires_in is None else f" It expires in {expires_in:,g} s."
    text = f"{verb} {id}, which is in component {done.component}.{expiry}"
    if done.stale:
        text = f"Skipped {id}, which has had a later report."
    answer(_counts(done, at), text, as_json)


# Not SIGNED_ARGUMENTS: a mistyped option would pass for an unknown id, and the others would go.
@click.command()
@with_tenant
@click.argument("ids", metavar="ID...", nargs=-1, required=True)
@_at_option
@json_option
def remove(tenant: Tenant, ids: tuple[str, ...], at: Time, as_json: bool) -> None:
    """Take disks away. An unknown id is counted, and is no error.

    Write -- before the ids if one of them starts with a hyphen.
    """
    done = tenant.remove_many(ids, at=at)
    absent = done.unknown - done.stale
    unknown = f" {counted(absent, 'id')} matched no disk." if absent else ""
    text = f"Removed {counted(done.removed, 'disk')}.{unknown}{_skipped(done.stale)}"
    answer(_counts(done, at), text, as_json)


@click.command()
@with_tenant
@click.option(
    "--put",
    "disks",
    type=(str, float, float, float),
    metavar="ID X Y R",
    multiple=True,
    help="Add or move this disk. Repeat it for several.",
)
@click.option("--remove", metavar="ID", multiple=True, help="Take this disk away. Repeat it too.")
@_expiry_option
@_at_option
@json_option
def step(
    tenant: Tenant,
    disks: tuple[tuple[str, float, float, float], ...],
    remove: tuple[str, ...],
    expires_in: float | None,
    at: Time,
    as_json: bool,
) -> None:
    """Add, move and remove disks all at once, so that only the net change is published."""
    if not disks and not remove:
        raise click.UsageError("give at least one --put or --remove")
    ids, xs, ys, rs = zip(*disks, strict=True) if disks else [()] * 4
    done = tenant.step(ids, xs, ys, rs, remove, at, expires_in)
    text = f"Added {counted(done.added, 'disk')}, moved {done.moved:,}, removed {done.removed:,}."
    answer(asdict(done), text + _skipped(done.stale), as_json)


def _skipped(stale: int) -> str:
    return f" Skipped {counted(stale, 'id')} with a later report." if stale else ""


def _counts(done: Put | Removal, at: Time) -> dict[str, Any]:
    """Programs compare what a release printed, so the newer fields come only with --at."""
    newer = ("stale", "superseded", "revision") if at is None else ()
    return {name: value for name, value in asdict(done).items() if name not in newer}
