"""Finds tenants on the servers, and reads and sets their quotas."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from diskgraph_protocol.errors import unknown_tenant
from diskgraph_protocol.keys import (
    EPOCH,
    LEASES,
    OWNERS,
    QUEUES,
    SERVER_ID,
    TenantKeys,
    is_tenant_name,
    tenant_of_queue,
)
from diskgraph_protocol.placement import elsewhere, locate
from diskgraph_protocol.results import decode_error
from diskgraph_worker.servers import Server, drive

QUOTAS = ("max_disks", "max_backlog", "max_events")


@dataclass(frozen=True)
class Listing:
    tenant: str
    server: str
    owner: str | None
    disks: int
    components: int
    events: int
    backlog: int
    snapshot_age_seconds: int | None
    problem: str | None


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


def read_quotas(server: Server, keys: TenantKeys) -> dict[str, int]:
    values: Any = server.redis.hmget(keys.control, list(QUOTAS))
    return {name: int(value) for name, value in zip(QUOTAS, values, strict=True) if value}


def set_quotas(server: Server, keys: TenantKeys, quotas: Mapping[str, int]) -> None:
    for name, value in quotas.items():
        server.redis.hset(keys.control, name, str(value))


def list_tenants(server: Server) -> Iterator[Listing]:
    pipeline: Any = server.redis.pipeline(transaction=False)
    leases, queues, live, (now, _) = (
        pipeline.hgetall(OWNERS).smembers(QUEUES).zrange(LEASES, 0, -1, withscores=True).time()
    ).execute()
    alive = {worker for worker, ends_ms in live if ends_ms > 1000 * now}
    names = {name.decode("latin-1") for name in leases} | set(map(tenant_of_queue, queues))
    tenants = [TenantKeys(name) for name in sorted(filter(None, names)) if is_tenant_name(name)]
    for keys in tenants:
        pipeline.hmget(keys.state, ["disks", "components", "events", "snapshot_time"])
        pipeline.hmget(keys.control, ["problem", "hold"]).llen(keys.queue)
    replies = iter(pipeline.execute(raise_on_error=False))
    for keys, state, control, backlog in zip(tenants, replies, replies, replies, strict=True):
        problem = None
        if any(isinstance(reply, Exception) for reply in (state, control, backlog)):
            state, backlog, problem = [None] * 4, 0, "one of its keys has the wrong type"
        elif control[1]:
            problem = f"on hold for `diskgraph {control[1].decode()}`"
        elif control[0]:
            problem = str(decode_error(control[0]))
        if state[0] is None and not backlog and not problem:
            continue
        owner = leases.get(keys.name.encode(), b"").partition(b" ")[0]
        disks, components, events = (int(value or 0) for value in state[:3])
        yield Listing(
            keys.name,
            server.address,
            owner.decode() if owner in alive else None,
            disks,
            components,
            events,
            backlog,
            now - int(state[3]) if state[3] else None,
            problem,
        )
