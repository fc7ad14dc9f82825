"""A worker's fenced reads and writes on one server."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, NamedTuple

from redis import Redis, ResponseError

from diskgraph_protocol.keys import (
    EPOCH,
    JOB_PREFIX,
    LEASES,
    OWNERS,
    SERVER_ID,
    SNAPSHOT_SLOTS,
    SUSPENDED,
    TenantKeys,
)
from diskgraph_protocol.limits import MAX_JOB_BYTES
from diskgraph_protocol.round_trips import in_pieces
from diskgraph_worker.config import WorkerConfig
from diskgraph_worker.intake.queued import QueuedJob
from diskgraph_worker.storage.reader import Manifest
from diskgraph_worker.storage.scripts import TENANTS_PER_CALL, run_script

MOST_JOBS = 1000
_QUOTAS = "max_disks", "max_events", "max_changes"  # the worker's, unless the tenant has its own


@dataclass(slots=True)
class Peek:
    """What peek.lua saw."""

    verdict: str  # work, idle, lost, lapsed, elsewhere, over_quota or wrong_type
    lease: bytes = b""
    jobs: list[QueuedJob] = field(default_factory=list)
    tip: str = ""
    disks: int = 0
    has_home: bool = False
    max_backlog: int = 0
    max_disks: int = 0
    max_events: int | None = None  # None for the default cap
    max_changes: int | None = None
    attempt: bytes = b""
    has_problem: bool = False
    backlog: int = 0  # from the first of `jobs` on
    time: int = 0  # by Redis's clock, in Unix milliseconds, as is the next field
    next_expiry: int | None = None
    at: bytes = b"0"  # the same time as events have it
    bad_key: bytes = b""
    _received_at: float = field(default_factory=monotonic)

    def clock(self) -> int:
        """Redis's clock at present, or a little earlier."""
        return self.time + int(1000 * (monotonic() - self._received_at))

    def due_in_ms(self) -> float:
        """How long it is until the tenant must look for expired disks; negative if that is past."""
        return math.inf if self.next_expiry is None else self.next_expiry - self.clock()


class Verdict(NamedTuple):
    """What commit.lua did."""

    name: str  # committed, lost, lapsed, stale or blocked
    jobs_wait: bool = False
    time: int = 0  # of the commit, by Redis's clock, in Unix milliseconds
    bad_key: bytes = b""  # that blocks it


class Expiry(NamedTuple):
    """When a tenant must next look for expired disks, and how large it is."""

    tenant: str
    due_in_ms: int
    disks: int


