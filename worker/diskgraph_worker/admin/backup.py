"""Copies a tenant to a file while it is in use.

The log and the events only grow, so a copy up to the counts in one reading of the state is
consistent without any lock.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

import msgpack
from redis import Redis

from diskgraph_protocol.errors import Code, error, unknown_tenant
from diskgraph_protocol.events import seq_of
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.admin.backup_file import HEADER_COUNTS, BackupWriter
from diskgraph_worker.admin.quotas import read_quotas
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.reader import (
    Manifest,
    State,
    from_best_start,
    read_chunks,
    read_log,
    read_state,
)
from diskgraph_worker.storage.records import seal

_EVENTS_PER_RECORD = 2000


def back_up(server: Server, keys: TenantKeys, file: BinaryIO) -> State:
    redis = server.redis

    def copy(state: State, manifest: Manifest | None, faults: list[str]) -> State:
        writer = BackupWriter(file)
        after = manifest.seq if manifest else 0
        header = {name: getattr(state, name) for name in (*HEADER_COUNTS, "incarnation", "tip")}
        header |= read_quotas(server, keys) | {"tenant": keys.name, "log_after": after}
        writer.add(seal("backup", header))
        if manifest:
            writer.add(manifest.sealed)
        chunks = read_chunks(redis, keys, manifest) if manifest else ()
        for stored in chain(chunks, read_log(redis, keys, after, state)):
            writer.add(stored.sealed)
        for sealed in chain(_events(redis, keys, state), _groups(redis, keys, state)):
            writer.add(sealed)
        now = read_state(redis, keys)
        if now is None or now.incarnation != state.incarnation or now.seq < state.seq:
            raise error(Code.TENANT_CHANGED, "the tenant was dropped or restored during the backup")
        writer.finish()
        return state

    state = from_best_start(redis, keys, copy)
    if state is None:
        raise unknown_tenant(keys.name)
    return state


def _events(redis: Redis, keys: TenantKeys, state: State) -> Iterator[bytes]:
    seq = 0
    while seq < state.events:
        entries: Any = redis.xrange(keys.events, seq + 1, state.events, count=_EVENTS_PER_RECORD)
        if not entries:
            return
        rows = [(entry_id, *chain(*fields.items())) for entry_id, fields in entries]
        yield seal("events", {"rows": msgpack.packb(rows)})
        seq = seq_of(entries[-1][0])


def _groups(redis: Redis, keys: TenantKeys, state: State) -> Iterator[bytes]:
    """A group resumes at its oldest event that was not acknowledged."""
    groups: Any = redis.xinfo_groups(keys.events) if redis.exists(keys.events) else []
    for group in groups:
        pending: Any = redis.xpending(keys.events, group["name"])
        seq = seq_of(pending["min"]) - 1 if pending["min"] else seq_of(group["last-delivered-id"])
        yield seal("group", {"name": group["name"], "seq": min(seq, state.events)})
