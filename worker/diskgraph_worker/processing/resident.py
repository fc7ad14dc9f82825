"""A tenant in a worker's memory, and how that stands to what Redis holds."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto

from redis import RedisError

from diskgraph_protocol.errors import Code, DiskGraphError, StoredDataError, error
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.outages import is_full
from diskgraph_worker.processing.context import ServerContext
from diskgraph_worker.storage.commits import Commit
from diskgraph_worker.storage.rebuilding import LoadedTenant, recover
from diskgraph_worker.storage.snapshots import Snapshot, frees_memory, is_due
from diskgraph_worker.storage.store import Store, Verdict

logger = logging.getLogger(__name__)

_SNAPSHOT_PAUSE_SECONDS = 5.0  # after a failure, or one would be tried after every commit


class Residence(Enum):
    """What a worker has of a tenant."""

    ABSENT = auto()  # nothing: its next turn loads it
    SETTLED = auto()  # the tenant as of a commit that Redis took
    AHEAD = auto()  # commits, two at most, that Redis has yet to take or refuse


class ResidentTenant:
    """Loads one tenant, holds it within the worker's budget of memory, and snapshots it.

    Whoever uses it holds `lock`.
    """

    def __init__(self, keys: TenantKeys, store: Store, context: ServerContext) -> None:
        self.lock = threading.Lock()
        self._keys, self._store, self._context = keys, store, context
        self._loaded: LoadedTenant | None = None
        self._pending: list[Commit] = []
        self._is_writing_snapshot = False
        self._no_snapshot_until, self._lacked_room = 0.0, False

    @property
    def state(self) -> Residence:
        if self._pending:
            return Residence.AHEAD
        return Residence.SETTLED if self._loaded else Residence.ABSENT

    @property
    def is_loaded(self) -> bool:
        return self._loaded is not None

    @property
    def pending(self) -> tuple[Commit, ...]:
        return tuple(self._pending)

    @property
    def snapshot_would_free_memory(self) -> bool:
        loaded, least_bytes = self._loaded, self._context.config.snapshot_bytes
        return loaded is not None and frees_memory(loaded) and is_due(loaded, least_bytes, False)

    def is_at(self, tip: str) -> bool:
        """Whether the tenant in memory ends with the log entry that `tip` marks."""
        return self._loaded is not None and self._loaded.tip == tip

    def load(self) -> None:
        """Raises StoredDataError, with a remedy, if the tenant cannot be rebuilt."""
        metrics, began = self._context.metrics, time.monotonic()
        try:
            loaded = recover(self._store.redis, self._keys)
        except StoredDataError as failure:
            metrics.recoveries["failed"].inc()
            if failure.code != Code.DAMAGED:
                raise
            name = self._keys.name
            raise error(
                Code.DAMAGED,
                f"tenant {name!r} cannot be rebuilt: {failure.message}. Bring it back with "
                f"`diskgraph restore --replace {name} FILE`, "
                f"or end it with `diskgraph drop {name}`",
            ) from None
        if loaded.tenant is not None:
            metrics.recoveries["repaired" if loaded.needs_repair else "whole"].inc()
            metrics.recovery_seconds.observe(time.monotonic() - began)
        self._loaded = loaded
        self._charge_memory()

    def change(self, make_commit: Callable[[LoadedTenant], Commit | None]) -> Commit | None:
        """Let `make_commit` work on the tenant. If it raises, the tenant is not to be trusted."""
        assert self._loaded is not None
        try:
            commit = make_commit(self._loaded)
            if self._loaded.tenant:
                self._loaded.tenant.free_memory()
        except RedisError:  # it reads before it changes anything
            raise
        except BaseException:
            self.discard()
            raise
        if commit:
            self.add_pending(commit)
        return commit

    def add_pending(self, commit: Commit) -> None:
        self._pending.append(commit)

    def settle(self, commit: Commit, verdict: Verdict) -> None:
        """Keep the tenant only if Redis has what it has. After a lapse, it is sent again."""
        if verdict.name == "committed":
            del self._pending[:1]
            self._charge_memory()
            if commit.changes_tenant and self._loaded and self._loaded.tenant:
                self._loaded.tenant.deadlines.commit(verdict.time)
        elif verdict.name != "lapsed":
            self._pending = []
            if commit.changes_tenant:
                self.discard()

    def discard(self) -> None:
        """Forget the tenant, and all that was not committed."""
        self._loaded, self._pending = None, []
        self._context.memory.release(self)

    def unload_if_idle(self) -> None:
        """For the budget of memory, which does not hold `lock`."""
        if self.lock.acquire(blocking=False):
            try:
                if self.state is Residence.SETTLED:
                    self.discard()
            finally:
                self.lock.release()

    def is_snapshot_due(self, *, jobs_wait: bool) -> bool:
        loaded = self._loaded
        if loaded is None or self._is_writing_snapshot:
            return False
        is_paused = time.monotonic() < self._no_snapshot_until
        if is_paused and not (self._lacked_room and frees_memory(loaded)):
            return False
        return is_due(loaded, self._context.config.snapshot_bytes, jobs_wait)

    def snapshot_if_due(self, lease: bytes, *, jobs_wait: bool) -> None:
        """It is written in the background, while the tenant's turns go on."""
        loaded = self._loaded if self.state is Residence.SETTLED else None
        if loaded and loaded.tenant and self.is_snapshot_due(jobs_wait=jobs_wait):
            snapshot = Snapshot(self._store, self._keys, lease, loaded)
            self._is_writing_snapshot = True
            self._context.snapshots.submit(self._write, snapshot, lease, loaded, loaded.log_weight)

    def _write(
        self, snapshot: Snapshot, lease: bytes, loaded: LoadedTenant, covered_weight: int
    ) -> None:
        size, pause, lacked_room = None, _SNAPSHOT_PAUSE_SECONDS, False
        try:
            size = snapshot.write(self._context.stopping.is_set)
            pause = 0.0
        except (RedisError, DiskGraphError) as cause:
            lacked_room = is_full(cause) and not snapshot.frees_memory
            logger.warning("snapshot put off: %s", cause, extra={"tenant": self._keys.name})
        except Exception:
            logger.exception("snapshot failed", extra={"tenant": self._keys.name})
        with self.lock:
            self._is_writing_snapshot, self._no_snapshot_until = False, time.monotonic() + pause
            if size is not None:
                loaded.log_weight -= covered_weight
                loaded.snapshot_bytes, loaded.needs_repair = size, False
            self._lacked_room = lacked_room
            # The tenant may have shrunk meanwhile, and have no further turn.
            if (size is not None or lacked_room) and frees_memory(loaded):
                with suppress(RuntimeError):  # the worker is stopping
                    self.snapshot_if_due(lease, jobs_wait=False)
        self._context.metrics.snapshots["abandoned" if size is None else "published"].inc()

    def _charge_memory(self) -> None:
        if self._loaded and self._loaded.tenant:
            self._context.memory.use(self, self._loaded.tenant.nbytes)
