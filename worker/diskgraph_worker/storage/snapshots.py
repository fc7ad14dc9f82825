"""Writes a snapshot into the free slot, verifies it, and only then makes it the newest."""

import logging
from collections.abc import Callable

from redis import RedisError

from diskgraph_protocol.errors import Code, DiskGraphError
from diskgraph_protocol.keys import SNAPSHOT_SLOTS, TenantKeys
from diskgraph_protocol.outages import is_full
from diskgraph_worker.storage.reader import Manifest, read_chunks, read_manifest, read_state
from diskgraph_worker.storage.rebuilding import LoadedTenant
from diskgraph_worker.storage.records import seal
from diskgraph_worker.storage.segments import format_of, snapshot_bytes, snapshot_segments
from diskgraph_worker.storage.store import Store

logger = logging.getLogger(__name__)

_BUSY_PATIENCE = 4
_GEOMETRY_BYTES = 24  # the least that a disk takes in a snapshot


def is_due(loaded: LoadedTenant, least_bytes: int, is_busy: bool) -> bool:
    """Each snapshot is paid for by as much log as its size, so their total cost is linear.

    While jobs wait, a snapshot would soon be out of date, so it must save several times its size.
    One taken during a bulk load would save nothing: the log holds each disk once, as it does.
    """
    size = min(loaded.snapshot_bytes, snapshot_bytes(loaded.tenant)) if loaded.tenant else 0
    price = max(least_bytes, size)
    if is_busy and loaded.tenant:
        price = _BUSY_PATIENCE * max(price, _GEOMETRY_BYTES * len(loaded.tenant.graph))
    return loaded.needs_repair or loaded.log_weight >= price


def frees_memory(loaded: LoadedTenant) -> bool:
    """Whether a snapshot would be well under the size of what it could replace."""
    stored = loaded.snapshot_bytes + loaded.log_weight
    return loaded.tenant is not None and 3 * snapshot_bytes(loaded.tenant) < 2 * stored


class Snapshot:
    """A copy of a tenant on its way to Redis.

    It is made between two batches. `write` may then run in another thread while the tenant changes.
    """

    def __init__(self, store: Store, keys: TenantKeys, lease: bytes, loaded: LoadedTenant) -> None:
        assert loaded.tenant is not None
        self._store = store
        self._keys = keys
        self._lease = lease
        self._seq, self._tip = loaded.seq, loaded.tip
        self._format = format_of(loaded.tenant)
        self.frees_memory, self._is_server_full = frees_memory(loaded), False
        self._segments = snapshot_segments(loaded.tenant)

    def write(self, should_stop: Callable[[], bool]) -> int | None:
        """Return its size, or None if it was given up or the tenant is no longer ours."""
        store, keys = self._store, self._keys
        state = read_state(store.redis, keys)
        if state is None:
            return None
        slot = min(set(range(SNAPSHOT_SLOTS)) - set(state.slots))
        size = chunks = 0
        for segment in self._segments:
            sealed = seal("chunk", segment | {"tip": self._tip, "index": chunks}, self._format)
            if should_stop() or not self._send(store.draft, slot, str(chunks), sealed):
                return None
            size, chunks = size + len(sealed), chunks + 1
        manifest = {"seq": self._seq, "tip": self._tip, "chunks": chunks}
        sealed = seal("manifest", manifest, self._format)
        if not self._send(store.draft, slot, "manifest", sealed):
            return None
        written = self._verified(slot)
        if written is None or written.tip != self._tip:
            return None
        older = next(filter(None, map(self._verified, state.slots)), None)
        return size if self._send(store.publish, state.slots, written, older) else None

    def _send(self, write: Callable[..., bool], *arguments: object) -> bool:
        """A full server is made to take a snapshot that frees memory."""
        try:
            return write(self._keys, self._lease, *arguments, self._is_server_full)
        except RedisError as cause:
            if self._is_server_full or not (self.frees_memory and is_full(cause)):
                raise
        self._is_server_full = True
        return self._send(write, *arguments)

    def _verified(self, slot: int) -> Manifest | None:
        try:
            manifest = read_manifest(self._store.redis, self._keys, slot)
            for _ in read_chunks(self._store.redis, self._keys, manifest):
                pass
        except DiskGraphError as failure:
            if failure.code != Code.DAMAGED:
                raise
            # A drop or a restore deletes snapshots too, but takes the lease first.
            if self._store.holds(self._keys, self._lease):
                logger.warning("%s", failure.message, extra={"tenant": self._keys.name})
            return None
        return manifest
