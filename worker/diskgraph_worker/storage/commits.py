"""Turns an applied batch into the arguments of commit.lua."""

import math
import secrets
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

from diskgraph_protocol import limits
from diskgraph_protocol.events import EVENT_KINDS
from diskgraph_protocol.jobs import pack_call
from diskgraph_protocol.keys import RESULT_PREFIX, WORKER_BACKLOG_FIELD, TenantKeys
from diskgraph_worker.intake.decoding import DISCARDED_FUNCTION
from diskgraph_worker.intake.queued import JobStatus, Outcome
from diskgraph_worker.monitoring.metrics import Metrics
from diskgraph_worker.storage.held_jobs import rq_settings
from diskgraph_worker.storage.rebuilding import ENTRY_WEIGHT_BYTES, LoadedTenant
from diskgraph_worker.storage.records import seal
from diskgraph_worker.storage.segments import format_of, log_segment
from diskgraph_worker.storage.store import Peek
from diskgraph_worker.tenant.batch import BatchExecutor
from diskgraph_worker.tenant.journal import Journal
from diskgraph_worker.tenant.packing import EventTable, pack_changes, pack_events
from diskgraph_worker.tenant.state import TenantState

# By default a tenant keeps these many events, bytes of events and rows of changes; and so many more
# for each disk that it has held at once.
SPARE_EVENTS, _EVENTS_PER_DISK = 100_000, 2
SPARE_EVENT_BYTES, _EVENT_BYTES_PER_DISK = 32 * limits.MIB, 256
SPARE_CHANGE_ROWS, _CHANGE_ROWS_PER_DISK = 1_000_000, 4
_SHARES_OF_FULL_SERVER = 4  # on a full server, a stream may by default take one
_CHANGE_ROW_BYTES = 128  # about, in a record of one row
_LARGEST_EXACT_CAP, _TRIMS_PER_CAP = 1 << 16, 64

_NO_CALL = pack_call("diskgraph.unreadable", {})  # lets stock RQ fetch a job that had no data
_DISCARDED_CALL = pack_call(DISCARDED_FUNCTION, {})  # in place of arguments that are not kept
_RESULT_OVERHEAD_BYTES = 1024
_METRIC_LABELS: dict[int, str] = {JobStatus.FINISHED: "finished", JobStatus.SKIPPED: "skipped"}
_LARGEST_ARGUMENT_BYTES = 512 << 20  # Redis stores no longer string


class CommitTooLargeError(Exception):
    """A batch's events, results or log entry are more than Redis can store."""


class _Stream(NamedTuple):
    """The size by which a stream is trimmed: in bytes of events, or in rows of changes."""

    name: str
    total: int  # of all that it has had
    added: int  # by this commit
    cap: int  # 0 keeps all
    newest: int  # the number of its last item
    unit_bytes: int = 1

    def trimming(self) -> dict[str, Any]:
        """Trimming reads entries, so under a large cap it is done only now and then."""
        total, cap = self.total, self.cap
        stride = 1 if cap <= _LARGEST_EXACT_CAP else cap // _TRIMS_PER_CAP
        if not cap or total <= cap or total // stride == (total - self.added) // stride:
            return {}
        return {f"{self.name}_kept": {"from": total - cap, "to": total, "newest": self.newest}}


