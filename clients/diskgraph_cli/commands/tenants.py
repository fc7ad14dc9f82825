"""The commands that list, make, limit and delete tenants."""

import sys
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import click

from diskgraph import Client, Tenant
from diskgraph_cli.file_options import LENGTH, SPHERE
from diskgraph_cli.session import answer, json_option, tenant_argument, with_servers, with_tenant
from diskgraph_cli.terminal import note
from diskgraph_protocol.keys import TenantKeys
from diskgraph_tables.wording import describe_surface
from diskgraph_worker.admin import grants
from diskgraph_worker.admin.control import QUOTAS, home_of, read_quotas, set_control_fields
from diskgraph_worker.admin.listing import TenantListing, list_tenants
from diskgraph_worker.servers import Server

_LIMIT = click.IntRange(0, 1 << 40)


@click.command()
@with_servers
@json_option
def tenants(servers: Sequence[Server], as_json: bool) -> None:
    """List the tenants, with each one's owner, size, backlog, snapshot age and recent load.

    JOBS/S and TIME, its share of its worker's time, are averages over about the last 10 seconds.
    """
    found = [listing for server in servers for listing in list_tenants(server)]
    if as_json:
        for listing in found:
            answer(asdict(listing), "", as_json)
        return
    header = ["TENANT", "OWNER", "DISKS", "COMPONENTS", "BACKLOG", "SNAPSHOT AGE"]
    header += ["JOBS/S", "TIME", "SERVER"]
    shown = len(header) - (len(servers) == 1)
    rows = [row[:shown] for row in (header, *map(_row, found))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        answer(None, "  ".join(map(str.ljust, row, widths)).rstrip(), as_json)
    for listing in found:
        if listing.problem:
            note(f"{listing.tenant}: {listing.problem}")


def _row(listing: TenantListing) -> list[str]:
    counts = [f"{count:,}" for count in (listing.disks, listing.components, listing.backlog)]
    age = "-" if listing.snapshot_age_seconds is None else f"{listing.snapshot_age_seconds:,} s"
    load = f"{listing.jobs_per_second:,.1f}", f"{listing.time_share:.0%}"
    return [listing.tenant, listing.owner or "-", *counts, age, *load, listing.server]


@click.command()
@with_tenant
@click.option("--sphere", type=SPHERE, help="Take longitude, latitude and metres on this sphere.")
@click.option("--gap", type=LENGTH, help="Disks this far apart still connect.")
@click.option("--changes", is_flag=True, help="Turn the change feed on, also for an older tenant.")
def create(tenant: Tenant, sphere: float | None, gap: float | None, changes: bool) -> None:
    """Create a tenant, or check that it has these settings. They cannot change later.

    With --changes, the settings that are left out are those of the tenant, if it exists.
    """
    settings: dict[str, Any] = {} if gap is None else {"gap": gap}
    made = tenant.create(sphere, changes=changes, **settings)
    feed = "" if made.changes is None else " Its change feed is on."
    click.echo(
        f"{tenant.name} is {describe_surface(made.sphere)}, with a gap of {made.gap:g}.{feed}"
    )


@click.command()
@tenant_argument
@with_servers
@click.option("--max-disks", type=_LIMIT, metavar="N", help="Refuse inserts past this many disks.")
@click.option("--max-backlog", type=_LIMIT, metavar="N", help="Refuse jobs past this many queued.")
@click.option("--max-events", type=_LIMIT, metavar="N", help="Keep only this many newest events.")
@click.option("--max-changes", type=_LIMIT, metavar="N", help="Keep this many rows of the feed.")
@json_option
def quota(tenant: str, servers: Sequence[Server], as_json: bool, **limits: Any) -> None:
    """Show or set a tenant's limits, which may be set before it exists. 0 means no limit.

    Where the tenant has none of its own, its worker's option of the same name holds.
    """
    keys = TenantKeys(tenant)
    changes = {name: limit for name, limit in limits.items() if limit is not None}
    server = home_of(keys, servers, claim=bool(changes))
    if changes:
        set_control_fields(server, keys, changes)
    own = read_quotas(server, keys)
    text = ", ".join(
        f"{name}: {own.get(name, 'as the worker has it') or 'none'}" for name in QUOTAS
    )
    answer({name: own.get(name) for name in QUOTAS}, text, as_json)


@click.command()
@tenant_argument
@with_servers
@click.option("--revoke", is_flag=True, help="Delete the users instead.")
@json_option
def grant(tenant: str, servers: Sequence[Server], revoke: bool, as_json: bool) -> None:
    """Make a producer's and a subscriber's Redis user for a tenant, and print their URLs.

    The passwords are shown only now. Running it again replaces them.
    """
    keys = TenantKeys(tenant)
    if revoke:
        deleted = grants.revoke(keys, servers)
        answer({"revoked": deleted}, f"Deleted {deleted} users.", as_json)
        return
    urls, unsaved = grants.grant(keys, servers)
    for server in unsaved:
        note(f"{server.address} has no aclfile, so these users end when it restarts.")
    if as_json:
        answer(urls, "", as_json)
        return
    for role, url in urls.items():
        answer(None, f"{role}: {url}", as_json)


@click.command()
@tenant_argument
@with_servers
@click.option("--yes", "-y", is_flag=True, help="Do not ask, as it does on a terminal.")
def drop(tenant: str, servers: Sequence[Server], yes: bool) -> None:
    """Delete a tenant: its disks, events, quotas, jobs and granted users."""
    if not yes and sys.stdin.isatty():
        click.confirm(f"Delete {tenant} for good?", abort=True, err=True)
    with (
        warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as caught,
        Client([server.url for server in servers]) as client,
    ):
        client.tenant(tenant).drop()
    for warning in caught or ():
        note(f"Warning: {warning.message}")
    click.echo(f"Dropped {tenant}.")