class Store:
    """Runs the scripts that act for a tenant. Each checks that the worker still owns it."""

    def __init__(self, redis: Redis, worker: str, config: WorkerConfig) -> None:
        self.redis = redis
        self.worker = worker
        self._config = config

    def peek(
        self,
        keys: TenantKeys,
        most_bytes: int,
        *,
        one_job: bool = False,
        may_shed: bool,
        skip: int = 0,
        last_skipped: bytes = b"",
    ) -> Peek:
        """With `skip`, it is idle unless that many jobs, up to `last_skipped`, are at the head."""
        config = self._config
        more_keys = {
            "queue": keys.queue,
            "epoch": EPOCH,
            "server_id": SERVER_ID,
            "rq_workers": keys.rq_workers,
            "suspended": SUSPENDED,
        }
        args = {
            "job_prefix": JOB_PREFIX,
            "queue_name": keys.queue_name,
            "most_jobs": 1 if one_job else MOST_JOBS,
            "most_bytes": most_bytes,
            "largest_job": MAX_JOB_BYTES,
            "max_backlog": config.max_backlog,
            "may_shed": may_shed,
            "skip": skip,
            "last_skipped": last_skipped,
        }
        reply = self._run("peek", keys, b"", more_keys, args)
        fields = iter(reply.get("jobs", ()))
        reply["jobs"] = list(map(QueuedJob, fields, fields, fields, fields))
        reply["verdict"] = reply["verdict"].decode()
        reply["tip"] = reply.get("tip", b"").decode("latin-1")
        return Peek(**{name: getattr(config, name) for name in _QUOTAS} | reply)

    def commit(
        self, keys: TenantKeys, lease: bytes, args: dict[str, Any], when_full: bool = False
    ) -> Verdict:
        """With `when_full`, it is taken even by a server that is past its maxmemory."""
        more_keys = {
            "queue": keys.queue,
            "log": keys.log,
            "events": keys.events,
            "changes": keys.changes,
            "finished": keys.finished,
            "failed": keys.failed,
            "server_id": SERVER_ID,
        }
        args = args | {"max_backlog": str(self._config.max_backlog), "is_full": when_full}
        reply = self._run("commit", keys, lease, more_keys, args, when_full)
        return Verdict(reply.pop("verdict").decode(), **reply)

    def expiries(self, tenants: list[TenantKeys], seconds: int) -> Iterator[Expiry]:
        """Of the tenants that must look for expired disks within so many seconds."""
        for some in in_pieces(tenants, TENANTS_PER_CALL):
            args = {"tenants": [keys.name for keys in some], "horizon_ms": 1000 * seconds}
            states = [each.state for each in some]
            due = run_script(self.redis, "expiries", {"states": states}, args)
            names = map(bytes.decode, due["tenants"])
            yield from map(Expiry, names, due["due_in_ms"], due["disks"])

    def memory(self) -> tuple[int, int]:
        """The bytes that the server uses, and its maxmemory. Either is 0 if it does not say."""
        try:
            memory: Any = self.redis.info("memory")
        except ResponseError:
            return 0, 0
        used = memory.get("used_memory", 0) - memory.get("mem_not_counted_for_evict", 0)
        return used, memory.get("maxmemory", 0)

    def holds(self, keys: TenantKeys, lease: bytes) -> bool:
        return self.redis.hget(OWNERS, keys.name) == lease

    def note(self, keys: TenantKeys, lease: bytes, name: str, value: bytes) -> bool:
        """Set a field of the control hash, or delete it if `value` is empty."""
        return "done" in self._run("note", keys, lease, {}, {"field": name, "value": value})

    def draft(
        self,
        keys: TenantKeys,
        lease: bytes,
        slot: int,
        name: str,
        sealed: bytes,
        when_full: bool = False,
    ) -> bool:
        args = {"slot": str(slot), "field": name, "value": sealed}
        return "done" in self._run(
            "draft", keys, lease, {"draft": keys.snapshot(slot)}, args, when_full
        )

    def publish(
        self,
        keys: TenantKeys,
        lease: bytes,
        slots_before: tuple[int, ...],
        newest: Manifest,
        older: Manifest | None,
        when_full: bool = False,
    ) -> bool:
        """A full server is left with `newest` alone, and none of the log before it."""
        older = None if when_full else older
        oldest = newest if when_full else older
        slots = [newest.slot, older.slot] if older else [newest.slot]
        free = [keys.snapshot(slot) for slot in range(SNAPSHOT_SLOTS) if slot not in slots]
        args = {
            "slots_before": " ".join(map(str, slots_before)),
            "slots": " ".join(map(str, slots)),
            "seq": str(newest.seq),
            "tip": newest.tip,
            "fields": newest.chunks + 1,
            "first_seq_kept": str(oldest.seq + 1 if oldest else 0),
        }
        more_keys = {"log": keys.log, "draft": keys.snapshot(newest.slot), "free_slots": free}
        return "done" in self._run("publish", keys, lease, more_keys, args, when_full)

    def _run(
        self,
        name: str,
        keys: TenantKeys,
        lease: bytes,
        more_keys: Mapping[str, Any],
        args: dict[str, Any],
        when_full: bool = False,
    ) -> dict[str, Any]:
        fence = {"leases": LEASES, "owners": OWNERS, "control": keys.control, "state": keys.state}
        args = args | {"tenant": keys.name, "worker": self.worker, "lease": lease}
        return run_script(self.redis, name, {**fence, **more_keys}, args, when_full=when_full)
