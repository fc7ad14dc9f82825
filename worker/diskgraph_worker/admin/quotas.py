"""Reads a tenant's own limits, which are fields of its control hash."""

from typing import Any

from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.servers import Server

QUOTAS = ("max_disks", "max_backlog", "max_events")


def read_quotas(server: Server, keys: TenantKeys) -> dict[str, int]:
    values: Any = server.redis.hmget(keys.control, list(QUOTAS))
    return {name: int(value) for name, value in zip(QUOTAS, values, strict=True) if value}
