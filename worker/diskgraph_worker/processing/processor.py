"""One tenant's turns. The numbered steps are those of docs/guarantees.md."""

import logging
import threading
import time
from collections import Counter
from contextlib import nullcontext
from typing import Protocol

from redis import RedisError

from diskgraph_protocol.errors import Code, DiskGraphError, StoredDataError, error
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.limits import MIB
from diskgraph_protocol.outages import explain
from diskgraph_protocol.placement import elsewhere, identify, locate
from diskgraph_protocol.results import encode_error
from diskgraph_worker.intake.queued import JobStatus, refuse
from diskgraph_worker.processing.context import WorkerContext
from diskgraph_worker.processing.crashes import DEATHS_ALLOWED, CrashTracker
from diskgraph_worker.processing.scheduler import TurnResult
from diskgraph_worker.servers import Server, drive
from diskgraph_worker.storage.commits import Commit, commit_of_batch, commit_of_refusals
from diskgraph_worker.storage.recovery import LoadedTenant, recover
from diskgraph_worker.storage.snapshots import Snapshot, is_due
from diskgraph_worker.storage.store import MOST_JOBS, Peek, Store, Verdict
from diskgraph_worker.tenant.batch import BatchExecutor

logger = logging.getLogger(__name__)

_SLOW_RECOVERY_DISKS = 20_000
_SLOW_JOB_BYTES = MIB
_BATCH_BYTES = MIB // 4
_LONE_BATCH_BYTES = 3 * _BATCH_BYTES  # fewer commits cost less, but keep others waiting longer
_RETRY_SECONDS = 2.0  # at the least, for a tenant that is stopped


class Waker(Protocol):
    """Sees that a tenant's jobs get another turn, here or elsewhere."""

    def retry_later(self, owner: "TenantProcessor", failure: DiskGraphError | None) -> None: ...
    def find_owner(self, tenant: str) -> None: ...


