"""Finds the server that a tenant lives on."""

from collections.abc import Sequence
from typing import Any

from diskgraph_protocol.errors import unknown_tenant
from diskgraph_protocol.keys import (
    EPOCH,
    OWNERS,
    QUEUES,
    SERVER_ID,
    TenantKeys,
)
from diskgraph_protocol.placement import elsewhere, locate
from diskgraph_worker.servers import Server, drive


def home_of(keys: TenantKeys, servers: Sequence[Server], *, claim: bool = False) -> Server:
    if len(servers) > 1:
        return servers[drive(locate(keys, len(servers), claim=claim), servers).server]
    (server,) = servers
    with server.explained():
        if server.redis.hget(keys.control, "home") not in (None, server.redis.get(SERVER_ID)):
            raise elsewhere(keys.name)
    return server


def require_tenant(server: Server, keys: TenantKeys) -> None:
    if not server.redis.exists(*keys.data):
        raise unknown_tenant(keys.name)


def release(pipeline: Any, keys: TenantKeys) -> None:
    """End a hold. The tenant has no owner, so some worker takes it and reads it afresh."""
    pipeline.hdel(keys.control, "hold", "problem", "attempt")
    pipeline.hset(OWNERS, keys.name, "").sadd(QUEUES, keys.queue).incr(EPOCH)
