"""Lists and deletes tenants, which takes no worker."""

import warnings
from functools import partial
from importlib.resources import files
from typing import Any

import msgpack

from diskgraph._transport.flow import Deadline, Flow, Route, Settings, retry
from diskgraph_protocol.errors import Code, DiskGraphError, unknown_tenant
from diskgraph_protocol.holds import HOLD_FIELDS, Control, holding, read_control, write_guarded
from diskgraph_protocol.keys import (
    EPOCH,
    JOB_PREFIX,
    OWNERS,
    QUEUES,
    RESULT_PREFIX,
    SERVER_ID,
    TenantKeys,
    is_tenant_name,
    tenant_of_queue,
)
from diskgraph_protocol.logins import revoke_logins
from diskgraph_protocol.placement import busy, elsewhere
from diskgraph_protocol.prefixes import check_prefix
from diskgraph_protocol.round_trips import Send

_HOLD_TRIES = 10  # each fails only if another command changes the tenant just then


def tenant_names(settings: Settings) -> Flow[list[str]]:
    names: set[str] = set()
    deadline = Deadline(settings.timeout)
    for server in range(len(settings.addresses)):
        names.update((yield from retry(partial(_names_on, server), settings, deadline)))
    return sorted(names)


def _names_on(server: int) -> Flow[list[str]]:
    yield from check_prefix(server)
    owned, queues = yield Send(server, [("HKEYS", OWNERS), ("SMEMBERS", QUEUES)])
    found = {name.decode("latin-1") for name in owned} | set(map(tenant_of_queue, queues))
    names = [name for name in found if name and is_tenant_name(name)]
    if not names:
        return []
    # A queue is listed as soon as anyone asks a question, even of a tenant that does not exist.
    exist = yield Send(server, [("EXISTS", TenantKeys(name).state) for name in names])
    return [name for name, exists in zip(names, exist, strict=True) if exists]


def drop(route: Route, missing_ok: bool) -> Flow[None]:
    keys, settings = route.keys, route.settings

    def patiently(step: Any, *arguments: Any) -> Flow[Any]:
        return retry(partial(step, keys, *arguments), settings, Deadline(settings.timeout))

    # The home is held first, which keeps any move from starting, and is deleted last, so that an
    # interrupted drop leaves the tenant on hold. The other servers only point to it.
    homes, others = yield from patiently(_find, len(settings.addresses))
    held = []
    for server in (*homes, *others):
        if (yield from patiently(_hold, server, server in homes or not homes)):
            held.append(server)
    refusals = {}
    for server in (*homes, *others):
        if refusal := (yield from patiently(_revoke, server)):
            refusals[server] = refusal
    for server in reversed(held):
        while not (yield from patiently(_delete_some, server, server in refusals)):
            pass
    route.forget()
    for server, refusal in refusals.items():
        warnings.warn(
            f"tenant {keys.name!r} is dropped, but its logins on {settings.addresses[server]} "
            f"could not be deleted, and would reach a new tenant of that name: run `diskgraph "
            f"grant {keys.name} --revoke` as an administrator ({refusal})",
            RuntimeWarning,
            stacklevel=1,
        )
    if not held and not missing_ok:
        raise unknown_tenant(keys.name)


def _find(keys: TenantKeys, servers: int) -> Flow[tuple[list[int], list[int]]]:
    """The servers that the tenant lives on, and the rest. Raises if it lives on none of them."""
    homes, ids, named = [], set(), set()
    for server in range(servers):
        yield from check_prefix(server)
        seen, server_id, _ = yield from _look(keys, server)
        if seen.move_to:
            raise busy(keys.name, b"move")
        if seen.home == server_id if seen.home else seen.has_data:
            homes.append(server)
        ids.add(server_id)
        named.add(seen.home)
    if not homes and named - ids - {None}:
        raise elsewhere(keys.name)
    return homes, [server for server in range(servers) if server not in homes]


def _look(keys: TenantKeys, server: int) -> Flow[tuple[Control, bytes | None, bool]]:
    """The control hash, the server's id, and whether the hash's key has a sound type."""
    server_id, has_data, kind = yield Send(
        server, [("GET", SERVER_ID), ("EXISTS", keys.state), ("TYPE", keys.control)]
    )
    if kind not in (b"hash", b"none"):
        return Control(has_data=bool(has_data)), server_id, False
    return (yield from read_control(keys, server)), server_id, True


def _hold(keys: TenantKeys, server: int, may_be_home: bool) -> Flow[bool]:
    """Take the tenant from its worker, or from a restore. False if nothing of it is here."""
    for _ in range(_HOLD_TRIES):
        seen, server_id, is_sound = yield from _look(keys, server)
        if may_be_home and seen.hold == b"move":
            raise busy(keys.name, b"move")
        if may_be_home and seen.home not in (None, server_id):
            break
        traces = [("EXISTS", *keys.all_keys), ("HEXISTS", OWNERS, keys.name)]
        if not any((yield Send(server, [*traces, ("SISMEMBER", QUEUES, keys.queue)]))):
            return False
        commands = [
            ("HDEL", keys.control, "problem", *HOLD_FIELDS) if is_sound else ("DEL", keys.control),
            *holding(keys, "drop", b"shared"),  # two drops share the work
            ("HDEL", OWNERS, keys.name),
            ("INCR", EPOCH),
        ]
        if (yield from write_guarded(keys, server, seen.fields, commands)):
            return True
    raise busy(keys.name, None)


def _revoke(keys: TenantKeys, server: int) -> Flow[DiskGraphError | None]:
    """Returns the server's refusal, if the tenant has logins that could not be deleted."""
    try:
        yield from revoke_logins(keys.name, server)
    except DiskGraphError as refusal:
        if refusal.code == Code.UNREACHABLE:
            raise
        (is_granted,) = yield Send(server, [("HEXISTS", keys.control, "granted")])
        return refusal if is_granted else None
    return None


def _delete_some(keys: TenantKeys, server: int, keeps_logins: bool) -> Flow[bool]:
    """Returns whether all of the tenant is gone."""
    source = (files("diskgraph") / "drop.lua").read_text("utf-8")
    request = {
        "tenant": keys.name,
        "queue_name": keys.queue_name,
        "job_lists": keys.job_lists,
        "job_prefix": JOB_PREFIX,
        "result_prefix": RESULT_PREFIX,
        "keeps_logins": keeps_logins,
    }
    names = [OWNERS, EPOCH, QUEUES, *keys.all_keys]
    (reply,) = yield Send(server, [("EVAL", source, len(names), *names, msgpack.packb(request))])
    return bool(reply)
