"""Writes a backup file onto any server, under any name.

The copy is written beside the tenant's data, and takes its place in one step once it is whole.
"""

import secrets
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import BinaryIO

import msgpack
from redis import RedisError

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.round_trips import Command
from diskgraph_worker.admin.backup_file import (
    HEADER_COUNTS,
    LATER_STATE_FIELDS,
    RESTORE_MARK,
    check_backup,
    header_of,
    read_backup,
)
from diskgraph_worker.admin.control import QUOTAS, Hold, add_outcome, control_at_home
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.reader import SealedRecord
from diskgraph_worker.storage.records import Record


def clear_wrong_types(server: Server, keys: TenantKeys) -> None:
    """Delete the control hash and the queue, which a restore keeps, if they are something else."""
    server.check_prefix()
    for key, kind in ((keys.control, b"hash"), (keys.queue, b"list")):
        if server.redis.type(key) not in (kind, b"none"):
            server.redis.delete(key)


def restore(server: Server, keys: TenantKeys, file: BinaryIO, *, replace: bool) -> Record:
    """Return the backup's header. Queued jobs stay, and run on the restored data.

    The tenant gets a new incarnation, since its revisions and numbers will be used again.
    """
    header = check_backup(file)
    seen = control_at_home(server, keys, beside=[b"restore"])
    # Release 1.0 wrote in place, so its interrupted restore leaves a log and no state.
    is_taken = seen.has_data or (seen.hold is None and server.redis.exists(keys.log))
    if is_taken and not replace:
        message = f"tenant {keys.name!r} exists; use another name, or pass --replace"
        raise error(Code.TENANT_EXISTS, message)
    hold = Hold(server, keys)
    try:
        hold.take("restore", seen)
        installing = write_copy(hold, file)
        installing.append(("HSET", keys.state, "incarnation", secrets.token_hex(8)))
        hold.write([*installing, *hold.releasing()], needs_room=not seen.has_data)
    except BaseException as failure:
        _give_back(hold, failure, had_data=seen.has_data)
        raise
    return header


def _give_back(hold: Hold, failure: BaseException, *, had_data: bool) -> None:
    try:
        hold.write(hold.releasing() if had_data else hold.clearing())
    except (DiskGraphError, RedisError) as cause:
        if getattr(cause, "code", None) != Code.TENANT_BUSY:
            add_outcome(failure, "The tenant may be on hold until the restore is run again")
        return
    outcome = "Nothing was changed"
    if had_data and getattr(failure, "code", None) == Code.OUT_OF_MEMORY:
        outcome += ". A restore needs room beside the data that it replaces: or drop that first"
    add_outcome(failure, outcome)


def write_copy(hold: Hold, file: BinaryIO) -> list[Command]:
    """Write a backup to the incoming keys. Returns commands that make it the tenant's data."""
    keys, records = hold.keys, read_backup(file)
    header = header_of(records)
    hold.write([("UNLINK", *keys.incoming.values())])
    hold.write_all(_writes(keys, header, records), needs_room=True)

    redis = hold.server.redis
    with hold.server.explained():
        written = {key: copy for key, copy in keys.incoming.items() if redis.exists(copy)}
        now = redis.time()[0]
    state: dict[str, object] = {"format": header.version, RESTORE_MARK: secrets.token_hex(8)}
    state |= {name: header.get(name, int) for name in HEADER_COUNTS}
    state |= {name: header.get(name, str) for name in ("incarnation", "tip")}
    state |= _present(header, LATER_STATE_FIELDS)
    if keys.snapshot(0) in written:
        state |= {"snapshots": "0", "snapshot_time": now}
    quotas = _present(header, dict.fromkeys(QUOTAS, int))
    return [
        ("UNLINK", *keys.data),
        *(("RENAME", copy, key) for key, copy in written.items()),
        ("HSET", keys.state, *chain(*state.items())),
        ("HDEL", keys.control, "problem", "attempt"),
        *(("HSETNX", keys.control, *quota) for quota in quotas.items()),
    ]


def _present(header: Record, types: Mapping[str, type]) -> dict[str, object]:
    values: dict[str, object] = {name: header.optional(name, kind) for name, kind in types.items()}
    return {name: value for name, value in values.items() if value is not None}


def _writes(
    keys: TenantKeys, header: Record, records: Iterator[SealedRecord]
) -> Iterator[list[Command]]:
    log, events, snapshot = (keys.incoming[k] for k in (keys.log, keys.events, keys.snapshot(0)))
    streams = {"events": events, "changes": keys.incoming[keys.changes]}
    # An empty stream, for consumer groups to attach to.
    yield [
        ("XGROUP", "CREATE", events, "maker", 0, "MKSTREAM"),
        ("XGROUP", "DESTROY", events, "maker"),
    ]
    seq = header.get("log_after", int)
    for record, sealed in records:
        match record.kind:
            case "manifest":
                yield [("HSET", snapshot, "manifest", sealed)]
            case "chunk":
                yield [("HSET", snapshot, record.get("index", int), sealed)]
            case "log":
                seq += 1
                yield [("XADD", log, f"{seq}-0", "tip", record.get("tip", str), "data", sealed)]
            case "events" | "changes":
                for row in msgpack.unpackb(record.get("rows", bytes)):
                    yield [("XADD", streams[record.kind], *row)]
            case "group":
                name, last_read = record.get("name", bytes), record.get("seq", int)
                yield [("XGROUP", "CREATE", events, name, last_read)]
