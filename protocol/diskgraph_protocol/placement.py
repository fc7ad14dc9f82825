"""Which of several servers a tenant lives on.

A tenant stays where its data is. A new one is given a home, which is written on every server before
its first job runs; a worker refuses the jobs of a tenant whose home is elsewhere. So a producer
with an older, shorter list of servers gets an error, and cannot start a second copy.
"""

import hashlib
import secrets
from typing import NamedTuple

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.keys import SERVER_ID, TenantKeys
from diskgraph_protocol.prefixes import check_prefix
from diskgraph_protocol.round_trips import RoundTrips, Send, set_once


class Home(NamedTuple):
    """The index of the server that a tenant lives on."""

    server: int
    settled: bool  # if not, the tenant is yet to be made, and may be made elsewhere


class _ServerReport(NamedTuple):
    """What one server knows of a tenant."""

    server: int
    server_id: bytes
    home: bytes | None
    has_data: bool
    has_jobs: bool


def elsewhere(tenant: str) -> DiskGraphError:
    return error(
        Code.WRONG_SERVER,
        f"tenant {tenant!r} lives on another server: add that server's URL, or send the job there",
    )


def busy(tenant: str, command: bytes | None) -> DiskGraphError:
    """The error for an administrative command that meets another. `command` holds the tenant."""
    if command is None:
        message = f"another command changed tenant {tenant!r} meanwhile; see `diskgraph tenants`"
    else:
        message = (
            f"tenant {tenant!r} is on hold for `diskgraph {command.decode('latin-1')}`; wait for "
            "that command to finish, or run it again if it was interrupted"
        )
    return error(Code.TENANT_BUSY, message)


def identify(server: int) -> RoundTrips[bytes]:
    """The server's own id, which outlasts a change of address and a failover."""
    (known,) = yield Send(server, [("GET", SERVER_ID)])
    if known is None:
        known = yield from set_once(server, SERVER_ID, secrets.token_hex(8))
    return bytes(known)


def locate(
    keys: TenantKeys, servers: int, *, claim: bool, prefer: int | None = None
) -> RoundTrips[Home]:
    """Find the tenant. If it is new and `claim` is set, give it a home for good."""
    reports: dict[bytes, _ServerReport] = {}
    outage = None
    for server in range(servers):
        try:
            seen = yield from _ask(keys, server)
        except DiskGraphError as failure:
            if failure.code != Code.UNREACHABLE:
                raise
            outage = failure
            continue
        if seen.has_data and seen.home in (None, seen.server_id):
            return Home(server, settled=True)
        reports.setdefault(seen.server_id, seen)
    if outage:
        raise outage

    # Everyone walks the servers in one order, so the first that two claimants share decides.
    ordered = [reports[server_id] for server_id in sorted(reports)]
    homes = {seen.home for seen in ordered}
    home = next((seen.home for seen in ordered if seen.home), None)
    agreed = home is not None and len(homes) == 1
    if home is None:
        home = max(ordered, key=lambda seen: _rank(keys, seen, prefer)).server_id
    if claim and not agreed:
        home = yield from _claim(keys, ordered, home)
    if home not in reports:
        raise elsewhere(keys.name)
    return Home(reports[home].server, settled=claim or agreed)


def _ask(keys: TenantKeys, server: int) -> RoundTrips[_ServerReport]:
    server_id = yield from identify(server)
    home, has_data, has_jobs = yield Send(
        server, [("HGET", keys.control, "home"), ("EXISTS", keys.state), ("EXISTS", keys.queue)]
    )
    return _ServerReport(server, server_id, home, bool(has_data), bool(has_jobs))


def _rank(keys: TenantKeys, seen: _ServerReport, prefer: int | None) -> tuple[bool, bool, bytes]:
    rendezvous = hashlib.sha256(seen.server_id + keys.name.encode()).digest()
    return seen.server == prefer, seen.has_jobs, rendezvous


def _claim(keys: TenantKeys, ordered: list[_ServerReport], home: bytes) -> RoundTrips[bytes]:
    for seen in ordered:
        yield from check_prefix(seen.server)
    written: dict[int, bytes] = {}
    for seen in ordered:
        _, stored, has_data = yield Send(
            seen.server,
            [
                ("HSETNX", keys.control, "home", home),
                ("HGET", keys.control, "home"),
                ("EXISTS", keys.state),
            ],
        )
        written[seen.server] = stored
        home = seen.server_id if has_data else stored
    for server, stored in written.items():
        if stored != home:
            yield Send(server, [("HSET", keys.control, "home", home)])
    return home
