"""Lists the tenants of a server."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from diskgraph_protocol.keys import (
    LEASES,
    OWNERS,
    QUEUES,
    RQ_WORKER_PREFIX,
    TenantKeys,
    is_tenant_name,
    tenant_of_queue,
)
from diskgraph_protocol.results import decode_error
from diskgraph_worker.monitoring.activity import ACTIVITY_FIELD
from diskgraph_worker.servers import Server


@dataclass(frozen=True)
class TenantListing:
    """One row of `diskgraph tenants`."""

    tenant: str
    server: str
    owner: str | None
    disks: int
    components: int
    events: int
    backlog: int
    snapshot_age_seconds: int | None
    problem: str | None
    jobs_per_second: float
    time_share: float  # of its owner's time


def list_tenants(server: Server) -> Iterator[TenantListing]:
    server.check_prefix()
    pipeline: Any = server.redis.pipeline(transaction=False)
    leases, queues, live, (now, _) = (
        pipeline.hgetall(OWNERS).smembers(QUEUES).zrange(LEASES, 0, -1, withscores=True).time()
    ).execute()
    alive = {worker for worker, ends_ms in live if ends_ms > 1000 * now}
    for worker in alive:
        pipeline.hget(RQ_WORKER_PREFIX.encode() + worker, ACTIVITY_FIELD)
    reports = (json.loads(report or "{}") for report in pipeline.execute())
    activity = dict(zip(alive, reports, strict=True))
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
        yield TenantListing(
            keys.name,
            server.address,
            owner.decode() if owner in alive else None,
            disks,
            components,
            events,
            backlog,
            now - int(state[3]) if state[3] else None,
            problem,
            *activity.get(owner, {}).get(keys.name, (0.0, 0.0)),
        )
