"""Finds out why a job has no result yet."""

from diskgraph._jobs.request import PendingJob
from diskgraph._jobs.resending import replace_missing
from diskgraph._transport.flow import PATIENCE_SECONDS, Deadline, Flow, Route
from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.keys import LEASES, OWNERS, SUSPENDED, job_key, result_key
from diskgraph_protocol.results import decode_error
from diskgraph_protocol.round_trips import Send

_MOST_EMPTY_READS = 3
_LONGEST_QUEUE_SEARCHED = 10_000
_BUSY_SECONDS = 10.0  # for which a live worker may keep a caller waiting before that is mentioned


def diagnose_delay(
    route: Route, server: int, jobs: list[PendingJob], deadline: Deadline
) -> Flow[None]:
    """End the first job if it will never have a result, raise if the wait is over, or go on."""
    keys, job = route.keys, jobs[0]
    # Not in a transaction, which a full server may refuse. The order follows a job's own, from the
    # queue to its result, so a job that moves on meanwhile is not missed.
    questions = [
        ("LLEN", keys.queue),
        ("LPOS", keys.queue, job.id, "MAXLEN", _LONGEST_QUEUE_SEARCHED),
        ("HGET", job_key(job.id), "status"),
        ("EXISTS", result_key(job.id)),
        ("HGET", keys.state, "incarnation"),
        ("HMGET", keys.control, "problem", "hold", "granted"),
    ]
    replies = yield Send(server, questions)
    length, position, status, has_result, incarnation, (problem, hold, granted) = replies
    job.empty_reads += has_result
    if has_result and job.empty_reads < _MOST_EMPTY_READS:
        return  # it came just now
    if status == b"canceled":
        job.finish(error(Code.JOB_CANCELED, f"job {job.id} was cancelled"))
    elif status in (b"finished", b"failed"):
        job.finish(error(Code.JOB_MISSING, f"job {job.id} was run, but its result is gone"))
    elif status is None and not hold:
        replace_missing(route, jobs, incarnation)
    elif position is None and length <= _LONGEST_QUEUE_SEARCHED and not hold:
        message = f"job {job.id} was taken off its queue by something other than a diskgraph worker"
        job.finish(error(Code.JOB_MISSING, message))
    elif problem:
        failure = decode_error(problem)
        raise error(failure.code, f"{failure.message}. Job {job.id} is still queued")
    elif deadline.has_passed:
        _, cause = yield from _cause(route, server, hold, is_confined=bool(granted))
        raise error(
            Code.TIMEOUT,
            f"no worker took job {job.id} within {deadline.seconds:g} s. It is still queued, "
            f"among {length:,} on {keys.queue_name}, and will run when one does: {cause}",
        )
    elif deadline.elapsed >= PATIENCE_SECONDS and route.settings.notices.is_due(keys.queue):
        is_served, cause = yield from _cause(route, server, hold, is_confined=bool(granted))
        if not is_served or deadline.elapsed >= _BUSY_SECONDS:
            text = f"Waiting for a worker to answer for tenant {keys.name}: {cause}"
            route.settings.notices.waiting(keys.queue, text)


def _cause(
    route: Route, server: int, hold: bytes | None, *, is_confined: bool
) -> Flow[tuple[bool, str]]:
    """Return whether a worker is known to be at work on the tenant, and why its jobs wait."""
    if hold:
        return False, f"the tenant is on hold until `diskgraph {hold.decode()}` has finished"
    no_worker = f"is `diskgraph worker` running on {route.settings.addresses[server]}?"
    if is_confined:  # the users that `diskgraph grant` makes may not read what follows
        return False, no_worker
    try:
        owner, is_suspended = yield Send(
            server, [("HGET", OWNERS, route.keys.name), ("EXISTS", SUSPENDED)]
        )
        worker = (owner or b"").partition(b" ")[0]
        lease_end_ms, (now, _) = yield Send(server, [("ZSCORE", LEASES, worker), ("TIME",)])
    except DiskGraphError:
        return False, no_worker  # the next read meets the same trouble, if it matters
    if is_suspended:
        return False, "the workers are suspended until `rq resume`"
    if float(lease_end_ms or 0) > 1000 * int(now):
        return True, f"worker {worker.decode(errors='replace')!r} has the tenant, but is busy"
    return False, no_worker
