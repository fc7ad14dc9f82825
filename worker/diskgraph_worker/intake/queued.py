"""A job as it was found on the queue, and what became of it."""

from enum import IntEnum
from typing import NamedTuple

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.limits import MAX_JOB_BYTES, MIB
from diskgraph_protocol.results import encode_error, encode_text


class QueuedJob(NamedTuple):
    """A job as peek.lua read it, not yet decoded."""

    id: bytes
    fault: bytes  # what peek.lua found wrong with it, if anything
    after: bytes  # the job that must not have failed
    data: bytes


class JobStatus(IntEnum):
    """How a job ended."""

    SKIPPED = 0  # only leaves the queue
    FINISHED = 1
    FAILED = 2
    UNREADABLE = 3  # failed, and needs a new hash to say so


class Outcome(NamedTuple):
    """What a commit is to record for one job."""

    id: bytes
    ending: int  # a JobStatus
    result: bytes = b""
    extra: bytes = b""  # of a failure, its `error` field; else `data` to keep in place of a big one


SKIP = b"skip"
EARLIER_FAILED = b"earlier_failed"

_FAULTS = {
    b"missing": (Code.JOB_MISSING, "its id was queued, but its hash has expired or was deleted"),
    b"wrong_type": (Code.BAD_JOB, "its key is not a hash"),
    b"no_data": (Code.BAD_JOB, "its hash has no field `data`"),
    b"status": (Code.BAD_JOB, "it was queued with a `status` other than `queued`"),
    b"too_large": (
        Code.TOO_LARGE,
        f"its `data` is over {MAX_JOB_BYTES // MIB} MiB; send the work as several jobs",
    ),
    b"callback": (
        Code.UNSUPPORTED_OPTION,
        "callbacks and webhooks are never run: enqueue it without on_success, on_failure, "
        "on_stopped and webhooks",
    ),
    b"repeat": (Code.UNSUPPORTED_OPTION, "jobs are never repeated: enqueue it without repeat"),
    EARLIER_FAILED: (Code.EARLIER_JOB_FAILED, "the job that it had to follow failed"),
}
_UNREADABLE = (b"missing", b"wrong_type", b"no_data")


def refuse(job: QueuedJob, failure: DiskGraphError) -> Outcome:
    """Fail a job, unless it is another tenant's or has already ended."""
    if job.fault == SKIP:
        return Outcome(job.id, JobStatus.SKIPPED)
    ending = JobStatus.UNREADABLE if job.fault in _UNREADABLE else JobStatus.FAILED
    return Outcome(job.id, ending, encode_text(failure), encode_error(failure))


def refuse_for_fault(job: QueuedJob, fault: bytes) -> Outcome:
    if fault == SKIP:
        return Outcome(job.id, JobStatus.SKIPPED)
    return refuse(job, error(*_FAULTS[fault]))
