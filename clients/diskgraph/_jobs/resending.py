"""When a job may be sent a second time.

A job keeps its id however often it is sent, and no sending resets its status. The worker skips an
id that has ended, but only the job's own hash says so, on one server and until it expires. Without
that hash, a put or a removal that is sent again could undo a newer one, so it fails instead.
"""

import time
from collections.abc import Sequence

from diskgraph._jobs.enqueuing import mark_queued
from diskgraph._jobs.request import PendingJob
from diskgraph._transport.flow import Flow, Route
from diskgraph_protocol.errors import Code, error
from diskgraph_protocol.jobs import STEPS, WRITES
from diskgraph_protocol.keys import job_key
from diskgraph_protocol.limits import MIB
from diskgraph_protocol.round_trips import Send

_MOST_SENDINGS = 10  # that were acknowledged; more means a loop of moves or deletions
_SAFE_SHARE_OF_TTL = 0.9  # leaves time for a sending to arrive
_MOST_CUTS = 4
_ALWAYS_FITS = MIB  # the least that a server's limits on a request can be set to


def send_again(route: Route, jobs: Sequence[PendingJob]) -> bool:
    """Give all the open jobs from the first one affected, so that they keep their order."""
    if jobs[0].sendings >= _MOST_SENDINGS:
        return False
    route.forget()
    for job in jobs:
        job.server = None
    return True


def check_before_repeating(route: Route, server: int, jobs: list[PendingJob]) -> Flow[bool]:
    """Return False if some of these jobs have ended already. Raise if they must not be sent."""
    first = jobs[0]
    has_step = any(job.function in STEPS for job in jobs)
    has_write = any(job.function in WRITES for job in jobs)
    size = sum(len(job.data) for job in jobs)
    # It may have run just before its tenant moved away.
    asked = first.unconfirmed_on if has_write and first.unconfirmed_on is not None else server
    could_run_twice = asked != server or (has_write and _may_have_expired(first))
    if not (has_step or could_run_twice or size > _ALWAYS_FITS):
        return True

    status, (incarnation, revision) = yield Send(
        asked,
        [
            ("HGET", job_key(first.id), "status"),
            ("HMGET", route.keys.state, "incarnation", "revision"),
        ],
    )
    if status == b"queued":
        return True
    if status is not None:
        together = [job for job in jobs if job.first_tried_at == first.first_tried_at]
        mark_queued(route, asked, together, incarnation)
        return False
    # Once a tenant has a revision, a repeated insert could bring back a disk that was removed.
    if _may_have_expired(first) and (has_step or (has_write and revision is not None)):
        message = (
            f"job {first.id} was sent over {_SAFE_SHARE_OF_TTL * first.result_ttl:g} s ago, and "
            "the server no longer knows whether it ran. It was not sent again, since that could "
            "undo a newer write"
        )
        raise error(Code.JOB_MISSING, message)
    if size > _ALWAYS_FITS and first.connections_cut >= _MOST_CUTS:
        raise error(
            Code.TOO_LARGE,
            f"{route.settings.addresses[server]} answers, but cuts the connection whenever it is "
            f"sent these {size:,} bytes. Send fewer rows or jobs at once, or raise its "
            "proto-max-bulk-len and client-query-buffer-limit",
        )
    return True


def _may_have_expired(job: PendingJob) -> bool:
    return time.time() - job.first_tried_at > _SAFE_SHARE_OF_TTL * job.result_ttl


def replace_missing(route: Route, jobs: list[PendingJob], incarnation: bytes | None) -> None:
    """Send again what a restart or a failover lost, where that is safe. Else fail the first job."""
    job = jobs[0]
    is_same_tenant = job.incarnation == incarnation if job.incarnation else job.met_outage
    if job.is_awaited:
        # Any write since then came from a call that overlaps this one, so neither is the newer.
        could_undo = job.function in STEPS and not job.met_outage
    else:
        could_undo = route.settings.last_step_at.get(route.keys.name, 0.0) >= job.sent_at
    if time.monotonic() - job.sent_at > job.result_ttl:
        reason = f"results are kept for {job.result_ttl} s"
    elif is_same_tenant and could_undo:
        reason = (
            "it was deleted, or lost in a failover. It was not sent again, since that could undo "
            "a newer write"
        )
    elif is_same_tenant and send_again(route, jobs):
        return
    else:
        reason = "it was deleted, or its tenant was dropped or lost"
    job.finish(error(Code.JOB_MISSING, f"job {job.id} is gone: {reason}"))
