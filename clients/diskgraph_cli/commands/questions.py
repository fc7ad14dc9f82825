"""The commands that ask a tenant a question."""

from collections.abc import Callable
from dataclasses import asdict

import click

from diskgraph import Component, Tenant
from diskgraph._events.json_forms import iso_time
from diskgraph_cli.session import SIGNED_ARGUMENTS, answer, json_option, options, with_tenant
from diskgraph_cli.terminal import counted
from diskgraph_tables.wording import describe_surface

_two_disks = options(click.argument("a"), click.argument("b"))
_point = options(click.argument("x", type=float), click.argument("y", type=float))
_STATS_SHOWN = "disks", "components", "largest", "events", "sphere", "gap"


def _question(function: Callable[..., None]) -> click.Command:
    # A new decorator each time: a shared one would give every command the first one's help.
    return click.command(context_settings=SIGNED_ARGUMENTS)(with_tenant(json_option(function)))


@_question
def stats(tenant: Tenant, as_json: bool) -> None:
    """Count a tenant's disks, components and events."""
    found = tenant.stats(pin=False)
    facts = {name: getattr(found, name) for name in _STATS_SHOWN}
    if found.crs is not None:
        facts["crs"] = found.crs
    if found.changes is not None:
        facts["changes"] = found.changes
    gap = f" with a gap of {found.gap:g}" if found.gap else ""
    text = (
        f"{counted(found.disks, 'disk')} {describe_surface(found.sphere)}{gap}: "
        f"{counted(found.components, 'component')}, the largest of {found.largest:,}; "
        f"{counted(found.events, 'event')}"
    )
    answer(facts, text, as_json)


@_question
@_two_disks
@click.option(
    "--wait",
    type=click.FloatRange(min=0),
    metavar="SECONDS",
    help="Wait this long for them to become connected.",
)
@click.option(
    "--wait-apart",
    type=click.FloatRange(min=0),
    metavar="SECONDS",
    help="Wait this long for them to come apart.",
)
def connected(
    tenant: Tenant, a: str, b: str, wait: float | None, wait_apart: float | None, as_json: bool
) -> None:
    """Print true if disks A and B are in one component, and false if not.

    With --wait or --wait-apart, that is how they stand when the wait ends.
    """
    if wait is not None and wait_apart is not None:
        raise click.UsageError("give only one of --wait and --wait-apart")
    if wait is not None:
        found = tenant.wait_connected(a, b, wait)
    elif wait_apart is not None:
        found = not tenant.wait_disconnected(a, b, wait_apart)
    else:
        found = tenant.connected(a, b)
    answer(found, str(found).lower(), as_json)


@_question
@_two_disks
def connected_since(tenant: Tenant, a: str, b: str, as_json: bool) -> None:
    """Name the insertion that first connected disks A and B.

    A tenant can tell this only until one of its disks is moved or removed.
    """
    link = tenant.connected_since(a, b)
    if link is None:
        answer(None, "not connected", as_json)
        return
    text = (
        f"{a} and {b} became connected when disk {link.disk} was inserted, "
        f"with {counted(link.index, 'disk')} already in the tenant"
    )
    answer(asdict(link), text, as_json)


@_question
@_two_disks
def path(tenant: Tenant, a: str, b: str, as_json: bool) -> None:
    """List a chain of touching disks, of the fewest hops, from disk A to disk B."""
    _list(tenant.path(a, b), f"{a} and {b} are not connected", as_json)


@_question
@click.argument("id")
def disk(tenant: Tenant, id: str, as_json: bool) -> None:
    """Print the centre, radius, component, expiry, group and report time of disk ID."""
    found = tenant.disk(id)
    expiry = "" if found.expires_in is None else f"; expires in {found.expires_in:,.1f} s"
    group = "" if found.group is None else f", group {found.group}"
    report = "" if found.reported_at is None else f"; reported at {_time(found.reported_at)}"
    text = (
        f"{found.id}: centre {found.x:.15g}, {found.y:.15g}; radius {found.r:.15g}; "
        f"in component {found.component}{group}{expiry}{report}"
    )
    unset = [name for name in ("group", "reported_at") if getattr(found, name) is None]
    answer({k: v for k, v in asdict(found).items() if k not in unset}, text, as_json)


def _time(seconds: float) -> str:
    """A report time may be any number, such as that of a frame."""
    return iso_time(seconds) if seconds >= 1e8 else f"{seconds:.15g}"


@_question
@click.argument("id")
def neighbors(tenant: Tenant, id: str, as_json: bool) -> None:
    """List the disks that disk ID touches or overlaps, oldest first."""
    _list(tenant.neighbors(id), f"{id} touches no other disk", as_json)


@_question
@click.argument("id")
def component(tenant: Tenant, id: str, as_json: bool) -> None:
    """Print the name, size and bounds of the component that disk ID is in."""
    _describe(tenant.component(id), as_json)


@_question
@click.argument("id")
def members(tenant: Tenant, id: str, as_json: bool) -> None:
    """List the disks of the component that disk ID is in, starting with the oldest."""
    for member in tenant.members(id):
        answer(member, member, as_json)


@_question
@click.option(
    "--limit", "-n", type=click.IntRange(min=1), default=10, show_default=True, help="How many."
)
def largest(tenant: Tenant, limit: int, as_json: bool) -> None:
    """List the largest components, with size and bounds."""
    for each in tenant.largest(limit):
        _describe(each, as_json)


@_question
@_point
@click.argument("r", type=float)
def probe(tenant: Tenant, x: float, y: float, r: float, as_json: bool) -> None:
    """List the components that a disk at X, Y with radius R would join. Nothing is inserted."""
    _list(tenant.probe(x, y, r), "a disk there would touch no other", as_json)


@_question
@_point
def nearest(tenant: Tenant, x: float, y: float, as_json: bool) -> None:
    """Find the disk whose boundary is closest to X, Y. Inside a disk, the distance is negative."""
    found = tenant.nearest(x, y)
    if found is None:
        answer(None, "the tenant has no disks", as_json)
    elif as_json:
        answer(asdict(found), "", as_json)
    else:
        unit = "coordinate units" if tenant.stats(pin=False).sphere is None else "m"
        side = "inside" if found.distance < 0 else "outside"
        text = (
            f"the point is {abs(found.distance):.10g} {unit} {side} the boundary of disk "
            f"{found.id}, which is in component {found.component}"
        )
        answer(None, text, as_json)


def _list(names: list[str] | None, if_none: str, as_json: bool) -> None:
    """Print one name a line, or all as one JSON value."""
    if as_json or not names:
        answer(names, if_none, as_json)
        return
    for name in names:
        answer(name, name, as_json)


def _describe(found: Component, as_json: bool) -> None:
    bounds = ", ".join(f"{value:.10g}" for value in found.bounds)
    answer(asdict(found), f"{found.id}: {counted(found.size, 'disk')}, bounds {bounds}", as_json)
