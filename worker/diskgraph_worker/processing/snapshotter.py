"""Snapshots that are written while the tenant's turns go on."""

import logging
import threading

from redis import RedisError

from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.processing.context import WorkerContext
from diskgraph_worker.storage.recovery import LoadedTenant
from diskgraph_worker.storage.snapshots import Snapshot, is_due
from diskgraph_worker.storage.store import Store

logger = logging.getLogger(__name__)


class Snapshotter:
    """Writes one tenant's snapshots in the background, one at a time."""

    def __init__(
        self, keys: TenantKeys, store: Store, context: WorkerContext, turn_lock: threading.Lock
    ) -> None:
        self._keys, self._store, self._context = keys, store, context
        self._turn_lock = turn_lock
        self._is_writing = False

    def is_due(self, loaded: LoadedTenant | None, *, jobs_wait: bool) -> bool:
        least_bytes = self._context.config.snapshot_bytes
        return bool(loaded and not self._is_writing and is_due(loaded, least_bytes, jobs_wait))

    def begin(self, lease: bytes, loaded: LoadedTenant) -> None:
        """Call it in a turn, when all that is in memory has been committed."""
        snapshot = Snapshot(self._store, self._keys, lease, loaded)
        self._is_writing = True
        self._context.snapshots.submit(self._write, snapshot, loaded, loaded.log_weight)

    def _write(self, snapshot: Snapshot, loaded: LoadedTenant, covered_weight: int) -> None:
        size = None
        try:
            size = snapshot.write(self._context.stopping.is_set)
        except (RedisError, DiskGraphError) as cause:
            logger.warning("snapshot put off: %s", cause, extra={"tenant": self._keys.name})
        except Exception:
            logger.exception("snapshot failed", extra={"tenant": self._keys.name})
        with self._turn_lock:
            self._is_writing = False
            if size is not None:
                loaded.log_weight -= covered_weight
                loaded.snapshot_bytes, loaded.needs_repair = size, False
        self._context.metrics.snapshots["abandoned" if size is None else "published"].inc()
