"""Gets jobs onto their queue, and their results back, through outages, failovers and moves.

A job keeps its id however often it is sent, and a second sending never resets its status. The
worker skips an id that has ended, so no retry repeats work.
"""

import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from diskgraph._transport.flow import Deadline, Flow, Route, as_dict, back_off, streams, transaction
from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.jobs import AFTER_FIELD, WRITES, timestamp
from diskgraph_protocol.keys import QUEUES, SERVER_ID, job_key, result_key
from diskgraph_protocol.outages import pauses
from diskgraph_protocol.placement import Command, Send, elsewhere
from diskgraph_protocol.results import decode_error, decode_result

_MOST_SENDINGS = 5  # that were acknowledged; more means a loop of moves or deletions


@dataclass(slots=True, eq=False)
class PendingJob:
    """One job, from before it is sent until its result is in."""

    id: str
    function: str
    data: bytes
    result_ttl: int
    after: str = ""
    server: int | None = None  # that has it
    is_done: bool = False
    result: Any = None  # a value, or an error
    was_tried: bool = False
    met_outage: bool = False
    sendings: int = 0
    sent_at: float = 0.0
    incarnation: bytes | None = None  # of the tenant when the job was sent

    def finish(self, result: Any) -> None:
        self.result, self.is_done, self.data = result, True, b""


def new_job(route: Route, function: str, data: bytes, result_ttl: int, after: str) -> PendingJob:
    job_id = route.keys.job_id_prefix + secrets.token_hex(12)
    return PendingJob(job_id, str(function), data, result_ttl, after)


def deliver(
    route: Route, jobs: Sequence[PendingJob], deadline: Deadline, awaited: PendingJob | None = None
) -> Flow[None]:
    """Return once all `jobs` are queued, and `awaited`, one of them, is done."""
    waits = pauses()
    while True:
        open_ = [job for job in jobs if not job.is_done]
        is_waiting = awaited is not None and not awaited.is_done
        if not is_waiting and all(job.server is not None for job in open_):
            return
        try:
            yield from _exchange(route, open_, deadline, awaited if is_waiting else None)
        except DiskGraphError as failure:
            if failure.code == Code.TIMEOUT:
                raise
            for job in open_:
                job.met_outage = True
            route.forget()
            yield from back_off(failure, route.settings, deadline, waits)


def _exchange(
    route: Route, jobs: list[PendingJob], deadline: Deadline, awaited: PendingJob | None
) -> Flow[None]:
    """One round trip, as a rule: it queues what is unsent, then waits for results."""
    unsent = [job for job in jobs if job.server is None]
    commands: list[Command] = []
    if unsent:
        server = yield from route.server(claim=any(job.function in WRITES for job in unsent))
        if route.max_backlog:
            yield from _check_backlog(route, server, unsent)
        commands = _enqueue(route, unsent)
    else:
        assert awaited is not None and awaited.server is not None
        server = awaited.server
    enqueued = len(commands)
    watched = [each for each in jobs if each.server in (None, server)] if awaited else []
    if watched:
        keys = [result_key(job.id) for job in watched]
        block = deadline.block_ms(route.settings)
        commands.append(("XREAD", "BLOCK", block, "STREAMS", *keys, *["0"] * len(keys)))

    replies = yield Send(server, commands)
    if unsent and not _note_queued(route, server, unsent, replies[enqueued - 1]):
        return
    if awaited is None:
        return
    if found := streams(replies[-1]):
        if route.settings.wait_replicas:
            found = yield from _replicated(route, server, watched[0], list(found), deadline)
        _take_results(route, watched, found)
    else:
        yield from _diagnose_delay(route, server, watched, deadline)


def _enqueue(route: Route, jobs: list[PendingJob]) -> list[Command]:
    keys, now = route.keys, timestamp()
    common = "origin", keys.queue_name, "created_at", now, "enqueued_at", now
    commands: list[Command] = []
    for job in jobs:
        key = job_key(job.id)
        own = "data", job.data, "description", job.function, "result_ttl", job.result_ttl
        after = (AFTER_FIELD, job.after) if job.after else ()
        status = () if job.was_tried else ("status", "queued")
        commands.append(("HSET", key, *common, *own, *after, *status))
        if job.was_tried:
            commands.append(("HSETNX", key, "status", "queued"))
        job.was_tried = True
    commands += [
        ("SADD", QUEUES, keys.queue),
        ("RPUSH", keys.queue, *(job.id for job in jobs)),
        ("GET", SERVER_ID),
        ("HGET", keys.state, "incarnation"),
        ("HMGET", keys.control, "home", "max_backlog"),
    ]
    return transaction(commands)


