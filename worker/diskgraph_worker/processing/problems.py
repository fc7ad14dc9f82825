"""Tenants that cannot be served until something is put right."""

import logging
import time
from contextlib import suppress

from redis import RedisError

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.results import encode_error
from diskgraph_worker.storage.store import Store

logger = logging.getLogger(__name__)

_SHORTEST_PAUSE_SECONDS = 2.0
_PAUSE_PER_SECOND_TRIED = 20
_FAILED_TURNS_ALLOWED = 3  # in a row


class ProblemReporter:
    """Publishes why one tenant is stopped, and spaces out the tries to resume it.

    A stopped tenant's jobs stay queued. `diskgraph tenants` and waiting clients read the reason.
    """

    def __init__(self, keys: TenantKeys, store: Store) -> None:
        self.is_stopped = False
        self._keys, self._store = keys, store
        self._paused_lease, self._paused_until = b"", 0.0
        self._failed_turns = 0
        self._is_published = False

    def is_paused(self, lease: bytes) -> bool:
        """A new lease ends the pause, since a restore or a drop gives one."""
        return lease == self._paused_lease and time.monotonic() < self._paused_until

    def stop(self, lease: bytes, failure: DiskGraphError, tried_seconds: float = 0.0) -> None:
        if not self.is_stopped:
            logger.error("stopped: %s", failure, extra={"tenant": self._keys.name})
        self.is_stopped = True
        pause = max(_SHORTEST_PAUSE_SECONDS, _PAUSE_PER_SECOND_TRIED * tried_seconds)
        self._paused_lease, self._paused_until = lease, time.monotonic() + pause
        if self._keys.control not in failure.message:  # the reason is kept in that very key
            self._is_published = True
            self._store.note(self._keys, lease, "problem", encode_error(failure))

    def on_failed_turn(self, lease: bytes, failure: DiskGraphError) -> None:
        """A failure that keeps coming back is published, unless the server itself is away."""
        if not lease or failure.code in (Code.UNREACHABLE, Code.DENIED):
            return
        self._failed_turns += 1
        if self._failed_turns >= _FAILED_TURNS_ALLOWED:
            with suppress(RedisError):
                self.stop(lease, failure)

    def on_commit(self, lease: bytes) -> None:
        self.is_stopped, self._failed_turns, self._paused_until = False, 0, 0.0
        if self._is_published:
            self.withdraw(lease)

    def withdraw(self, lease: bytes) -> None:
        self._store.note(self._keys, lease, "problem", b"")
        self._is_published = False


def overwritten(key: bytes) -> DiskGraphError:
    return error(
        Code.DAMAGED,
        f"something else has written to the key {key.decode()}; undo that, "
        "or use `diskgraph restore --replace`",
    )
