"""Jobs that RQ keeps off their queue for a while, and the rest of an `rq worker`'s maintenance.

No `rq worker` may read our queues, so that falls to us. Commits trim the registries of ended jobs.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from redis import Redis, ResponseError
from rq import Queue
from rq.group import Group
from rq.rate_limit import RateLimitRegistry
from rq.registry import DeferredJobRegistry, ReadyJobRegistry, ScheduledJobRegistry

from diskgraph_protocol.jobs import timestamp
from diskgraph_protocol.keys import JOB_PREFIX, RATE_LIMIT_PREFIX, TenantKeys
from diskgraph_worker.storage.scripts import run_script

_GROUP_CLEANING_SECONDS = 600  # as in RQ
_PREFIXES = {
    "job_prefix": JOB_PREFIX,
    "queue_prefix": Queue.redis_queue_namespace_prefix,
    "scheduled_prefix": ScheduledJobRegistry.key_template.format(""),
    "deferred_prefix": DeferredJobRegistry.key_template.format(""),
    "ready_to_enqueue_prefix": ReadyJobRegistry.key_template.format(""),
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


def clean_groups(redis: Redis) -> None:
    """Take the jobs that have expired out of RQ's groups of jobs, which would only grow."""
    with suppress(ResponseError, ValueError):  # a producer's junk, or a full server
        has_groups = redis.exists(Group.REDIS_GROUP_KEY)
        if has_groups and Group.acquire_maintenance_lock(redis, _GROUP_CLEANING_SECONDS):
            Group.clean_registries(redis)