def _note_queued(route: Route, server: int, jobs: list[PendingJob], replies: list[Any]) -> bool:
    """False if the tenant has left that server, and the jobs must be sent again."""
    server_id, incarnation, (home, max_backlog) = replies[-3:]
    route.max_backlog = int(max_backlog or 0)
    now = time.monotonic()
    for job in jobs:
        job.server, job.sent_at, job.incarnation = server, now, incarnation
        job.sendings += 1
    if home in (None, server_id):
        return True
    if not _send_again(route, jobs, can=route.has_several_servers):
        raise elsewhere(route.keys.name)
    return False


def _send_again(route: Route, jobs: Sequence[PendingJob], *, can: bool = True) -> bool:
    """Give all the open jobs from the first one affected, so that they keep their order."""
    if not can or jobs[0].sendings >= _MOST_SENDINGS:
        return False
    route.forget()
    for job in jobs:
        job.server = None
    return True


def _check_backlog(route: Route, server: int, jobs: list[PendingJob]) -> Flow[None]:
    keys = route.keys
    length, quota = yield Send(
        server, [("LLEN", keys.queue), ("HGET", keys.control, "max_backlog")]
    )
    route.max_backlog = int(quota or 0)
    new = sum(not job.was_tried for job in jobs)
    if new and length + new > route.max_backlog > 0:
        raise error(
            Code.BACKLOG_QUOTA,
            f"the tenant has {length:,} jobs queued and may have {route.max_backlog:,}, "
            f"so {new:,} more were not sent",
        )


def _replicated(
    route: Route, server: int, job: PendingJob, keys: list[bytes], deadline: Deadline
) -> Flow[dict[bytes, Any]]:
    """Read the results again, and write after them: WAIT covers only its connection's writes."""
    wanted = route.settings.wait_replicas
    found, _, replicas = yield Send(
        server,
        [
            ("XREAD", "STREAMS", *keys, *["0"] * len(keys)),
            ("HSET", job_key(job.id), "diskgraph_awaited", timestamp()),
            ("WAIT", wanted, deadline.block_ms(route.settings)),
        ],
    )
    if replicas >= wanted:
        return streams(found)
    if deadline.has_passed:
        raise error(
            Code.NOT_REPLICATED,
            f"job {job.id} was run, but only {replicas} of {wanted} replicas have its result; "
            "a failover now could lose it",
        )
    return {}


def _take_results(route: Route, jobs: list[PendingJob], found: dict[bytes, Any]) -> None:
    for index, job in enumerate(jobs):
        if entries := found.get(result_key(job.id).encode()):
            result = decode_result(as_dict(entries[0][1]))
            has_moved = isinstance(result, DiskGraphError) and result.code == Code.WRONG_SERVER
            if has_moved and _send_again(route, jobs[index:], can=route.has_several_servers):
                return
            job.finish(result)


def _diagnose_delay(
    route: Route, server: int, jobs: list[PendingJob], deadline: Deadline
) -> Flow[None]:
    keys, job = route.keys, jobs[0]
    questions = [
        ("HGET", job_key(job.id), "status"),
        ("EXISTS", result_key(job.id)),
        ("HGET", keys.state, "incarnation"),
        ("HMGET", keys.control, "problem", "hold"),
        ("LLEN", keys.queue),
    ]
    replies = yield Send(server, transaction(questions))
    status, has_result, incarnation, (problem, hold), length = replies[-1]
    if has_result:
        return
    if status == b"canceled":
        job.finish(error(Code.JOB_CANCELED, f"job {job.id} was cancelled"))
    elif status in (b"finished", b"failed"):
        job.finish(error(Code.JOB_MISSING, f"job {job.id} was run, but its result is gone"))
    elif status is None and not hold:
        _replace_missing(route, jobs, incarnation)
    elif problem:
        failure = decode_error(problem)
        raise error(failure.code, f"{failure.message}. Job {job.id} is still queued")
    elif deadline.has_passed:
        cause = f"is `diskgraph worker` running on {route.settings.addresses[server]}?"
        if hold:
            cause = f"the tenant is on hold until `diskgraph {hold.decode()}` has finished"
        raise error(
            Code.TIMEOUT,
            f"no worker took job {job.id} within {deadline.seconds:g} s. It is still queued, "
            f"among {length:,} on {keys.queue_name}, and will run when one does: {cause}",
        )


def _replace_missing(route: Route, jobs: list[PendingJob], incarnation: bytes | None) -> None:
    """Send again a job that a restart or failover lost, but not one that went with its tenant."""
    job = jobs[0]
    if time.monotonic() - job.sent_at > job.result_ttl:
        reason = f"results are kept for {job.result_ttl} s"
    else:
        is_same = job.incarnation == incarnation if job.incarnation else job.met_outage
        if _send_again(route, jobs, can=is_same):
            return
        reason = "it was deleted, or its tenant was dropped or lost"
    job.finish(error(Code.JOB_MISSING, f"job {job.id} is gone: {reason}"))
