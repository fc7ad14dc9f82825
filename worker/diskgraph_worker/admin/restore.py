"""Writes a backup file onto any server, under any name."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, BinaryIO

import msgpack

from diskgraph_protocol.errors import Code, error
from diskgraph_protocol.keys import OWNERS, TenantKeys
from diskgraph_protocol.limits import MIB
from diskgraph_worker.admin.backup_file import HEADER_COUNTS, read_backup
from diskgraph_worker.admin.placement import release
from diskgraph_worker.admin.quotas import QUOTAS
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.reader import (
    State,
    read_state,
)
from diskgraph_worker.storage.records import FORMAT_VERSION, Record, damaged

_BYTES_PER_ROUND_TRIP = MIB // 4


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
    fields |= {name: str(header.get(name, int)) for name in HEADER_COUNTS}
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
