"""A tenant's copy in a worker's memory."""

import time

from redis import Redis

from diskgraph_protocol.errors import Code, StoredDataError, error
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.processing.context import WorkerContext
from diskgraph_worker.processing.memory import Unloadable
from diskgraph_worker.storage.recovery import LoadedTenant, recover


class TenantLoader:
    """Rebuilds one tenant from Redis, holds it, and charges it to the worker's memory budget."""

    def __init__(
        self, keys: TenantKeys, redis: Redis, context: WorkerContext, holder: Unloadable
    ) -> None:
        self.loaded: LoadedTenant | None = None
        self._keys, self._redis, self._context = keys, redis, context
        self._holder = holder

    def at_tip(self, tip: str) -> LoadedTenant | None:
        """The copy in memory, if it ends with the log entry that `tip` marks."""
        return self.loaded if self.loaded and self.loaded.tip == tip else None

    def load(self) -> None:
        """Raises StoredDataError, with a remedy, if the tenant cannot be rebuilt."""
        metrics, began = self._context.metrics, time.monotonic()
        try:
            loaded = recover(self._redis, self._keys)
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
        self.loaded = loaded
        self.record_use()

    def record_use(self) -> None:
        """Tell the budget the tenant's present size, and that it is the latest to be used."""
        if self.loaded and self.loaded.tenant:
            self._context.memory.use(self._holder, self.loaded.tenant.nbytes)

    def unload(self) -> None:
        self.loaded = None
        self._context.memory.release(self._holder)
