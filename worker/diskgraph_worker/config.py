"""A worker's settings."""

from dataclasses import dataclass

from diskgraph_protocol.limits import MIB


@dataclass(frozen=True, kw_only=True)
class WorkerConfig:
    """A worker's settings, which docs/operations.md explains. A limit of 0 means no limit."""

    urls: tuple[str, ...]
    lease_seconds: float = 10.0
    tenants: tuple[str, ...] = ()
    memory_mib: int | None = None  # half of the machine's or container's memory by default
    max_disks: int = 0
    max_backlog: int = 0
    max_events: int | None = None  # by default, a cap that follows the size of each tenant
    max_changes: int | None = None  # likewise, in rows
    snapshot_bytes: int = MIB // 4
    allow_eviction: bool = False
    metrics_host: str = "127.0.0.1"
    metrics_port: int | None = None
