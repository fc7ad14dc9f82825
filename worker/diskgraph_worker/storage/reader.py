"""Reads what is stored of a tenant, checking every record. Needs no engine."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from redis import Redis, ResponseError

from diskgraph_protocol.errors import Code, DiskGraphError
from diskgraph_protocol.events import seq_of
from diskgraph_protocol.keys import SNAPSHOT_SLOTS, TenantKeys
from diskgraph_protocol.limits import MIB
from diskgraph_worker.storage.records import Record, check_version, damaged, unseal

T = TypeVar("T")

_READ_BYTES = 2 * MIB
_MOST_ENTRIES_PER_READ = 256
_MOST_TIME_DIGITS = 15


@dataclass(frozen=True)
class State:
    """The hash `diskgraph:<tenant>:state`, which every commit that adds to the log rewrites."""

    incarnation: str
    seq: int  # of the last log entry
    tip: str  # random, and new with each log entry: equal tips mean equal histories
    disks: int
    components: int
    events: int
    slots: tuple[int, ...]  # of the snapshots, the newest first
    format: int
    revision: int  # disks added, moved and removed so far; format 1 has no such field
    next_expiry: int | None  # when a worker must next look for expired disks, in Unix milliseconds
    at: str | None = None  # the time of the last commit, as events have it
    changes: int | None = None  # the number of the feed's last record, if the feed is on
    changes_mark: str | None = None


class Manifest(NamedTuple):
    """Describes a snapshot: its slot, the log entry that it ends with, and its length."""

    slot: int
    seq: int
    tip: str
    chunks: int
    sealed: bytes


class SealedRecord(NamedTuple):
    """An opened record, with the bytes that it was stored as."""

    record: Record
    sealed: bytes


@contextmanager
def _of_right_type(what: str) -> Iterator[None]:
    try:
        yield
    except ResponseError as cause:
        if "WRONGTYPE" not in str(cause):
            raise
        raise damaged(f"the key of {what} has the wrong type") from None


def read_state(redis: Redis, keys: TenantKeys) -> State | None:
    """None if there is no such tenant."""
    with _of_right_type("its state"):
        # No MULTI, which a full Redis 7.0 refuses. Reading the state on both sides of the other
        # keys keeps a tenant that is being made or dropped from looking damaged.
        pipeline: Any = redis.pipeline(transaction=False)
        pipeline.hgetall(keys.state).exists(keys.log, *keys.snapshots).hgetall(keys.state)
        before, remains, after = pipeline.execute()
    fields = after or before
    if not fields:
        if remains:
            raise damaged("its state is missing, though its log or a snapshot remains")
        return None
    try:
        version = int(fields[b"format"])
        check_version(version, "its state")
        slots = tuple(map(int, fields.get(b"snapshots", b"").split()))
        if not set(slots) <= set(range(SNAPSHOT_SLOTS)):
            raise ValueError
        return State(
            incarnation=fields[b"incarnation"].decode(),
            tip=fields[b"tip"].decode(),
            slots=slots,
            format=version,
            revision=int(fields.get(b"revision", fields[b"disks"])),
            next_expiry=int(fields[b"next_expiry"]) if b"next_expiry" in fields else None,
            changes=int(fields[b"changes"]) if b"changes" in fields else None,
            changes_mark=fields.get(b"changes_mark", b"").decode() or None,
            at=fields.get(b"at", b"").decode() or None,
            **{
                name: int(fields[name.encode()])
                for name in ("seq", "disks", "components", "events")
            },
        )
    except (KeyError, ValueError):
        raise damaged("its state is corrupt") from None


def read_manifest(redis: Redis, keys: TenantKeys, slot: int) -> Manifest:
    what = f"the manifest of snapshot {slot}"
    with _of_right_type(f"snapshot {slot}"):
        sealed: Any = redis.hget(keys.snapshot(slot), "manifest")
    record = unseal(sealed, what, "manifest")
    return Manifest(
        slot, record.get("seq", int), record.get("tip", str), record.get("chunks", int), sealed
    )


def read_chunks(redis: Redis, keys: TenantKeys, manifest: Manifest) -> Iterator[SealedRecord]:
    for index in range(manifest.chunks):
        what = f"chunk {index} of snapshot {manifest.slot}"
        sealed: Any = redis.hget(keys.snapshot(manifest.slot), str(index))
        record = unseal(sealed, what, "chunk")
        if (record.get("tip", str), record.get("index", int)) != (manifest.tip, index):
            raise damaged(f"{what} belongs elsewhere")
        yield SealedRecord(record, sealed)


def read_log(redis: Redis, keys: TenantKeys, after: int, state: State) -> Iterator[SealedRecord]:
    seq, count = after + 1, 1
    while seq <= state.seq:
        with _of_right_type("its log"):
            entries: Any = redis.xrange(keys.log, seq, state.seq, count=count)
        largest = 1
        for entry_id, fields in entries or [(b"0-0", {})]:
            sealed = fields.get(b"data") if seq_of(entry_id) == seq else None
            record = unseal(sealed, f"log entry {seq}", "log")
            if seq == state.seq and record.get("tip", str) != state.tip:
                raise damaged(f"log entry {seq} belongs to another history")
            assert sealed is not None
            if b"time" in fields:
                record = _with_commit_time(record, fields[b"time"])
                sealed = record.sealed()
            yield SealedRecord(record, sealed)
            seq, largest = seq + 1, max(largest, len(sealed))
        count = max(1, min(2 * count, _READ_BYTES // largest, _MOST_ENTRIES_PER_READ))


def _with_commit_time(entry: Record, time: bytes) -> Record:
    """Only Redis knows when an entry was committed, so it stores that beside the sealed record."""
    if not time.isdigit() or len(time) > _MOST_TIME_DIGITS:
        raise damaged(f"{entry.what} has no valid time")
    return entry.with_field("time", int(time))


def from_best_start(
    redis: Redis,
    keys: TenantKeys,
    attempt: Callable[[State, Manifest | None, list[str]], T],
) -> T | None:
    """Call `attempt` with the newest snapshot, then the older, then none, until one is whole.

    It is also given the faults found so far. The result is None if there is no such tenant.
    """
    while (state := read_state(redis, keys)) is not None:
        faults: list[str] = []
        for slot in (*state.slots, None):
            try:
                manifest = None if slot is None else read_manifest(redis, keys, slot)
                if manifest and manifest.seq > state.seq:
                    raise damaged(f"snapshot {slot} is ahead of the log")
                return attempt(state, manifest, faults)
            except DiskGraphError as failure:
                if failure.code != Code.DAMAGED:
                    raise
                faults.append(failure.message)
        now = read_state(redis, keys)
        if now and (now.incarnation, now.slots) == (state.incarnation, state.slots):
            raise damaged("; ".join(dict.fromkeys(faults)))
        # A new snapshot or a drop removed what we were reading.
    return None
