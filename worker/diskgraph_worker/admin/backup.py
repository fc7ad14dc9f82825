"""Copies a tenant to a file while it is in use.

The log, the events and the changes only grow, so a copy up to the counts in one reading of the
state is consistent without any lock.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

import msgpack
from redis import Redis, ResponseError

from diskgraph_protocol.errors import Code, DiskGraphError, StoredDataError, error, unknown_tenant
from diskgraph_protocol.events import seq_of
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.limits import MIB
from diskgraph_worker.admin.backup_file import (
    HEADER_COUNTS,
    LATER_STATE_FIELDS,
    RESTORE_MARK,
    BackupWriter,
)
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

_MOST_ENTRIES_PER_RECORD = 2000
_BYTES_PER_RECORD = 2 * MIB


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
        _copy_stream(redis, keys.events, "events", state.events, writer)
        _copy_stream(redis, keys.changes, "changes", state.changes or 0, writer)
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
        names += LATER_STATE_FIELDS
    return {name: getattr(state, name) for name in names}


def _copy_stream(redis: Redis, key: str, kind: str, last_seq: int, writer: BackupWriter) -> None:
    """If the stream's cap overtakes the copy, only the entries after the hole are kept."""
    start, seq, piece, count = writer.position(), 1, 0, 1
    while seq <= last_seq:
        wanted = b"%d-%d" % (seq, piece)
        entries: Any = redis.xrange(key, wanted, last_seq, count=count)
        if not entries or entries[0][0] != wanted:
            writer.rewind(start)
        if not entries:
            return
        rows = msgpack.packb([(entry_id, *chain(*fields.items())) for entry_id, fields in entries])
        writer.add(seal(kind, {"rows": rows}))
        entry_id, fields = entries[-1]
        seq, piece = map(int, entry_id.split(b"-"))
        is_whole = piece + 1 == int(fields.get(b"pieces", 1))
        seq, piece = (seq + 1, 0) if is_whole else (seq, piece + 1)
        # Redis limits a read by entries only, so the next goes by the size of these.
        fitting = len(entries) * _BYTES_PER_RECORD // len(rows)
        count = max(1, min(fitting, 4 * count, _MOST_ENTRIES_PER_RECORD))


def _groups(redis: Redis, keys: TenantKeys, state: State) -> Iterator[bytes]:
    """A group resumes at its oldest event that was not acknowledged."""
    groups: Any = redis.xinfo_groups(keys.events) if redis.exists(keys.events) else []
    for group in groups:
        pending: Any = redis.xpending(keys.events, group["name"])
        seq = seq_of(pending["min"]) - 1 if pending["min"] else seq_of(group["last-delivered-id"])
        yield seal("group", {"name": group["name"], "seq": min(seq, state.events)})
