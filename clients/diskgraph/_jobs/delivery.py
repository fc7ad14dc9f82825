"""Gets jobs onto their queue, and their results back, through outages, failovers and moves."""

from collections.abc import Sequence
from typing import Any

from diskgraph._jobs.delays import diagnose_delay
from diskgraph._jobs.enqueuing import check_room, enqueue_commands, record_queued, withdraw_excess
from diskgraph._jobs.request import PendingJob
from diskgraph._jobs.resending import check_before_repeating, send_again
from diskgraph._transport.flow import (
    PATIENCE_SECONDS,
    Deadline,
    Flow,
    Outage,
    Route,
    as_dict,
    streams,
)
from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.jobs import WRITES, timestamp
from diskgraph_protocol.keys import job_key, result_key
from diskgraph_protocol.placement import elsewhere
from diskgraph_protocol.results import decode_result
from diskgraph_protocol.round_trips import Command, Send


def deliver(
    route: Route, jobs: Sequence[PendingJob], deadline: Deadline, awaited: PendingJob | None = None
) -> Flow[None]:
    """Return once all `jobs` are queued, and `awaited`, the first that is open, is done."""
    outage = Outage(route.settings)
    while True:
        open_ = [job for job in jobs if not job.is_done]
        is_waiting = awaited is not None and not awaited.is_done
        if not is_waiting and all(job.server is not None for job in open_):
            return
        try:
            yield from _exchange(route, open_, deadline, awaited if is_waiting else None)
        except DiskGraphError as failure:
            if failure.code in (Code.TIMEOUT, Code.BACKLOG_QUOTA):
                raise
            for job in open_:
                job.met_outage = True
            route.forget()
            yield from outage.back_off(failure, deadline)
        else:
            outage.end()


def _exchange(
    route: Route, jobs: list[PendingJob], deadline: Deadline, awaited: PendingJob | None
) -> Flow[None]:
    """One round trip, as a rule: it queues what is unsent, then waits for results."""
    unsent = [job for job in jobs if job.server is None]
    are_new = bool(unsent) and not unsent[0].first_tried_at
    commands: list[Command] = []
    if unsent:
        server = yield from route.server(claim=any(job.function in WRITES for job in unsent))
        if are_new and route.max_backlog != 0:
            yield from check_room(route, server, len(unsent))
        if not are_new and not (yield from check_before_repeating(route, server, unsent)):
            return
        commands = enqueue_commands(route, server, unsent)
    else:
        assert awaited is not None and awaited.server is not None
        server = awaited.server
    enqueued = len(commands)
    watched = [each for each in jobs if each.server in (None, server)] if awaited else []
    if watched:
        keys = [result_key(job.id) for job in watched]
        block = deadline.block_ms(route.settings)
        if deadline.elapsed < PATIENCE_SECONDS:  # to say in good time why no result has come
            block = min(block, int(1000 * PATIENCE_SECONDS))
        commands.append(("XREAD", "BLOCK", block, "STREAMS", *keys, *["0"] * len(keys)))

    refused_at = route.settings.refused_at
    try:
        replies = yield Send(server, commands)
    except DiskGraphError as failure:
        was_cut = failure.code == Code.UNREACHABLE and route.settings.refused_at == refused_at
        for job in unsent:
            job.connections_cut += was_cut
        raise
    if unsent:
        is_home, length = record_queued(route, server, unsent, replies[enqueued - 1])
        if not is_home:
            if not (route.has_several_servers and send_again(route, unsent)):
                raise elsewhere(route.keys.name)
            for job in () if are_new else unsent:
                job.unconfirmed_on = server  # an earlier sending may have run there
            return
        if are_new and route.max_backlog and length > route.max_backlog:
            yield from withdraw_excess(route, server, unsent)
            return
    if awaited is None:
        return
    if found := streams(replies[-1]):
        if route.settings.wait_replicas:
            found = yield from _replicated(route, server, watched[0], list(found), deadline)
        _take_results(route, watched, found)
    else:
        yield from diagnose_delay(route, server, watched, deadline)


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
    shortfall = f"job {job.id} was run, but only {replicas} of {wanted} replicas have its result"
    if deadline.has_passed:
        raise error(Code.NOT_REPLICATED, f"{shortfall}; a failover now could lose it")
    if deadline.elapsed >= PATIENCE_SECONDS:
        route.settings.notices.waiting("replicas", f"Waiting for replicas: {shortfall}")
    return {}


def _take_results(route: Route, jobs: list[PendingJob], found: dict[bytes, Any]) -> None:
    for index, job in enumerate(jobs):
        if entries := found.get(result_key(job.id).encode()):
            result = decode_result(as_dict(entries[0][1]))
            has_moved = isinstance(result, DiskGraphError) and result.code == Code.WRONG_SERVER
            if has_moved and route.has_several_servers and send_again(route, jobs[index:]):
                return
            job.finish(result)
