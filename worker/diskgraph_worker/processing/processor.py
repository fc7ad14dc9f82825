"""One tenant's turns. The numbered steps are those of docs/guarantees.md."""

import gc
import logging
import threading
import time
from contextlib import nullcontext, suppress
from typing import Protocol

from redis import RedisError

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.outages import explain
from diskgraph_protocol.placement import elsewhere
from diskgraph_worker.intake.decoding import too_large
from diskgraph_worker.intake.queued import refuse
from diskgraph_worker.processing.commit_pipeline import CommitPipeline
from diskgraph_worker.processing.context import ServerContext
from diskgraph_worker.processing.crashes import DEATHS_ALLOWED, CrashTracker
from diskgraph_worker.processing.expiry import ExpiryTurns, seconds_until_loading
from diskgraph_worker.processing.home_claim import HomeClaim
from diskgraph_worker.processing.loader import TenantLoader
from diskgraph_worker.processing.memory_guard import MemoryGuard
from diskgraph_worker.processing.problems import ProblemReporter, overwritten
from diskgraph_worker.processing.scheduler import SLOW_JOB_BYTES, SLOW_RECOVERY_DISKS, TurnResult
from diskgraph_worker.processing.snapshotter import Snapshotter
from diskgraph_worker.servers import Server
from diskgraph_worker.storage.commits import Commit, CommitTooLargeError, commit_of_refusals
from diskgraph_worker.storage.recovery import LoadedTenant
from diskgraph_worker.storage.store import Peek, Store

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
        self._lock = threading.Lock()
        self._loader = TenantLoader(keys, store.redis, context, self)
        self._crashes = CrashTracker(context.name)
        self._problems = ProblemReporter(keys, store)
        snapshotter = Snapshotter(keys, store, context, self._lock)
        self._commits = CommitPipeline(
            keys, store, context, self._loader, self._crashes, snapshotter
        )
        self._memory_guard = MemoryGuard(keys, store.redis, context)
        self._home_claim = HomeClaim(keys, server, context)
        self._expiry = ExpiryTurns()
        self._lease = b""  # as of the latest peek
        self._shed_last_turn = False

    @property
    def is_stopped(self) -> bool:
        return self._problems.is_stopped

    def turn(self, *, slow: bool) -> TurnResult:
        with self._lock:
            try:
                return self._work(slow)
            except RedisError as cause:
                failure = explain(cause, self._server.address)
                self._waker.retry_later(self, failure)
            except Exception as cause:  # the next sweep brings another turn
                failure = self._internal_error("a turn failed", cause)
            self._problems.on_failed_turn(self._lease, failure)
            return TurnResult.IDLE

    def unload_if_idle(self) -> None:
        if self._lock.acquire(blocking=False):
            try:
                if not self._commits.pending:
                    self._loader.unload()
            finally:
                self._lock.release()

    def _work(self, slow: bool) -> TurnResult:
        if self._home_claim.is_pending:
            return TurnResult.IDLE
        began = time.monotonic()
        with suppress(MemoryError):  # dealt with below, once its traceback has let the memory go
            return self._send_pending() if self._commits.pending else self._take_batch(slow)
        tried_seconds = time.monotonic() - began
        self._commits.discard()
        gc.collect()
        if failure := self._memory_guard.on_memory_error():
            self._store.note(self.keys, self._lease, "attempt", b"")  # no job killed this worker
            return self._stop(self._lease, failure, tried_seconds)
        return TurnResult.AGAIN

    def _take_batch(self, slow: bool) -> TurnResult:
        # 1 and 2. Own, and peek. Refusing the jobs over the backlog quota takes every other turn
        # at most, or a flood of them would leave no turn for the jobs within it.
        peek = self._store.peek(
            self.keys,
            self._context.scheduler.batch_bytes,
            one_job=self._crashes.jobs_to_isolate > 0,
            may_shed=not self._shed_last_turn,
        )
        self._lease = peek.lease
        self._shed_last_turn = peek.verdict == "over_quota"
        match peek.verdict:
            case "idle":
                return TurnResult.IDLE
            case "lost" | "lapsed":
                return self._handle_lost_lease(peek.verdict)
            case "wrong_type":
                return self._stop(peek.lease, overwritten(peek.bad_key))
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
        if slow or peek.has_problem:  # the turns that may use up the memory
            self._context.memory.keep_reserve()

        # Another worker may have gone on since, or Redis may have come back with older data.
        if not self._loader.at_tip(peek.tip):
            self._loader.unload()
            if peek.disks > SLOW_RECOVERY_DISKS and not slow:
                return TurnResult.SLOW
            began = time.monotonic()
            try:
                self._load(peek)
            except DiskGraphError as failure:
                return self._stop(peek.lease, failure, time.monotonic() - began)
        loaded = self._loader.at_tip(peek.tip)
        if loaded is None:
            return TurnResult.AGAIN
        if self._expiry.is_behind and not slow:
            return TurnResult.SLOW
        if self._expiry.goes_first(peek):
            return self._expire(peek, loaded)
        if not peek.jobs:
            return self._sleep(peek.due_in_ms() / 1000)
        if len(peek.jobs[0].data) > SLOW_JOB_BYTES and not slow:
            return TurnResult.SLOW
        return self._apply_under_crash_mark(peek, loaded, slow)

    def _load(self, peek: Peek) -> None:
        if peek.disks <= SLOW_RECOVERY_DISKS:
            self._loader.load()
            return
        has_large_job = any(len(job.data) > SLOW_JOB_BYTES for job in peek.jobs)
        with self._memory_guard.loading(until_commit=not has_large_job):
            self._loader.load()

    def _sleep(self, seconds: float) -> TurnResult:
        self._waker.wake_later(self, seconds)
        return TurnResult.IDLE

    def _expire(self, peek: Peek, loaded: LoadedTenant) -> TurnResult:
        try:
            commit = self._commits.prepare_expiry(peek, loaded, self._expiry)
        except MemoryError:
            raise
        except Exception as cause:
            self._loader.unload()
            return self._stop(peek.lease, self._internal_error("an expiry failed", cause))
        return self._send_first(peek, commit)

    def _apply_under_crash_mark(self, peek: Peek, loaded: LoadedTenant, slow: bool) -> TurnResult:
        crashes = self._crashes
        crashes.read_mark(peek.attempt, peek.jobs[0])
        if crashes.jobs_to_isolate:
            if not slow:  # it may have to wait for the lock
                return TurnResult.SLOW
            del peek.jobs[1:]
        if crashes.deaths >= DEATHS_ALLOWED:
            message = f"{DEATHS_ALLOWED} workers died while running it; see their logs and memory"
            return self._refuse(peek, error(Code.WORKER_CRASHED, message))
        with self._context.isolation_lock if crashes.jobs_to_isolate else nullcontext():
            if crashes.needs_mark:
                mark = crashes.mark(peek.jobs)
                if not self._store.note(self.keys, peek.lease, "attempt", mark):
                    return TurnResult.AGAIN
            return self._apply(peek, loaded)

    def _apply(self, peek: Peek, loaded: LoadedTenant) -> TurnResult:
        # 3 and 4. Decode, and apply.
        is_new = loaded.tenant is None
        try:
            commit = self._commits.prepare(peek, loaded)
        except MemoryError:
            self._crashes.jobs_to_isolate = max(self._crashes.jobs_to_isolate, 1)
            raise
        except Exception as cause:
            return self._handle_broken_batch(peek, cause)
        needs_home = len(self._context.servers) > 1 and not peek.has_home
        if is_new and commit.changes_tenant and needs_home:
            self._loader.unload()
            self._home_claim.begin(self._after_home_claim)
            return TurnResult.IDLE
        return self._send_first(peek, commit)

    def _send_first(self, peek: Peek, commit: Commit) -> TurnResult:
        self._commits.pending = [commit]
        if peek.has_problem:
            self._memory_guard.is_in_doubt = True
            self._problems.withdraw(peek.lease)
        return self._send_pending()

    def _handle_broken_batch(self, peek: Peek, cause: Exception) -> TurnResult:
        """Try its jobs one at a time, and fail the one that breaks alone."""
        self._loader.unload()
        if isinstance(cause, CommitTooLargeError):
            failure = too_large("its events or its result are more than Redis can store")
        else:
            failure = self._internal_error("a job broke the worker", cause)
        if len(peek.jobs) > 1:
            self._crashes.jobs_to_isolate = len(peek.jobs)
            return TurnResult.AGAIN
        return self._refuse(peek, failure)

    def _internal_error(self, what: str, cause: Exception) -> DiskGraphError:
        logger.error("%s", what, exc_info=cause, extra={"tenant": self.keys.name})
        message = f"{type(cause).__name__} in the worker, whose log has more"
        return error(Code.INTERNAL_ERROR, message)

    def _after_home_claim(self, failure: DiskGraphError | None) -> None:
        if failure:
            self._waker.retry_later(self, failure)
        else:
            self._context.scheduler.wake(self)

    def _refuse(self, peek: Peek, failure: DiskGraphError) -> TurnResult:
        outcomes = [refuse(job, failure) for job in peek.jobs]
        self._commits.pending = [commit_of_refusals(self.keys, peek, outcomes)]
        return self._send_pending()

    def _send_pending(self) -> TurnResult:
        # 5 and 6. Commit, and settle.
        commit = self._commits.pending[0]
        verdict = self._commits.send_next()
        match verdict.name:
            case "committed":
                if self._loader.loaded:  # jobs are also refused for a tenant that is stopped
                    self._problems.on_commit(commit.lease)
                    self._memory_guard.on_commit()
                # The next peek finds out when a tenant with deadlines needs a turn again.
                has_more = verdict.detail or self._commits.pending or commit.changes_expiry
                return TurnResult.AGAIN if has_more else TurnResult.IDLE
            case "lapsed":
                return self._handle_lost_lease(verdict.name)
            case "blocked":
                return self._stop(commit.lease, overwritten(verdict.detail.decode()))
        return TurnResult.AGAIN

    def _handle_lost_lease(self, verdict: str) -> TurnResult:
        """A lapsed lease may yet be renewed; a lost one has gone to another worker."""
        if verdict == "lost":
            self._commits.discard()
            self._waker.find_owner(self.keys.name)  # a job may have woken us in the owner's place
        else:
            self._waker.retry_later(self, None)
        return TurnResult.IDLE

    def _stop(self, lease: bytes, failure: DiskGraphError, tried_seconds: float = 0) -> TurnResult:
        self._problems.stop(lease, failure, tried_seconds)
        return TurnResult.IDLE
