"""One tenant's turn, from the peek to the commit. Its numbered steps are in docs/guarantees.md."""

import gc
import logging
import time
from contextlib import nullcontext, suppress
from functools import partial
from typing import Protocol

from redis import RedisError

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.outages import explain, is_full
from diskgraph_protocol.placement import elsewhere
from diskgraph_worker.intake.decoding import too_large
from diskgraph_worker.intake.queued import JobStatus, refuse
from diskgraph_worker.processing.context import ServerContext
from diskgraph_worker.processing.crashes import CrashTracker
from diskgraph_worker.processing.expiry import ExpiryTurns, seconds_until_loading
from diskgraph_worker.processing.memory_guard import MemoryGuard
from diskgraph_worker.processing.problems import ProblemReporter, overwritten
from diskgraph_worker.processing.resident import Residence, ResidentTenant
from diskgraph_worker.processing.scheduler import TurnResult
from diskgraph_worker.servers import Server, claim_home
from diskgraph_worker.storage.commits import (
    Commit,
    CommitTooLargeError,
    commit_of_batch,
    commit_of_refusals,
)
from diskgraph_worker.storage.rebuilding import LoadedTenant
from diskgraph_worker.storage.store import Peek, Store, Verdict
from diskgraph_worker.tenant.batch import LARGE_JOB_BYTES, LARGE_TENANT_DISKS, BatchExecutor

logger = logging.getLogger(__name__)


class Waker(Protocol):
    """Sees that a tenant's jobs get another turn, here or elsewhere."""

    def retry_later(self, processor: "TenantProcessor", failure: DiskGraphError | None) -> None: ...
    def wake_later(self, processor: "TenantProcessor", seconds: float) -> None: ...
    def find_owner(self, tenant: str) -> None: ...


