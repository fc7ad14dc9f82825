"""Rebuilds a tenant from a snapshot and the log after it."""

import logging
from dataclasses import dataclass

from redis import Redis

from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.storage.reader import Manifest, State, from_best_start, read_chunks, read_log
from diskgraph_worker.storage.rebuilding import Rebuilder
from diskgraph_worker.storage.records import damaged
from diskgraph_worker.tenant.state import TenantState

logger = logging.getLogger(__name__)

# Reading a log entry takes as long as reading this many more bytes of one.
ENTRY_WEIGHT_BYTES = 1024


@dataclass
class LoadedTenant:
    """A tenant in memory, and the place in its log that it matches."""

    tenant: TenantState | None = None
    seq: int = 0
    tip: str = ""
    log_weight: int = 0  # of the entries after the newest snapshot
    snapshot_bytes: int = 0
    needs_repair: bool = False


def recover(redis: Redis, keys: TenantKeys) -> LoadedTenant:
    def rebuild(state: State, manifest: Manifest | None, faults: list[str]) -> LoadedTenant:
        loaded = LoadedTenant(seq=state.seq, tip=state.tip, needs_repair=bool(faults))
        rebuilder = Rebuilder()
        for chunk in read_chunks(redis, keys, manifest) if manifest else ():
            rebuilder.add(chunk.record)
            loaded.snapshot_bytes += len(chunk.sealed)
        for entry in read_log(redis, keys, manifest.seq if manifest else 0, state):
            rebuilder.add(entry.record)
            loaded.log_weight += len(entry.sealed) + ENTRY_WEIGHT_BYTES
        loaded.tenant = rebuilder.finish(state.incarnation)
        tenant = loaded.tenant
        counts = len(tenant.graph), tenant.graph.component_count, tenant.events, tenant.revision
        if counts != (state.disks, state.components, state.events, state.revision):
            raise damaged("its snapshot and log do not add up to its state")
        if faults:
            logger.warning(
                "recovered in full from older data, since %s",
                "; ".join(faults),
                extra={"tenant": keys.name},
            )
        return loaded

    return from_best_start(redis, keys, rebuild) or LoadedTenant()
