"""A worker's fenced reads and writes on one server."""

import math
from collections.abc import Iterator, Sequence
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
from diskgraph_worker.config import WorkerConfig
from diskgraph_worker.intake.queued import Outcome, QueuedJob
from diskgraph_worker.storage.reader import Manifest
from diskgraph_worker.storage.scripts import in_pieces, script

MOST_JOBS = 1000
_TENANTS_PER_CALL = 500  # a script blocks the server while it runs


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
    attempt: bytes = b""
    has_problem: bool = False
    backlog: int = 0  # from the first of `jobs` on
    time: int = 0  # by Redis's clock, in Unix milliseconds, as is the next field
    next_expiry: int | None = None
    bad_key: str = ""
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
    detail: Any = None  # the jobs left in the queue, or the key that blocks the commit
    time: int = 0  # of the commit, by Redis's clock, in Unix milliseconds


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
        self._scripts = {
            name: script(redis, name)
            for name in ("peek", "commit", "note", "draft", "publish", "expiries")
        }
        self._scripts["commit_when_full"] = script(redis, "commit", when_full=True)

    def peek(
        self,
        keys: TenantKeys,
        most_bytes: int,
        *,
        one_job: bool = False,
        may_shed: bool,
        behind: Sequence[Outcome] = (),
    ) -> Peek:
        """With `behind`, it is idle unless those jobs are still at the head of the queue."""
        most_jobs = 1 if one_job else MOST_JOBS
        limits = [most_jobs, most_bytes, MAX_JOB_BYTES, self._config.max_backlog]
        last = behind[-1].id if behind else b""
        verdict, *rest = self._run(
            "peek",
            keys,
            b"",
            [keys.queue, EPOCH, SERVER_ID, keys.rq_workers, SUSPENDED],
            [JOB_PREFIX, keys.queue_name, *limits, int(may_shed), len(behind), last],
        )
        if verdict == b"wrong_type":
            return Peek("wrong_type", lease=rest[0], bad_key=rest[1].decode())
        if not rest:
            return Peek(verdict.decode())
        lease, jobs, tip, disks, home, *quotas, attempt, problem, backlog, time, next_expiry = rest
        max_backlog, max_disks, max_events = quotas
        fields = iter(jobs)
        return Peek(
            verdict.decode(),
            lease,
            list(map(QueuedJob, fields, fields, fields, fields)),
            tip.decode("latin-1"),
            disks,
            bool(home),
            max_backlog,
            self._config.max_disks if max_disks < 0 else max_disks,
            self._config.max_events if max_events < 0 else max_events,
            attempt,
            bool(problem),
            backlog - len(behind),
            time,
            None if next_expiry < 0 else next_expiry,
        )

    def commit(
        self, keys: TenantKeys, lease: bytes, arguments: list[bytes], when_full: bool = False
    ) -> Verdict:
        """With `when_full`, it is taken even by a server that is past its maxmemory."""
        more_keys = [keys.queue, keys.log, keys.events, *keys.registries[:2], SERVER_ID]
        name, *detail = self._run(
            "commit_when_full" if when_full else "commit",
            keys,
            lease,
            more_keys,
            [*arguments, self._config.max_backlog, int(when_full)],
        )
        return Verdict(name.decode(), *detail)

    def expiries(self, tenants: list[TenantKeys], seconds: int) -> Iterator[Expiry]:
        """Of the tenants that must look for expired disks within so many seconds."""
        for start in range(0, len(tenants), _TENANTS_PER_CALL):
            some = tenants[start : start + _TENANTS_PER_CALL]
            reply = self._scripts["expiries"]([keys.state for keys in some], [1000 * seconds])
            yield from (Expiry(some[place - 1].name, *rest) for place, *rest in reply)

    def fullness(self) -> float:
        """The memory that the server uses, as a multiple of its maxmemory; 0 if it does not say."""
        try:
            memory: Any = self.redis.info("memory")
        except ResponseError:
            return 0.0
        used = memory.get("used_memory", 0) - memory.get("mem_not_counted_for_evict", 0)
        return float(used / memory["maxmemory"]) if memory.get("maxmemory") else 0.0

    def holds(self, keys: TenantKeys, lease: bytes) -> bool:
        return self.redis.hget(OWNERS, keys.name) == lease

    def note(self, keys: TenantKeys, lease: bytes, name: str, value: bytes) -> bool:
        """Set a field of the control hash, or delete it if `value` is empty."""
        return bool(self._run("note", keys, lease, [], [name, value]) == b"done")

    def draft(self, keys: TenantKeys, lease: bytes, slot: int, name: str, sealed: bytes) -> bool:
        return bool(self._run("draft", keys, lease, [keys.snapshot(slot)], [slot, name, sealed]))

    def publish(
        self,
        keys: TenantKeys,
        lease: bytes,
        slots_before: tuple[int, ...],
        newest: Manifest,
        older: Manifest | None,
    ) -> bool:
        slots = [newest.slot, older.slot] if older else [newest.slot]
        free = [keys.snapshot(slot) for slot in range(SNAPSHOT_SLOTS) if slot not in slots]
        arguments = [
            " ".join(map(str, slots_before)),
            " ".join(map(str, slots)),
            newest.seq,
            newest.tip,
            newest.chunks + 1,
            older.seq + 1 if older else 0,
        ]
        more_keys = [keys.log, keys.snapshot(newest.slot), *free]
        return bool(self._run("publish", keys, lease, more_keys, arguments))

    def _run(
        self, name: str, keys: TenantKeys, lease: bytes, more_keys: list[str], arguments: list[Any]
    ) -> Any:
        return self._scripts[name](
            [LEASES, OWNERS, keys.control, keys.state, *more_keys],
            in_pieces([keys.name, self.worker, lease, *arguments]),
        )
