"""Jobs that RQ keeps off their queue for a while: scheduled, deferred and rate-limited ones."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from redis import Redis, ResponseError
from rq import Queue
from rq.rate_limit import RateLimitRegistry
from rq.registry import DeferredJobRegistry, ScheduledJobRegistry

from diskgraph_protocol.jobs import timestamp
from diskgraph_protocol.keys import JOB_PREFIX, RATE_LIMIT_PREFIX, TenantKeys
from diskgraph_worker.storage.scripts import run_script

_PREFIXES = {
    "job_prefix": JOB_PREFIX,
    "queue_prefix": Queue.redis_queue_namespace_prefix,
    "scheduled_prefix": ScheduledJobRegistry.key_template.format(""),
    "deferred_prefix": DeferredJobRegistry.key_template.format(""),
    "limit_prefix": RATE_LIMIT_PREFIX,
    "limits": RateLimitRegistry.rl_keys_key,
}


def rq_settings() -> dict[str, Any]:
    """What the functions of held_jobs.lua take as arguments."""
    return _PREFIXES | {"time": timestamp()}


def release_due_jobs(redis: Redis, tenants: Sequence[str]) -> bool:
    """Queue what RQ's scheduler would. Any worker may do so. Returns whether more jobs are due."""
    queues = [TenantKeys(tenant).queue_name for tenant in tenants]
    return "has_more" in run_script(redis, "release", {}, rq_settings() | {"queue_names": queues})


def free_leaked_slots(redis: Redis) -> None:
    """A commit frees its jobs' slots, but a job that expired on the queue names no rate limit."""
    for registry in RateLimitRegistry.all(redis):
        with suppress(ResponseError, ValueError):  # a producer's junk
            registry.cleanup()
