"""Copies a tenant to a file while it is in use.

The log and the events only grow, so a copy up to the counts in one reading of the state is
consistent without any lock.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

import msgpack
from redis import Redis, ResponseError

from diskgraph_protocol.errors import Code, DiskGraphError, StoredDataError, error, unknown_tenant
from diskgraph_protocol.events import seq_of
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.admin.backup_file import HEADER_COUNTS, RESTORE_MARK, BackupWriter
from diskgraph_worker.admin.control import read_quotas
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.reader import (
    Manifest,
    State,
    from_best_start,
    read_chunks,
    read_log,
    read_state,
)
from diskgraph_worker.storage.records import INSERT_ONLY_FORMAT, seal

_EVENTS_PER_RECORD = 2000


def back_up(server: Server, keys: TenantKeys, file: BinaryIO) -> State:
    """Write the tenant to `file`, and return its state at the moment that the file shows."""
    redis = server.redis

    def identity() -> Any:
        return redis.hmget(keys.state, ["incarnation", RESTORE_MARK])

    def copy(state: State, manifest: Manifest | None, faults: list[str]) -> State:
        writer = BackupWriter(file)
        after = manifest.seq if manifest else 0
        header = _header(state) | read_quotas(server, keys)
        writer.add(seal("backup", header | {"tenant": keys.name, "log_after": after}, state.format))
        if manifest:
            writer.add(manifest.sealed)
        chunks = read_chunks(redis, keys, manifest) if manifest else ()
        for stored in chain(chunks, read_log(redis, keys, after, state)):
            writer.add(stored.sealed)
        _copy_events(redis, keys, state, writer)
        for sealed in _groups(redis, keys, state):
            writer.add(sealed)
        now = read_state(redis, keys)
        if now is None or now.seq < state.seq or identity() != at_start:
            raise _changed()
        writer.finish()
        return state

    if read_state(redis, keys) is None:
        raise unknown_tenant(keys.name)
    at_start = identity()
    try:
        state = from_best_start(redis, keys, copy)
    except (StoredDataError, ResponseError):
        if identity() == at_start:
            raise
        state = None
    if state is None:
        raise _changed()
    return state


def _changed() -> DiskGraphError:
    return error(Code.TENANT_CHANGED, "the tenant was dropped, moved or restored during the backup")


def _header(state: State) -> dict[str, Any]:
    names = [*HEADER_COUNTS, "incarnation", "tip"]
    if state.format > INSERT_ONLY_FORMAT:
        names += ["revision", "next_expiry"]
    return {name: getattr(state, name) for name in names}


def _copy_events(redis: Redis, keys: TenantKeys, state: State, writer: BackupWriter) -> None:
    """If the cap on events overtakes the copy, only those after the hole are kept."""
    start, seq = writer.position(), 0
    while seq < state.events:
        entries: Any = redis.xrange(keys.events, seq + 1, state.events, count=_EVENTS_PER_RECORD)
        if not entries or seq_of(entries[0][0]) != seq + 1:
            writer.rewind(start)
        if not entries:
            return
        rows = [(entry_id, *chain(*fields.items())) for entry_id, fields in entries]
        writer.add(seal("events", {"rows": msgpack.packb(rows)}))
        seq = seq_of(entries[-1][0])


def _groups(redis: Redis, keys: TenantKeys, state: State) -> Iterator[bytes]:
    """A group resumes at its oldest event that was not acknowledged."""
    groups: Any = redis.xinfo_groups(keys.events) if redis.exists(keys.events) else []
    for group in groups:
        pending: Any = redis.xpending(keys.events, group["name"])
        seq = seq_of(pending["min"]) - 1 if pending["min"] else seq_of(group["last-delivered-id"])
        yield seal("group", {"name": group["name"], "seq": min(seq, state.events)})
