"""Steps 5 and 6 of docs/guarantees.md: commit a batch, and settle memory by Redis's verdict."""

from collections import Counter

from redis import RedisError

from diskgraph_protocol.errors import Code
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.outages import explain
from diskgraph_worker.intake.queued import JobStatus
from diskgraph_worker.processing.context import ServerContext
from diskgraph_worker.processing.crashes import CrashTracker
from diskgraph_worker.processing.expiry import ExpiryTurns
from diskgraph_worker.processing.loader import TenantLoader
from diskgraph_worker.processing.scheduler import SLOW_JOB_BYTES
from diskgraph_worker.processing.snapshotter import Snapshotter
from diskgraph_worker.storage.commits import Commit, commit_of_batch, commit_of_expiry
from diskgraph_worker.storage.recovery import LoadedTenant
from diskgraph_worker.storage.store import Peek, Store, Verdict
from diskgraph_worker.tenant.batch import BatchExecutor

_METRIC_LABELS: dict[int, str] = {JobStatus.FINISHED: "finished", JobStatus.SKIPPED: "skipped"}
_RESULT_OVERHEAD_BYTES = 1024


class CommitPipeline:
    """Sends one tenant's commits in order, and applies the next batch while Redis takes one.

    `pending` holds the commits by which memory is ahead of Redis: two at most.
    """

    def __init__(
        self,
        keys: TenantKeys,
        store: Store,
        context: ServerContext,
        loader: TenantLoader,
        crashes: CrashTracker,
        snapshotter: Snapshotter,
    ) -> None:
        self.pending: list[Commit] = []
        self._keys, self._store, self._context = keys, store, context
        self._loader, self._crashes, self._snapshotter = loader, crashes, snapshotter

    def prepare(self, peek: Peek, loaded: LoadedTenant) -> Commit:
        """Steps 3 and 4: decode the jobs, and apply them to `loaded`."""
        batch = BatchExecutor(self._keys.name, loaded.tenant, peek.max_disks, peek.clock())
        batch.apply(peek.jobs)
        commit = commit_of_batch(self._keys, peek, batch, loaded)
        commit.job_bytes = sum(len(job.data) for job in peek.jobs[: len(commit.outcomes)])
        if loaded.tenant:
            loaded.tenant.free_memory()
        return commit

    def prepare_expiry(self, peek: Peek, loaded: LoadedTenant, turns: ExpiryTurns) -> Commit:
        """In place of steps 3 and 4: remove the disks of `loaded` that are due."""
        assert loaded.tenant is not None
        commit = commit_of_expiry(self._keys, peek, loaded, turns.run(loaded.tenant, peek.clock()))
        loaded.tenant.free_memory()
        return commit

    def discard(self) -> None:
        """Forget the tenant in memory, and all that was not committed."""
        self.pending = []
        self._loader.unload()

    def send_next(self) -> Verdict:
        """If this raises, or the lease has lapsed, the commit stays pending, to be sent again."""
        commit = self.pending[0]
        if next_batch := self._peek_behind(commit):
            sending = self._context.commits.submit(self._send, commit)
            self._work_ahead(next_batch)
            verdict = sending.result()
        else:
            verdict = self._send(commit)
        self._settle(commit, verdict)
        return verdict

    def _send(self, commit: Commit) -> Verdict:
        with self._context.metrics.commit_seconds.time():
            try:
                return self._store.commit(self._keys, commit.lease, commit.arguments)
            except RedisError as cause:
                is_full = explain(cause, "").code == Code.OUT_OF_MEMORY
                if not is_full or self._store.fullness() >= _fullness_allowed(commit):
                    raise
            return self._store.commit(self._keys, commit.lease, commit.arguments, True)

    def _settle(self, commit: Commit, verdict: Verdict) -> None:
        """Memory is kept only if Redis has what it has."""
        if verdict.name != "committed":
            self._context.metrics.commits["refused"].inc()
            if verdict.name != "lapsed":
                self.pending = []
                if commit.changes_tenant:
                    self._loader.unload()
            return
        self.pending = self.pending[1:]
        if commit.outcomes:
            self._crashes.record_success(len(commit.outcomes))
        self._count(commit)
        self._loader.record_use()
        loaded, jobs_wait = self._loader.loaded, bool(verdict.detail)
        if loaded is None or loaded.tenant is None:
            return
        if commit.changes_tenant:
            loaded.tenant.deadlines.commit(verdict.time)
        if not self.pending and self._snapshotter.is_due(loaded, jobs_wait=jobs_wait):
            self._snapshotter.begin(commit.lease, loaded)

    def _peek_behind(self, commit: Commit) -> Peek | None:
        """The next batch, if it may be applied while Redis is busy with `commit`.

        A peek sees only what is committed. So every job of `commit` must have succeeded, or a job
        that depends on a failed one would run; and no id may be in both batches, or it would run
        twice. And disks that are due must expire first.
        """
        if (
            not commit.jobs_behind
            or len(self.pending) > 1
            or self._crashes.needs_mark
            or self._snapshotter.is_due(self._loader.loaded, jobs_wait=True)
            or any(outcome.ending != JobStatus.FINISHED for outcome in commit.outcomes)
        ):
            return None
        most_bytes = self._context.scheduler.batch_bytes
        peek = self._store.peek(self._keys, most_bytes, may_shed=True, behind=commit.outcomes)
        ids = {outcome.id for outcome in commit.outcomes}
        may_apply = (
            (peek.verdict, peek.lease) == ("work", commit.lease)
            and peek.jobs
            and peek.due_in_ms() > 0
            and len(peek.jobs[0].data) <= SLOW_JOB_BYTES
            and ids.isdisjoint(job.id for job in peek.jobs)
        )
        return peek if may_apply else None

    def _work_ahead(self, peek: Peek) -> None:
        assert self._loader.loaded is not None
        try:
            self.pending.append(self.prepare(peek, self._loader.loaded))
        except Exception:  # the next turn meets it again, and deals with it
            self.discard()

    def _count(self, commit: Commit) -> None:
        metrics = self._context.metrics
        metrics.commits["committed"].inc()
        for ending, jobs in Counter(outcome.ending for outcome in commit.outcomes).items():
            metrics.jobs[_METRIC_LABELS.get(ending, "failed")].inc(jobs)
        if commit.changes_tenant:
            journal = commit.journal
            metrics.disks.inc(journal.added)
            metrics.moves.inc(journal.moved)
            metrics.removals.inc(journal.removed - journal.expired)
            metrics.expiries.inc(journal.expired)
            metrics.merges.inc(commit.events["merge"])
            for kind, count in commit.events.items():
                metrics.events[kind].inc(count)


def _fullness_allowed(commit: Commit) -> int:
    """Up to what multiple of its maxmemory a full server is given this commit.

    Only commits free the memory that queued jobs take, so they must go on. But they also write, and
    a short question can have a long answer. The larger allowance is for commits whose jobs were
    themselves a good part of what they write, which bounds the total by what Redis accepted.
    """
    written = sum(map(len, commit.arguments)) + _RESULT_OVERHEAD_BYTES * len(commit.outcomes)
    return 4 if 8 * commit.job_bytes >= written else 2