@dataclass(slots=True)
class Commit:
    """One call of commit.lua, ready to send.

    It can be sent again until Redis gives a verdict: a second copy changes nothing.
    """

    lease: bytes
    args: dict[str, Any]
    journal: Journal = field(default_factory=Journal)
    events: dict[str, int] = field(default_factory=dict)  # how many of each kind
    changes_expiry: bool = False  # it may set the time of the next look for expired disks
    jobs_behind: int = 0
    job_bytes: int = 0  # of the data of its jobs
    streams: list[_Stream] = field(default_factory=list)  # those that are under no quota

    def __post_init__(self) -> None:
        if self.nbytes >= _LARGEST_ARGUMENT_BYTES:
            raise CommitTooLargeError

    @property
    def outcomes(self) -> Sequence[Outcome]:
        outcomes: Sequence[Outcome] = self.args["outcomes"]
        return outcomes

    @property
    def changes_tenant(self) -> bool:
        return "entry" in self.args

    @property
    def nbytes(self) -> int:
        """Of the results, the events and the log entry."""
        written = sum(len(self.args.get(name, b"")) for name in ("entry", "events"))
        written += sum(map(len, self.args.get("texts", ())))
        return written + sum(len(outcome.result) for outcome in self.outcomes)

    @property
    def fullness_allowed(self) -> float:
        """Up to what multiple of its maxmemory a full server is given this commit.

        Only commits free the memory that queued jobs take, so they must go on. But they also write,
        and a short question can have a long answer. The larger allowance is for commits whose jobs
        were a good part of what they write, which bounds the total by what Redis accepted. An
        expiry is bounded by the disks that are there, and must run before they can be freed.
        """
        if not self.outcomes:
            return math.inf
        written = self.nbytes + _RESULT_OVERHEAD_BYTES * len(self.outcomes)
        return 4 if 8 * self.job_bytes >= written else 2

    def args_when_full(self, maxmemory: int) -> dict[str, Any]:
        """A stream that took all of a server's memory would stop every tenant there for good."""
        args = dict(self.args)
        for stream in self.streams:
            room = maxmemory // _SHARES_OF_FULL_SERVER // stream.unit_bytes
            if 0 < room < stream.cap:
                args |= stream._replace(cap=room).trimming()
        return args

    def count_into(self, metrics: Metrics) -> None:
        metrics.commits["committed"].inc()
        for ending, jobs in Counter(outcome.ending for outcome in self.outcomes).items():
            metrics.jobs[_METRIC_LABELS.get(ending, "failed")].inc(jobs)
        journal = self.journal
        if journal.stale:
            metrics.stale_rows.inc(journal.stale)
        if journal.records:
            metrics.records.inc(len(journal.records))
            metrics.changed_rows.inc(journal.changed_rows)
        if self.changes_tenant:
            metrics.disks.inc(journal.added)
            metrics.moves.inc(journal.moved)
            metrics.removals.inc(journal.removed - journal.expired)
            metrics.expiries.inc(journal.expired)
            metrics.merges.inc(self.events["merge"])
            for kind, count in self.events.items():
                metrics.events[kind].inc(count)


def commit_of_refusals(keys: TenantKeys, peek: Peek, outcomes: Sequence[Outcome]) -> Commit:
    """For jobs that are refused without a look at the tenant."""
    return Commit(peek.lease, _args(keys, outcomes) | {"from_tail": peek.verdict == "over_quota"})


def commit_of_batch(
    keys: TenantKeys, peek: Peek, batch: BatchExecutor, loaded: LoadedTenant
) -> Commit:
    """Also moves `loaded` on to the place in the log that the commit will give it."""
    changed = batch.tenant if batch.changed else None
    commit = _commit(peek, _args(keys, batch.outcomes), loaded, changed)
    if batch.tenant and not changed:
        commit.journal, batch.tenant.journal = batch.tenant.journal, Journal()  # its stale rows
    commit.changes_expiry = commit.journal.sets_deadlines
    commit.jobs_behind = peek.backlog - len(batch.outcomes) if changed else 0
    commit.job_bytes = sum(len(job.data) for job in peek.jobs[: len(batch.outcomes)])
    return commit


def commit_of_expiry(
    keys: TenantKeys, peek: Peek, loaded: LoadedTenant, next_expiry: int | None
) -> Commit:
    """For a turn that ran no jobs, and removed the disks that were due, if any were."""
    tenant = loaded.tenant
    args = _args(keys, []) | {"next_expiry": str(next_expiry or "")}
    commit = _commit(peek, args, loaded, tenant if tenant and tenant.journal else None)
    commit.changes_expiry = True
    return commit


