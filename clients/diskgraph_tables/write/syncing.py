"""Getting a file onto the disk while the rest of it is still being made."""

import io
import os
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

SYNC_BYTES = 8 << 20


class SyncedFile(io.BufferedWriter):
    """A new file that another thread syncs as it grows, so that the last `sync` is brief."""

    def __init__(self, path: str) -> None:
        self._pool = ThreadPoolExecutor(1, "diskgraph-sync")
        self._syncing: Future[None] | None = None
        self._unsynced = 0
        super().__init__(io.FileIO(path, "x"))

    def write(self, data: Any, /) -> int:
        written = super().write(data)
        self._unsynced += written
        if self._unsynced >= SYNC_BYTES and (self._syncing is None or self._syncing.done()):
            self._finish_syncing()
            self._syncing, self._unsynced = self._pool.submit(os.fsync, self.fileno()), 0
        return written

    def sync(self) -> None:
        """Return once all that was written is on the disk."""
        self.flush()
        self._finish_syncing()
        os.fsync(self.fileno())

    def close(self) -> None:
        self._pool.shutdown()
        super().close()

    def _finish_syncing(self) -> None:
        # The system reports a failed write to one sync only, so none may go unheard.
        if self._syncing is not None:
            self._syncing.result()