class TenantProcessor:
    def __init__(
        self, keys: TenantKeys, server: Server, store: Store, shared: WorkerContext, waker: Waker
    ) -> None:
        self.keys = keys
        self.is_stopped = False
        self._server, self._store, self._shared = server, store, shared
        self._waker = waker
        self._lock = threading.Lock()
        self._loaded: LoadedTenant | None = None
        self._unsettled: list[Commit] = []  # by which memory is ahead of Redis: two at most
        self._suspects = CrashTracker(shared.name)
        self._has_shed = False
        self._is_snapshotting = False
        self._retry_at = (b"", 0.0)  # under this lease, not before this time

    def turn(self, *, slow: bool) -> TurnResult:
        with self._lock:
            try:
                return self._commit() if self._unsettled else self._work(slow)
            except RedisError as cause:
                self._waker.retry_later(self, explain(cause, self._server.address))
            except DiskGraphError as failure:  # from another server
                self._waker.retry_later(self, failure)
            return TurnResult.IDLE

    def unload_if_idle(self) -> None:
        if self._lock.acquire(blocking=False):
            try:
                if not self._unsettled:
                    self._unload()
            finally:
                self._lock.release()

    def _unload(self) -> None:
        self._loaded, self._unsettled = None, []
        self._shared.memory.release(self)

    def _work(self, slow: bool) -> TurnResult:
        # 1 and 2. Own, and peek. Shedding takes every other turn at most, or a flood would be all.
        most_jobs = 1 if self._suspects.left else MOST_JOBS
        peek = self._store.peek(
            self.keys, most_jobs, self._most_bytes(), may_shed=not self._has_shed
        )
        self._has_shed = peek.verdict == "over_quota"
        match peek.verdict:
            case "idle":
                return TurnResult.IDLE
            case "lost" | "lapsed":
                return self._step_back(peek.verdict)
            case "wrong_type":
                return self._stop(peek.lease, _blocked(peek.bad_key))
            case "elsewhere":
                return self._refuse(peek, elsewhere(self.keys.name))
            case "over_quota":
                message = (
                    f"the tenant may have {peek.max_backlog:,} jobs queued; send it again later"
                )
                return self._refuse(peek, error(Code.BACKLOG_QUOTA, message))
        if peek.lease == self._retry_at[0] and time.monotonic() < self._retry_at[1]:
            return TurnResult.IDLE

        # Another worker may have gone on since, or Redis may have come back with older data.
        if self._loaded is None or self._loaded.tip != peek.tip:
            self._unload()
            if peek.disks > _SLOW_RECOVERY_DISKS and not slow:
                return TurnResult.SLOW
            if not self._load(peek):
                return TurnResult.IDLE
            if self._loaded is None or self._loaded.tip != peek.tip:
                return TurnResult.AGAIN
        if len(peek.jobs[0].data) > _SLOW_JOB_BYTES and not slow:
            return TurnResult.SLOW

        self._suspects.read(peek.attempt, peek.jobs[0])
        if self._suspects.left:
            del peek.jobs[1:]
        if self._suspects.deaths >= DEATHS_ALLOWED:
            message = f"{DEATHS_ALLOWED} workers died while running it; see their logs and memory"
            return self._refuse(peek, error(Code.WORKER_CRASHED, message))
        with self._shared.suspect_lock if self._suspects.left else nullcontext():
            if self._suspects.needs_mark:
                mark = self._suspects.mark(peek.jobs)
                if not self._store.note(self.keys, peek.lease, "attempt", mark):
                    return TurnResult.AGAIN
            return self._apply(peek, self._loaded)

    def _most_bytes(self) -> int:
        return _LONE_BATCH_BYTES if self._shared.scheduler.serves_one else _BATCH_BYTES

    def _load(self, peek: Peek) -> bool:
        metrics, began = self._shared.metrics, time.monotonic()
        try:
            loaded = recover(self._store.redis, self.keys)
        except StoredDataError as failure:
            metrics.recoveries["failed"].inc()
            self._stop(peek.lease, _with_remedy(failure, self.keys.name), time.monotonic() - began)
            return False
        if loaded.tenant is not None:
            metrics.recoveries["repaired" if loaded.needs_repair else "whole"].inc()
            metrics.recovery_seconds.observe(time.monotonic() - began)
            self._shared.memory.use(self, loaded.tenant.nbytes)
        self._loaded = loaded
        return True

    def _apply(self, peek: Peek, loaded: LoadedTenant) -> TurnResult:
        # 3 and 4. Decode, and apply.
        is_new = loaded.tenant is None
        batch = BatchExecutor(self.keys.name, loaded.tenant, peek.max_disks)
        try:
            batch.apply(peek.jobs)
            commit = commit_of_batch(self.keys, peek, batch, loaded)
        except Exception as cause:
            logger.exception("a job broke the worker", extra={"tenant": self.keys.name})
            self._unload()
            if len(peek.jobs) > 1:
                self._suspects.left = len(peek.jobs)
                return TurnResult.AGAIN
            message = f"{type(cause).__name__} in the worker, whose log has more"
            return self._refuse(peek, error(Code.INTERNAL_ERROR, message))
        if is_new and commit.changes_tenant and not peek.has_home and not self._is_home():
            return TurnResult.AGAIN
        self._unsettled = [commit]
        if peek.has_problem:
            self._store.note(self.keys, peek.lease, "problem", b"")
        return self._commit()

    def _is_home(self) -> bool:
        """Whether a new tenant may be made here. If not, the next peek sees that."""
        servers = self._shared.servers
        if len(servers) == 1:
            return True
        loaded, self._loaded = self._loaded, None
        here = servers.index(self._server)
        home = drive(locate(self.keys, len(servers), claim=True, prefer=here), servers).server
        if home != here:
            self._server.redis.hsetnx(self.keys.control, "home", drive(identify(home), servers))
            return False
        self._loaded = loaded
        return True

    def _refuse(self, peek: Peek, failure: DiskGraphError) -> TurnResult:
        outcomes = [refuse(job, failure) for job in peek.jobs]
        self._unsettled = [commit_of_refusals(self.keys, peek, outcomes)]
        return self._commit()

    def _commit(self) -> TurnResult:
        # 5. Commit. If this raises, the next turn sends the same commit again.
        commit, metrics = self._unsettled[0], self._shared.metrics

        def send() -> Verdict:
            with metrics.commit_seconds.time():
                return self._store.commit(self.keys, commit.lease, commit.arguments)

        if ahead := self._peek_behind(commit):
            sending = self._shared.commits.submit(send)
            self._work_ahead(ahead)
            verdict = sending.result()
        else:
            verdict = send()

        # 6. Settle: memory is kept only if Redis has what it has.
        if verdict.name != "committed":
            metrics.commits["refused"].inc()
            if verdict.name == "lapsed":
                return self._step_back(verdict.name)
            self._unsettled = []
            if commit.changes_tenant:
                self._unload()
            if verdict.name == "blocked":
                return self._stop(commit.lease, _blocked(verdict.detail.decode()))
            return TurnResult.AGAIN
        self._unsettled, self.is_stopped = self._unsettled[1:], False
        self._suspects.record_success(len(commit.outcomes))
        self._count(commit)
        if (loaded := self._loaded) and loaded.tenant:
            self._shared.memory.use(self, loaded.tenant.nbytes)
            if not self._unsettled and self._wants_snapshot(is_busy=bool(verdict.detail)):
                self._begin_snapshot(commit.lease, loaded)
        return TurnResult.AGAIN if verdict.detail or self._unsettled else TurnResult.IDLE

    def _peek_behind(self, commit: Commit) -> Peek | None:
        """The next batch, if it may be applied while Redis is busy with `commit`.

        Only plain sailing qualifies: a peek cannot see a failure or a repeat that is uncommitted.
        """
        if (
            not commit.jobs_behind
            or len(self._unsettled) > 1
            or self._suspects.needs_mark
            or self._wants_snapshot(is_busy=True)
            or any(outcome.ending != JobStatus.FINISHED for outcome in commit.outcomes)
        ):
            return None
        peek = self._store.peek(
            self.keys, MOST_JOBS, self._most_bytes(), may_shed=True, behind=commit.outcomes
        )
        ids = {outcome.id for outcome in commit.outcomes}
        is_plain = (
            (peek.verdict, peek.lease) == ("work", commit.lease)
            and peek.jobs
            and len(peek.jobs[0].data) <= _SLOW_JOB_BYTES
            and ids.isdisjoint(job.id for job in peek.jobs)
        )
        return peek if is_plain else None

    def _work_ahead(self, peek: Peek) -> None:
        assert self._loaded is not None
        batch = BatchExecutor(self.keys.name, self._loaded.tenant, peek.max_disks)
        try:
            batch.apply(peek.jobs)
            self._unsettled.append(commit_of_batch(self.keys, peek, batch, self._loaded))
        except Exception:  # the next turn meets it again, and deals with it
            self._unload()

    def _wants_snapshot(self, *, is_busy: bool) -> bool:
        loaded, least_bytes = self._loaded, self._shared.config.snapshot_bytes
        return bool(loaded and not self._is_snapshotting and is_due(loaded, least_bytes, is_busy))

    def _count(self, commit: Commit) -> None:
        metrics = self._shared.metrics
        metrics.commits["committed"].inc()
        for ending, jobs in Counter(outcome.ending for outcome in commit.outcomes).items():
            metrics.jobs[_OUTCOMES.get(ending, "failed")].inc(jobs)
        if commit.disks:
            metrics.disks.inc(commit.disks)
            metrics.merges.inc(commit.merges)

    def _begin_snapshot(self, lease: bytes, loaded: LoadedTenant) -> None:
        snapshot, weight = Snapshot(self._store, self.keys, lease, loaded), loaded.log_weight

        def write() -> None:
            size = None
            try:
                size = snapshot.write(self._shared.stopping.is_set)
            except (RedisError, DiskGraphError) as cause:
                logger.warning("snapshot put off: %s", cause, extra={"tenant": self.keys.name})
            except Exception:
                logger.exception("snapshot failed", extra={"tenant": self.keys.name})
            with self._lock:
                self._is_snapshotting = False
                if size is not None:
                    loaded.log_weight -= weight
                    loaded.snapshot_bytes, loaded.needs_repair = size, False
            self._shared.metrics.snapshots["abandoned" if size is None else "published"].inc()

        self._is_snapshotting = True
        self._shared.snapshots.submit(write)

    def _step_back(self, verdict: str) -> TurnResult:
        if verdict == "lost":
            self._unload()
            self._waker.find_owner(self.keys.name)  # a job may have woken us in its place
        else:
            self._waker.retry_later(self, None)
        return TurnResult.IDLE

    def _stop(self, lease: bytes, failure: DiskGraphError, took_seconds: float = 0.0) -> TurnResult:
        """Leave the tenant's jobs queued, and tell whoever waits for them why."""
        if not self.is_stopped:
            logger.error("stopped: %s", failure, extra={"tenant": self.keys.name})
        self.is_stopped = True
        self._retry_at = lease, time.monotonic() + max(_RETRY_SECONDS, 20 * took_seconds)
        if self.keys.control not in failure.message:
            self._store.note(self.keys, lease, "problem", encode_error(failure))
        return TurnResult.IDLE


_OUTCOMES: dict[int, str] = {JobStatus.FINISHED: "finished", JobStatus.SKIPPED: "skipped"}


def _blocked(key: str) -> DiskGraphError:
    return error(
        Code.DAMAGED,
        f"something else has written to the key {key}; undo that, "
        "or use `diskgraph restore --replace`",
    )


def _with_remedy(failure: DiskGraphError, tenant: str) -> DiskGraphError:
    if failure.code != Code.DAMAGED:
        return failure
    return error(
        Code.DAMAGED,
        f"tenant {tenant!r} cannot be rebuilt: {failure.message}. Bring it back with "
        f"`diskgraph restore --replace {tenant} FILE`, or end it with `diskgraph drop {tenant}`",
    )