class TenantProcessor:
    """Runs the queued jobs of one tenant that this worker owns, one batch in each turn."""

    def __init__(
        self, keys: TenantKeys, server: Server, store: Store, context: ServerContext, waker: Waker
    ) -> None:
        self.keys = keys
        self._server, self._store, self._context = server, store, context
        self._waker = waker
        self._resident = ResidentTenant(keys, store, context)
        self._crashes = CrashTracker(context.name)
        self._problems = ProblemReporter(keys, store)
        self._memory_guard = MemoryGuard(keys, store.redis, context)
        self._expiry = ExpiryTurns(keys, store)
        self._lease = b""  # as of the latest peek
        self._is_slow = False  # whether the present turn may take long
        self._is_claiming_home = self._shed_last_turn = False

    @property
    def is_stopped(self) -> bool:
        return self._problems.is_stopped

    def turn(self, *, slow: bool) -> TurnResult:
        with self._resident.lock, self._context.activity.turn(self.keys.name):
            self._is_slow = slow
            try:
                return self._work()
            except RedisError as cause:  # a commit that has no verdict stays, and is sent again
                failure = explain(cause, self._server.address)
                self._waker.retry_later(self, failure)
            except Exception as cause:  # the next sweep brings another turn
                self._resident.discard()
                failure = self._internal_error("a turn failed", cause)
            self._problems.on_failed_turn(self._lease, failure)
            return TurnResult.IDLE

    def _work(self) -> TurnResult:
        if self._is_claiming_home:
            return TurnResult.IDLE
        began = time.monotonic()
        with suppress(MemoryError):  # dealt with below, once its traceback has let the memory go
            if self._resident.state is not Residence.AHEAD and (result := self._make_commit()):
                return result
            try:
                return self._commit()
            except RedisError as cause:
                if is_full(cause) and self._could_make_room():
                    self._resident.discard()  # the commit would stand in the way
                raise
        tried_seconds = time.monotonic() - began
        self._resident.discard()
        gc.collect()
        if failure := self._memory_guard.on_memory_error():
            self._store.note(self.keys, self._lease, "attempt", b"")  # no job killed this worker
            return self._stop(failure, tried_seconds)
        return TurnResult.AGAIN

    # Steps 1 to 4. Each method returns how the turn ends, or None if it has made a commit.

    def _make_commit(self) -> TurnResult | None:
        # 1 and 2. Own, and peek. Refusing the jobs over the backlog quota takes every other turn
        # at most, or a flood of them would leave no turn for the jobs within it.
        peek = self._store.peek(
            self.keys,
            self._context.scheduler.batch_bytes,
            one_job=self._crashes.is_isolating,
            may_shed=not self._shed_last_turn,
        )
        self._lease, self._shed_last_turn = peek.lease, peek.verdict == "over_quota"
        match peek.verdict:
            case "idle":
                return TurnResult.IDLE
            case "lost" | "lapsed":
                return self._handle_lost_lease(peek.verdict)
            case "wrong_type":
                return self._stop(overwritten(peek.bad_key))
            case "elsewhere":
                return self._refuse(peek, elsewhere(self.keys.name))
            case "over_quota":
                message = (
                    f"the tenant may have {peek.max_backlog:,} jobs queued; send it again later"
                )
                return self._refuse(peek, error(Code.BACKLOG_QUOTA, message))
        if self._problems.is_paused(peek.lease):
            return TurnResult.IDLE
        if not peek.jobs and (seconds := seconds_until_loading(peek.due_in_ms(), peek.disks)) > 0:
            return self._sleep(seconds)
        if self._is_slow or peek.has_problem:  # the turns that may use up the memory
            self._context.memory.keep_reserve()

        # Another worker may have gone on since, or Redis may have come back with older data.
        if not self._resident.is_at(peek.tip) and (result := self._load(peek)):
            return result
        if self._expiry.may_take_long(peek) and not self._is_slow:
            return TurnResult.SLOW
        if self._expiry.goes_first(peek):
            return self._expire(peek)
        if not peek.jobs:
            return self._sleep(peek.due_in_ms() / 1000)
        return self._apply_under_crash_mark(peek)

    def _load(self, peek: Peek) -> TurnResult | None:
        """None if the tenant in memory is now the one that was peeked at."""
        self._resident.discard()
        is_large, began = peek.disks > LARGE_TENANT_DISKS, time.monotonic()
        if is_large and not self._is_slow:
            return TurnResult.SLOW
        has_large_job = any(len(job.data) > LARGE_JOB_BYTES for job in peek.jobs)
        guard = self._memory_guard.loading(until_commit=not has_large_job)
        try:
            with guard if is_large else nullcontext():
                self._resident.load()
        except DiskGraphError as failure:
            return self._stop(failure, time.monotonic() - began)
        if not self._resident.is_at(peek.tip):
            return TurnResult.AGAIN
        if peek.has_problem and self._resident.snapshot_would_free_memory:  # it may lack room
            self._resident.snapshot_if_due(peek.lease, jobs_wait=False)
        return None

    def _expire(self, peek: Peek) -> TurnResult | None:
        try:
            commit = self._resident.change(partial(self._expiry.run, peek))
        except (MemoryError, RedisError):
            raise
        except Exception as cause:
            return self._stop(self._internal_error("an expiry failed", cause))
        if commit is None:  # the jobs must not wait for a queue that never holds still
            return self._apply_under_crash_mark(peek) if peek.jobs else TurnResult.AGAIN
        return self._resume(peek)

    def _apply_under_crash_mark(self, peek: Peek) -> TurnResult | None:
        crashes = self._crashes
        if failure := crashes.read_mark(peek.attempt, peek.jobs[0]):
            del peek.jobs[1:]
            return self._refuse(peek, failure)
        if crashes.is_isolating:
            if not self._is_slow:  # it may have to wait for the lock
                return TurnResult.SLOW
            del peek.jobs[1:]
        with self._context.isolation_lock if crashes.is_isolating else nullcontext():
            if crashes.needs_mark:
                mark = crashes.mark(peek.jobs)
                if not self._store.note(self.keys, peek.lease, "attempt", mark):
                    return TurnResult.AGAIN
            return self._apply(peek)

    def _apply(self, peek: Peek) -> TurnResult | None:
        try:
            commit = self._resident.change(partial(self._run_batch, peek))
        except MemoryError:
            self._crashes.isolate(1)
            raise
        except Exception as cause:
            return self._handle_broken_batch(peek, cause)
        if commit is None:
            return TurnResult.SLOW
        needs_home = len(self._context.servers) > 1 and not peek.has_home
        if commit.changes_tenant and not peek.tip and needs_home:
            self._resident.discard()
            self._is_claiming_home = True
            self._context.placements.submit(self._claim_home)
            return TurnResult.IDLE
        return self._resume(peek)

    def _run_batch(self, peek: Peek, loaded: LoadedTenant) -> Commit | None:
        # 3 and 4. Decode, and apply. There is no commit if the first job needs a slow turn.
        batch = BatchExecutor(
            self.keys.name, loaded.tenant, peek.max_disks, peek.clock(), float(peek.at)
        )
        batch.apply(peek.jobs, may_take_long=self._is_slow)
        return commit_of_batch(self.keys, peek, batch, loaded) if batch.outcomes else None

    def _handle_broken_batch(self, peek: Peek, cause: Exception) -> TurnResult | None:
        """Try its jobs one at a time, and fail the one that breaks alone."""
        if isinstance(cause, CommitTooLargeError):
            failure = too_large("its events or its result are more than Redis can store")
        else:
            failure = self._internal_error("a job broke the worker", cause)
        if len(peek.jobs) > 1:
            self._crashes.isolate(len(peek.jobs))
            return TurnResult.AGAIN
        return self._refuse(peek, failure)

    def _refuse(self, peek: Peek, failure: DiskGraphError) -> TurnResult | None:
        outcomes = [refuse(job, failure) for job in peek.jobs]
        self._resident.add_pending(commit_of_refusals(self.keys, peek, outcomes))
        return None

    def _resume(self, peek: Peek) -> TurnResult | None:
        if peek.has_problem:
            self._memory_guard.on_resuming()
            self._problems.withdraw(peek.lease)
        return None

    def _claim_home(self) -> None:
        """In the background, as any server may be frozen. The next peek shows the outcome."""
        try:
            try:
                claim_home(self.keys, self._server, self._context.servers)
            finally:
                self._is_claiming_home = False
        except DiskGraphError as failure:
            self._waker.retry_later(self, failure)
        else:
            self._context.scheduler.wake(self)

    # Steps 5 and 6.

    def _commit(self) -> TurnResult:
        # 5. Commit. Steps 2 to 4 of the next batch may run meanwhile.
        resident, commit = self._resident, self._resident.pending[0]
        if next_batch := self._peek_behind(commit):
            sending = self._context.commits.submit(self._send, commit)
            self._work_ahead(next_batch)
            verdict = sending.result()
        else:
            verdict = self._send(commit)

        # 6. Settle.
        resident.settle(commit, verdict)
        if verdict.name != "committed":
            self._context.metrics.commits["refused"].inc()
            if verdict.name == "blocked":
                return self._stop(overwritten(verdict.bad_key))
            return (
                self._handle_lost_lease("lapsed") if verdict.name == "lapsed" else TurnResult.AGAIN
            )
        commit.count_into(self._context.metrics)
        self._context.activity.count_jobs(self.keys.name, len(commit.outcomes))
        self._context.memory.on_commit(commit.nbytes, jobs_wait=verdict.jobs_wait)
        self._crashes.record_success(len(commit.outcomes))
        if not verdict.jobs_wait:
            self._expiry.on_empty_queue()
        resident.snapshot_if_due(commit.lease, jobs_wait=verdict.jobs_wait)
        if resident.is_loaded:  # jobs are also refused for a tenant that is stopped
            self._problems.on_commit(commit.lease)
            self._memory_guard.on_commit()
        # The next peek finds out when a tenant with deadlines needs a turn again.
        has_more = verdict.jobs_wait or resident.pending or commit.changes_expiry
        return TurnResult.AGAIN if has_more else TurnResult.IDLE

    def _send(self, commit: Commit) -> Verdict:
        with self._context.metrics.commit_seconds.time():
            try:
                return self._store.commit(self.keys, commit.lease, commit.args)
            except RedisError as cause:
                used, most = self._store.memory() if is_full(cause) else (None, 0)
                if used is None or (most and used >= most * commit.fullness_allowed):
                    raise
            return self._store.commit(self.keys, commit.lease, commit.args_when_full(most), True)

    def _could_make_room(self) -> bool:
        """By a snapshot, or by expiry."""
        if self._resident.snapshot_would_free_memory:
            return True
        return self._store.peek(self.keys, 0, one_job=True, may_shed=False).due_in_ms() <= 0

    def _peek_behind(self, commit: Commit) -> Peek | None:
        """The next batch, if it may be applied while Redis is busy with `commit`.

        A peek sees only what is committed. So every job of `commit` must have succeeded, or a job
        that depends on a failed one would run; and no id may be in both batches, or it would run
        twice. And disks that are due must expire first.
        """
        outcomes = commit.outcomes
        if (
            not commit.jobs_behind
            or len(self._resident.pending) > 1
            or self._crashes.needs_mark
            or self._resident.is_snapshot_due(jobs_wait=True)
            or any(outcome.ending != JobStatus.FINISHED for outcome in outcomes)
        ):
            return None
        most_bytes = self._context.scheduler.batch_bytes
        peek = self._store.peek(
            self.keys, most_bytes, may_shed=True, skip=len(outcomes), last_skipped=outcomes[-1].id
        )
        may_apply = (
            (peek.verdict, peek.lease) == ("work", commit.lease)
            and peek.jobs
            and peek.due_in_ms() > 0
            and {outcome.id for outcome in outcomes}.isdisjoint(job.id for job in peek.jobs)
        )
        return peek if may_apply else None

    def _work_ahead(self, peek: Peek) -> None:
        with suppress(Exception):  # the next turn meets it again, and deals with it
            self._resident.change(partial(self._run_batch, peek))

    # Ways for a turn to end.

    def _sleep(self, seconds: float) -> TurnResult:
        self._waker.wake_later(self, seconds)
        return TurnResult.IDLE

    def _handle_lost_lease(self, verdict: str) -> TurnResult:
        """A lapsed lease may yet be renewed; a lost one has gone to another worker."""
        if verdict == "lost":
            self._resident.discard()
            self._waker.find_owner(self.keys.name)  # a job may have woken us in the owner's place
        else:
            self._waker.retry_later(self, None)
        return TurnResult.IDLE

    def _stop(self, failure: DiskGraphError, tried_seconds: float = 0) -> TurnResult:
        self._problems.stop(self._lease, failure, tried_seconds)
        return TurnResult.IDLE

    def _internal_error(self, what: str, cause: Exception) -> DiskGraphError:
        logger.error("%s", what, exc_info=cause, extra={"tenant": self.keys.name})
        message = f"{type(cause).__name__} in the worker, whose log has more"
        return error(Code.INTERNAL_ERROR, message)
