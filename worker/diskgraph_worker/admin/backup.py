"""Copies a tenant to a file while it is in use, and back onto any server.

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
from diskgraph_protocol.keys import OWNERS, TenantKeys
from diskgraph_protocol.limits import MIB
from diskgraph_worker.admin.backup_file import BackupWriter, read_backup
from diskgraph_worker.admin.placement import QUOTAS, read_quotas, release
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.reader import (
    Manifest,
    State,
    from_best_start,
    read_chunks,
    read_log,
    read_state,
)
from diskgraph_worker.storage.records import FORMAT_VERSION, Record, damaged, seal

_EVENTS_PER_RECORD = 2000
_BYTES_PER_ROUND_TRIP = MIB // 4
_COUNTS = ("seq", "disks", "components", "events")


def back_up(server: Server, keys: TenantKeys, file: BinaryIO) -> State:
    redis = server.redis

    def copy(state: State, manifest: Manifest | None, faults: list[str]) -> State:
        writer = BackupWriter(file)
        after = manifest.seq if manifest else 0
        header = {name: getattr(state, name) for name in (*_COUNTS, "incarnation", "tip")}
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


def clear_wrong_types(server: Server, keys: TenantKeys) -> None:
    """Of the two keys that a restore keeps."""
    for key, kind in ((keys.control, b"hash"), (keys.queue, b"list")):
        if server.redis.type(key) not in (kind, b"none"):
            server.redis.delete(key)


def restore(server: Server, keys: TenantKeys, file: BinaryIO, *, replace: bool) -> State:
    """Jobs that are queued for the tenant stay, and run on the restored data."""
    for _ in read_backup(file):  # nothing is touched unless the whole file is sound
        pass

    redis = server.redis
    may_replace = replace or redis.hget(keys.control, "hold") == b"restore"  # it was interrupted

    def hold(pipeline: Any) -> None:
        if not may_replace and pipeline.exists(keys.state, keys.log):
            message = f"tenant {keys.name!r} exists; use another name, or pass --replace"
            raise error(Code.TENANT_EXISTS, message)
        pipeline.multi()
        pipeline.hset(keys.control, "hold", "restore").hdel(OWNERS, keys.name)

    redis.transaction(hold, *([] if may_replace else [keys.state]))
    state = write_held(server, keys, file)
    pipeline = redis.pipeline()
    release(pipeline, keys)
    pipeline.execute()
    return state


def write_held(server: Server, keys: TenantKeys, file: BinaryIO) -> State:
    """Replace the data of a tenant that is on hold. Its state goes last, and makes it exist."""
    records = read_backup(file)
    header = _first(records)
    pipeline = server.redis.pipeline(transaction=False)
    pipeline.unlink(*keys.data)
    pipeline.xgroup_create(keys.events, "maker", "0", mkstream=True)
    pipeline.xgroup_destroy(keys.events, "maker")
    seq, unsent, fields = header.get("log_after", int), 0, {}
    for record, sealed in records:
        match record.kind:
            case "manifest":
                pipeline.execute_command("HSET", keys.snapshot(0), "manifest", sealed)
                fields = {"snapshots": "0", "snapshot_time": str(server.redis.time()[0])}
            case "chunk":
                pipeline.execute_command("HSET", keys.snapshot(0), record.get("index", int), sealed)
            case "log":
                seq += 1
                pipeline.xadd(keys.log, {"tip": record.get("tip", str), "data": sealed}, f"{seq}-0")
            case "events":
                for row in msgpack.unpackb(record.get("rows", bytes)):
                    pipeline.execute_command("XADD", keys.events, *row)
            case "group":
                pipeline.xgroup_create(
                    keys.events, record.get("name", bytes), record.get("seq", int)
                )
        unsent += len(sealed)
        if unsent > _BYTES_PER_ROUND_TRIP:
            pipeline.execute()
            unsent = 0
    for name in QUOTAS:
        if (quota := header.optional(name, int)) is not None:
            pipeline.hsetnx(keys.control, name, str(quota))
    pipeline.execute()
    fields |= {name: str(header.get(name, int)) for name in _COUNTS}
    fields |= {name: header.get(name, str) for name in ("incarnation", "tip")}
    server.redis.execute_command(
        "HSET", keys.state, "format", FORMAT_VERSION, *chain(*fields.items())
    )
    state = read_state(server.redis, keys)
    assert state is not None
    return state


def _first(records: Iterator[Any]) -> Record:
    header: Record | None = next((stored.record for stored in records), None)
    if header is None or header.kind != "backup":
        raise damaged("the backup has no header")
    return header
