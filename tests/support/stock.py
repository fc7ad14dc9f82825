"""Stock RQ as a producer, and jobs written by hand."""

import secrets
import zlib

import msgpack
import rq
from rq.job import Job
from rq.results import Result

from diskgraph_protocol.keys import QUEUES, TenantKeys, job_key


def queue_of(server, tenant, serializer=msgpack):
    return rq.Queue(f"diskgraph.{tenant}", connection=server.redis, serializer=serializer)


def push_raw(server, tenant, data, job_id=None, **fields):
    """Queue a job with this `data`, and return it as stock RQ sees it."""
    keys, job_id = TenantKeys(tenant), job_id or secrets.token_hex(8)
    fields = {"data": data, "origin": keys.queue_name, "status": "queued"} | fields
    server.redis.hset(job_key(job_id), mapping={k: v for k, v in fields.items() if v is not None})
    return push_id(server, tenant, job_id)


def push_id(server, tenant, job_id):
    keys = TenantKeys(tenant)
    server.redis.pipeline().sadd(QUEUES, keys.queue).rpush(keys.queue, job_id).execute()
    return Job(job_id, connection=server.redis, serializer=msgpack)


def call(function, *args, **kwargs):
    return zlib.compress(msgpack.packb([function, None, args, kwargs]))


def value_of(job):
    result = job.latest_result(timeout=50)
    assert result.type == Result.Type.SUCCESSFUL, result.exc_string
    return result.return_value


def failure_of(job):
    result = job.latest_result(timeout=50)
    assert result.type == Result.Type.FAILED, result.return_value
    assert job.get_status() == "failed"
    return result.exc_string
