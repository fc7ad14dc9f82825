"""The commands that ask a tenant a question."""

from dataclasses import asdict

import click

from diskgraph import Component, Tenant
from diskgraph_cli.session import answer, json_option, options, with_tenant
from diskgraph_cli.terminal import counted
from diskgraph_tables.wording import describe_surface

# Lets -3.5 be a coordinate or an id.
_SIGNED = {"ignore_unknown_options": True}
_question = options(click.command(context_settings=_SIGNED), with_tenant, json_option)
_two_disks = options(click.argument("a"), click.argument("b"))
_point = options(click.argument("x", type=float), click.argument("y", type=float))


@_question
def stats(tenant: Tenant, as_json: bool) -> None:
    """Count a tenant's disks, components and events."""
    found = tenant.stats()
    facts = {name: value for name, value in asdict(found).items() if name != "cursor"}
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
def connected(tenant: Tenant, a: str, b: str, wait: float | None, as_json: bool) -> None:
    """Print true if disks A and B are in one component, and false if not."""
    found = tenant.connected(a, b) if wait is None else tenant.wait_connected(a, b, wait)
    answer(found, str(found).lower(), as_json)


@_question
@_two_disks
def connected_since(tenant: Tenant, a: str, b: str, as_json: bool) -> None:
    """Name the insertion that first connected disks A and B."""
    link = tenant.connected_since(a, b)
    if link is None:
        answer(None, "not connected", as_json)
    else:
        answer(asdict(link), f"since {link.disk}, after {counted(link.index, 'disk')}", as_json)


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
@click.option("--limit", "-n", type=click.IntRange(min=1), default=10, show_default=True)
def largest(tenant: Tenant, limit: int, as_json: bool) -> None:
    """List the largest components, with size and bounds."""
    for each in tenant.largest(limit):
        _describe(each, as_json)


@_question
@_point
@click.argument("r", type=float)
def probe(tenant: Tenant, x: float, y: float, r: float, as_json: bool) -> None:
    """List the components that a disk at X, Y with radius R would join. Nothing is inserted."""
    names = tenant.probe(x, y, r)
    if as_json:
        answer(names, "", as_json)
        return
    for name in names:
        answer(name, name, as_json)


@_question
@_point
def nearest(tenant: Tenant, x: float, y: float, as_json: bool) -> None:
    """Find the disk whose boundary is closest to X, Y. Inside a disk, the distance is negative."""
    found = tenant.nearest(x, y)
    if found is None:
        answer(None, "the tenant has no disks", as_json)
    else:
        text = f"{found.id}: distance {found.distance:.10g}, component {found.component}"
        answer(asdict(found), text, as_json)


def _describe(found: Component, as_json: bool) -> None:
    bounds = ", ".join(f"{value:.10g}" for value in found.bounds)
    answer(asdict(found), f"{found.id}: {counted(found.size, 'disk')}, bounds {bounds}", as_json)
