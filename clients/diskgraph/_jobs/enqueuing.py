"""Puts jobs on their queue, within the tenant's backlog quota."""

import time
from typing import Any

from diskgraph._jobs.request import PendingJob
from diskgraph._transport.flow import Flow, Route, transaction
from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.jobs import AFTER_FIELD, FOLLOWS_MOVES_FIELD, STEPS, WRITES, timestamp
from diskgraph_protocol.keys import QUEUES, SERVER_ID, WORKER_BACKLOG_FIELD, job_key
from diskgraph_protocol.round_trips import Command, Send

_QUOTA_FIELDS = "max_backlog", WORKER_BACKLOG_FIELD


def enqueue_commands(route: Route, server: int, jobs: list[PendingJob]) -> list[Command]:
    """One transaction, whose reply is for `record_queued`."""
    keys, now, tried_at = route.keys, timestamp(), time.time()
    common = ["origin", keys.queue_name, "created_at", now, "enqueued_at", now]
    if route.has_several_servers:
        common += [FOLLOWS_MOVES_FIELD, "1"]
    commands: list[Command] = []
    for job in jobs:
        key = job_key(job.id)
        own = "data", job.data, "description", job.function, "result_ttl", job.result_ttl
        after = (AFTER_FIELD, job.after) if job.after else ()
        # Even a first sending may be held up on the way, and arrive after a second one has run.
        if job.first_tried_at or job.function in WRITES:
            commands += [("HSET", key, *common, *own, *after), ("HSETNX", key, "status", "queued")]
        else:
            commands.append(("HSET", key, *common, *own, *after, "status", "queued"))
        job.first_tried_at, job.unconfirmed_on = job.first_tried_at or tried_at, server
    commands += [
        ("SADD", QUEUES, keys.queue),
        ("RPUSH", keys.queue, *(job.id for job in jobs)),
        ("GET", SERVER_ID),
        ("HGET", keys.state, "incarnation"),
        ("HMGET", keys.control, "home", *_QUOTA_FIELDS),
    ]
    return transaction(commands)


def record_queued(
    route: Route, server: int, jobs: list[PendingJob], replies: list[Any]
) -> tuple[bool, int]:
    """Return whether the server is the tenant's home, and the length of its queue."""
    length, server_id, incarnation, (home, *quotas) = replies[-4:]
    # A worker's default quota shows only once the worker has created the tenant.
    route.max_backlog = _quota(*quotas) or (0 if incarnation else None)
    mark_queued(route, server, jobs, incarnation)
    return home in (None, server_id), length


def mark_queued(
    route: Route, server: int, jobs: list[PendingJob], incarnation: bytes | None
) -> None:
    now = time.monotonic()
    for job in jobs:
        job.server, job.sent_at, job.incarnation = server, now, incarnation
        job.unconfirmed_on = None
        job.sendings += 1
    if any(job.function in STEPS for job in jobs):
        route.settings.last_step_at[route.keys.name] = now


def check_room(route: Route, server: int, count: int) -> Flow[None]:
    """Raise `backlog_quota` unless the queue has room for so many more jobs."""
    length, quota = yield from _backlog(route, server)
    if length + count > quota > 0:
        raise _no_room(length, quota, count)


def withdraw_excess(route: Route, server: int, jobs: list[PendingJob]) -> Flow[None]:
    """Take back jobs that found less room than `check_room` had seen, and fail them.

    Confined users may run no script, so the check and the push cannot be one atomic step.
    """
    length, quota = yield from _backlog(route, server)
    if not length > quota > 0:
        return
    removals = [("LREM", route.keys.queue, -1, job.id) for job in reversed(jobs)]
    counts = (yield Send(server, transaction(removals)))[-1]
    # A worker has dealt with the others.
    removed = [job for job, count in zip(reversed(jobs), counts, strict=True) if count]
    if not removed:
        return
    refusal = _no_room(length - len(jobs), quota, len(removed))
    for job in removed:
        job.finish(refusal)
    yield Send(server, [("EXPIRE", job_key(job.id), 0) for job in removed])
    if len(removed) == len(jobs):
        raise refusal


def _backlog(route: Route, server: int) -> Flow[tuple[int, int]]:
    keys = route.keys
    length, quotas = yield Send(
        server, [("LLEN", keys.queue), ("HMGET", keys.control, *_QUOTA_FIELDS)]
    )
    route.max_backlog = quota = _quota(*quotas)
    return length, quota


def _quota(own: bytes | None, workers_default: bytes | None) -> int:
    return int(own or workers_default or 0)


def _no_room(length: int, quota: int, count: int) -> DiskGraphError:
    return error(
        Code.BACKLOG_QUOTA,
        f"the tenant has {length:,} jobs queued and may have {quota:,}, "
        f"so {count:,} more were not sent",
    )