def _commit(
    peek: Peek, args: dict[str, Any], loaded: LoadedTenant, changed: TenantState | None
) -> Commit:
    args["tip"] = loaded.tip
    if changed is None:
        return Commit(peek.lease, args)

    journal, seq, tip = changed.close_journal(), loaded.seq + 1, secrets.token_hex(8)
    events = EventTable.of(journal.events)
    bytes_before = changed.event_bytes
    args |= _event_args(changed, events, peek.max_events) | _feed_args(changed, journal)
    of_events, of_changes = _streams(
        changed, changed.event_bytes - bytes_before, journal.changed_rows
    )
    by_default = [of_events] * (peek.max_events is None) + [of_changes] * (peek.max_changes is None)
    by_quota = [of_changes._replace(cap=peek.max_changes)] if peek.max_changes else []
    for stream in by_default + by_quota:
        args |= stream.trimming()
    entry = seal("log", log_segment(changed, journal) | {"tip": tip}, format_of(changed))
    args |= {
        "entry": entry,
        "new_tip": tip,
        "seq": f"{seq}-0",
        "state": list(map(str, chain(*_state(changed, seq, tip).items()))),
        "is_timed": not changed.is_insert_only,
    }
    if journal.sets_deadlines:
        _, lifetimes = journal.columns()
        args["shortest_lifetime"] = str(lifetimes[lifetimes > 0].min())
    loaded.tenant, loaded.seq, loaded.tip = changed, seq, tip
    loaded.log_weight += len(entry) + ENTRY_WEIGHT_BYTES
    return Commit(peek.lease, args, journal, events.count_by_kind(), streams=by_default)


def _event_args(tenant: TenantState, events: EventTable, quota: int | None) -> dict[str, Any]:
    """Also counts their bytes. While a tenant only grows, its disks bound those."""
    first, is_counted = tenant.events - len(events.kind) + 1, not tenant.has_history
    packed = pack_events(tenant.ids, events, first, tenant.event_bytes if is_counted else -1)
    tenant.event_bytes += len(packed) if is_counted and len(events.kind) else 0
    most_events = SPARE_EVENTS + _EVENTS_PER_DISK * tenant.most_disks
    return {
        "events": packed,
        "has_events": len(events.kind) > 0,
        "events_have_offsets": is_counted,
        "event_kinds": EVENT_KINDS,
        "MERGE": EVENT_KINDS.index("merge"),
        "next_event": f"{first}-0",
        "max_events": most_events if quota is None else quota,
    }


def _feed_args(tenant: TenantState, journal: Journal) -> dict[str, Any]:
    args: dict[str, Any] = {"starts_feed": journal.starts_feed}
    if journal.records:
        first, rows = tenant.changes - len(journal.records) + 1, journal.changed_rows
        entries, args["texts"] = pack_changes(
            tenant.ids, journal.records, first, tenant.change_rows - rows
        )
        marks = {"mark": tenant.changes_mark, "previous_mark": journal.previous_mark}
        args["feed"] = {"entries": entries, **marks}
        args["next_change"] = None if journal.starts_feed else f"{first}-0"
    return args


def _streams(tenant: TenantState, event_bytes: int, rows: int) -> tuple[_Stream, _Stream]:
    """With the default caps, after a commit that adds so much."""
    most_bytes = SPARE_EVENT_BYTES + _EVENT_BYTES_PER_DISK * tenant.most_disks
    most_rows = SPARE_CHANGE_ROWS + _CHANGE_ROWS_PER_DISK * tenant.most_disks
    return (
        _Stream("events", tenant.event_bytes, event_bytes, most_bytes, tenant.events),
        _Stream("changes", tenant.change_rows, rows, most_rows, tenant.changes, _CHANGE_ROW_BYTES),
    )


def _state(tenant: TenantState, seq: int, tip: str) -> dict[str, object]:
    state = {
        "format": format_of(tenant),
        "incarnation": tenant.incarnation,
        "seq": seq,
        "tip": tip,
        "disks": len(tenant.graph),
        "components": tenant.graph.component_count,
        "events": tenant.events,
    }
    if tenant.has_feed:
        state |= {"changes": tenant.changes, "changes_mark": tenant.changes_mark}
    # A worker that knows only format 1 would leave the field out of date.
    return state if tenant.is_insert_only else state | {"revision": tenant.revision}


def _args(keys: TenantKeys, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    return rq_settings() | {
        **JobStatus.__members__,
        "outcomes": outcomes,
        "queue_name": keys.queue_name,
        "result_prefix": RESULT_PREFIX,
        "result_ttl": str(limits.RESULT_TTL_SECONDS),
        "failure_ttl": str(limits.FAILURE_TTL_SECONDS),
        "max_ttl": limits.MAX_TTL_SECONDS,
        "no_call": _NO_CALL,
        "discarded": _DISCARDED_CALL,
        "small_data_bytes": limits.SMALL_DATA_BYTES,
        "kept_failures": limits.KEPT_FAILURES,
        "kept_failure_bytes": limits.KEPT_FAILURE_BYTES,
        "backlog_field": WORKER_BACKLOG_FIELD,
    }
