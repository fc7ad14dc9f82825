"""Moves a tenant to another server, with its events, consumer groups, quotas and queued jobs.

The source's control hash records how far the move has come, so running it again finishes it. Until
the target is released, neither copy is served, and jobs wait.
"""

import tempfile
import time
from collections.abc import Sequence
from typing import Any

from diskgraph_protocol.errors import Code, error, invalid
from diskgraph_protocol.keys import EPOCH, JOB_PREFIX, OWNERS, RESULT_PREFIX, TenantKeys
from diskgraph_protocol.limits import FAILURE_TTL_SECONDS
from diskgraph_protocol.placement import identify
from diskgraph_protocol.results import encode_error, encode_text
from diskgraph_worker.admin.backup import back_up
from diskgraph_worker.admin.placement import home_of, release, require_tenant
from diskgraph_worker.admin.quotas import QUOTAS
from diskgraph_worker.admin.restore import write_held
from diskgraph_worker.servers import Server, drive

_JOBS_PER_CALL = 100
_PROGRESS = ("move_to", "move_copied", "move_jobs")


def move(keys: TenantKeys, servers: Sequence[Server], target: Server) -> Server:
    """`target` is one of `servers`. Returns the server that the tenant was on."""
    ids = {server: drive(identify(index), servers) for index, server in enumerate(servers)}
    source = next((each for each in servers if each.redis.hexists(keys.control, "move_to")), None)
    if source is None:
        source = home_of(keys, servers)
        require_tenant(source, keys)
        if ids[source] == ids[target]:
            return source
        if target.redis.exists(keys.state):
            message = f"{target.address} has a tenant {keys.name!r} of its own; drop one of the two"
            raise error(Code.TENANT_EXISTS, message)
    progress: Any = source.redis.hmget(keys.control, list(_PROGRESS))
    destination, is_copied, jobs = progress
    if destination not in (None, ids[target]):
        raise invalid("--to", "a move to another server was interrupted; run that one again first")

    if not is_copied:
        source.redis.hset(keys.control, mapping={"hold": "move", "move_to": ids[target]})
        target.redis.hset(keys.control, mapping={"hold": "move", "home": ids[source]})
        with tempfile.TemporaryFile() as file:
            back_up(source, keys, file)
            write_held(target, keys, file)
        if source.redis.hexists(keys.control, "granted"):
            target.redis.hset(keys.control, "granted", "1")
        source.redis.hset(keys.control, "move_copied", "1")

    # The target first: at no moment may a client find the tenant homeless.
    for server in (target, *servers):
        server.redis.hset(keys.control, "home", ids[target])
    if jobs is None:
        jobs = _forward_jobs(keys, source, target)
        source.redis.hset(keys.control, "move_jobs", str(jobs))
    pipeline: Any = target.redis.pipeline()
    release(pipeline, keys)
    pipeline.execute()
    _leave(keys, source, target, int(jobs))
    return source


def _own_jobs(keys: TenantKeys, server: Server, start: int, stop: int) -> dict[bytes, Any]:
    """The hashes of the tenant's unfinished jobs in a stretch of its queue."""
    ids: Any = server.redis.lrange(keys.queue, start, stop - 1)
    pipeline: Any = server.redis.pipeline(transaction=False)
    for job_id in ids:
        pipeline.hgetall(JOB_PREFIX.encode() + job_id)
    return {
        job_id: fields
        for job_id, fields in zip(ids, pipeline.execute(raise_on_error=False), strict=True)
        if isinstance(fields, dict) and fields.get(b"status", b"queued") == b"queued"
        if fields.get(b"origin") == keys.queue_name.encode()
    }


def _forward_jobs(keys: TenantKeys, source: Server, target: Server) -> int:
    """Put the source's queue in front of whatever clients have already sent to the target."""
    length: Any = source.redis.llen(keys.queue)
    for stop in range(length, 0, -_JOBS_PER_CALL):
        pipeline: Any = target.redis.pipeline()
        jobs = _own_jobs(keys, source, max(0, stop - _JOBS_PER_CALL), stop)
        for job_id, fields in reversed(jobs.items()):
            pipeline.hset(JOB_PREFIX.encode() + job_id, mapping=fields).lpush(keys.queue, job_id)
        pipeline.execute()
    return int(length)


def _leave(keys: TenantKeys, source: Server, target: Server, jobs: int) -> None:
    """Tell whoever waits on the source where their jobs went, and delete the old copy."""
    notice = error(
        Code.WRONG_SERVER,
        f"the tenant moved to {target.address}; this job went with it, and has its result there",
    )
    result: Any = {"type": 2, "exc_string": encode_text(notice), "error": encode_error(notice)}
    pipeline: Any = source.redis.pipeline()
    for left in range(jobs, 0, -_JOBS_PER_CALL):
        count = min(left, _JOBS_PER_CALL)
        for job_id in _own_jobs(keys, source, 0, count):
            job, results = JOB_PREFIX.encode() + job_id, RESULT_PREFIX.encode() + job_id
            pipeline.hset(job, "status", "failed").xadd(results, result)
            pipeline.expire(job, FAILURE_TTL_SECONDS).expire(results, FAILURE_TTL_SECONDS)
            pipeline.zadd(keys.registries[1], {job_id: int(time.time()) + FAILURE_TTL_SECONDS})
        pipeline.ltrim(keys.queue, count, -1).hset(keys.control, "move_jobs", str(left - count))
        pipeline.execute()
    pipeline.unlink(*keys.data, keys.rq_workers).hdel(keys.control, "hold", *_PROGRESS, *QUOTAS)
    pipeline.hdel(OWNERS, keys.name).incr(EPOCH).execute()
