"""Snapshots that are written while the tenant's turns go on."""

import logging
import threading
import time

from redis import RedisError

from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.processing.context import ServerContext
from diskgraph_worker.storage.recovery import LoadedTenant
from diskgraph_worker.storage.snapshots import Snapshot, is_due
from diskgraph_worker.storage.store import Store

logger = logging.getLogger(__name__)

_PAUSE_SECONDS = 5.0  # after a failure, or a full server would be sent one after every commit


class Snapshotter:
    """Writes one tenant's snapshots in the background, one at a time."""

    def __init__(
        self, keys: TenantKeys, store: Store, context: ServerContext, turn_lock: threading.Lock
    ) -> None:
        self._keys, self._store, self._context = keys, store, context
        self._turn_lock = turn_lock
        self._is_writing = False
        self._paused_until = 0.0

    def is_due(self, loaded: LoadedTenant | None, *, jobs_wait: bool) -> bool:
        if loaded is None or self._is_writing or time.monotonic() < self._paused_until:
            return False
        return is_due(loaded, self._context.config.snapshot_bytes, jobs_wait)

    def begin(self, lease: bytes, loaded: LoadedTenant) -> None:
        """Call it in a turn, when all that is in memory has been committed."""
        snapshot = Snapshot(self._store, self._keys, lease, loaded)
        self._is_writing = True
        self._context.snapshots.submit(self._write, snapshot, loaded, loaded.log_weight)

    def _write(self, snapshot: Snapshot, loaded: LoadedTenant, covered_weight: int) -> None:
        size, pause = None, _PAUSE_SECONDS
        try:
            size = snapshot.write(self._context.stopping.is_set)
            pause = 0.0
        except (RedisError, DiskGraphError) as cause:
            logger.warning("snapshot put off: %s", cause, extra={"tenant": self._keys.name})
        except Exception:
            logger.exception("snapshot failed", extra={"tenant": self._keys.name})
        with self._turn_lock:
            self._is_writing, self._paused_until = False, time.monotonic() + pause
            if size is not None:
                loaded.log_weight -= covered_weight
                loaded.snapshot_bytes, loaded.needs_repair = size, False
        self._context.metrics.snapshots["abandoned" if size is None else "published"].inc()
