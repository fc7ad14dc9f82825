"""The part of a move that concerns jobs: those that wait, and those that others may ask about."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

from redis import ResponseError

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.jobs import AFTER_FIELD, FOLLOWS_MOVES_FIELD, pack_call
from diskgraph_protocol.keys import JOB_PREFIX, RESULT_PREFIX
from diskgraph_protocol.limits import FAILURE_TTL_SECONDS, MAX_TTL_SECONDS
from diskgraph_protocol.results import decode_error, encode_error, encode_text
from diskgraph_protocol.round_trips import Command, in_pieces
from diskgraph_worker.admin.control import Hold

Fields = dict[bytes, bytes]

_JOBS_PER_CALL = 100
_JOB_OVERHEAD_BYTES = 500  # of a job's hash, besides its data
_ENDED = (b"finished", b"failed", b"canceled")
_JOB, _RESULT = JOB_PREFIX.encode(), RESULT_PREFIX.encode()
_NO_CALL = pack_call("diskgraph.moved", {})  # RQ cannot load a job that has no data


class _EndedJob(NamedTuple):
    """A job that has finished, failed or been cancelled, with its last result if it has one."""

    id: bytes
    fields: Fields
    result: Fields
    seconds_left: int

    @property
    def was_misdirected(self) -> bool:
        """It never ran on this server, and may have run on another."""
        failure = self.result.get(b"error")
        return failure is not None and decode_error(failure).code == Code.WRONG_SERVER


def check_room_for_jobs(source: Hold, target: Hold) -> None:
    """Raise if the queued jobs would not fit. They are copied only once there is no way back."""
    sizes: list[int] = []
    with source.server.explained():
        for ids in in_pieces(_queue_of(source), _JOBS_PER_CALL):
            pipeline: Any = source.server.redis.pipeline(transaction=False)
            for job_id in ids:
                pipeline.hstrlen(_JOB + job_id, "data")
            sizes += [size for size in pipeline.execute(raise_on_error=False) if type(size) is int]
    memory: Any = {}
    with target.server.explained(), suppress(ResponseError):  # some hosts forbid INFO
        memory = target.server.redis.info("memory")
    needed = sum(sizes) + _JOB_OVERHEAD_BYTES * len(sizes)
    if 0 < memory.get("maxmemory", 0) < memory.get("used_memory", 0) + needed:
        address = target.server.address
        message = f"{address} has no room for the tenant's queued jobs; raise its maxmemory"
        raise error(Code.OUT_OF_MEMORY, message)


def copy_jobs(source: Hold, target: Hold) -> int:
    """Put the source's queue in front of what clients have already sent to the target.

    Returns the length of that queue. Some jobs that have ended go too, without their arguments:
    those that a later job may name in `diskgraph_after`, and those that an earlier move brought,
    whose producers may yet send them again.
    """
    keys, redis = source.keys, source.server.redis
    with source.server.explained():
        queue = _queue_of(source)
        predecessors: set[bytes] = set()
        for ids in in_pieces(queue[::-1], _JOBS_PER_CALL):
            jobs = _read_jobs(source, ids, [b"queued"])
            predecessors.update(filter(None, (f.get(AFTER_FIELD.encode()) for f in jobs.values())))
            target.write_all(
                [*_replacing(target, job_id, fields), ("LPUSH", keys.queue, job_id)]
                for job_id, fields in jobs.items()
            )
        listed: Any = [
            redis.zrange(key, 0, -1) for key in (keys.failed, keys.canceled, keys.moved_jobs)
        ]
        for ids in in_pieces(sorted(predecessors.union(*listed)), _JOBS_PER_CALL):
            ended = _read_ended_jobs(source, ids)
            target.write_all(
                _copying_ended(target, job) for job in ended if not job.was_misdirected
            )
    target.write([("EXPIRE", keys.moved_jobs, MAX_TTL_SECONDS)])
    return len(queue)


def fail_jobs(hold: Hold, count: int, failure: DiskGraphError, *, counter: str = "") -> None:
    """Fail the first `count` jobs of the queue. The control field `counter` counts down."""
    keys = hold.keys
    result = "type", 2, "exc_string", encode_text(failure), "error", encode_error(failure)
    for left in range(count, 0, -_JOBS_PER_CALL):
        taken = min(left, _JOBS_PER_CALL)
        with hold.server.explained():
            ids: Any = hold.server.redis.lrange(keys.queue, 0, taken - 1)
            jobs = _read_jobs(hold, ids, [b"queued"])
        commands: list[Command] = []
        for job_id in jobs:
            commands += [
                ("HSET", _JOB + job_id, "status", "failed"),
                ("UNLINK", _RESULT + job_id),
                ("XADD", _RESULT + job_id, "*", *result),
                *_expiring(job_id, FAILURE_TTL_SECONDS),
                ("ZADD", keys.failed, int(time.time()) + FAILURE_TTL_SECONDS, job_id),
            ]
            if counter:  # the target has its arguments, and this server may be short of room
                commands.append(("HSET", _JOB + job_id, "data", _NO_CALL))
        commands.append(("LTRIM", keys.queue, taken, -1))
        if counter:
            commands.append(("HSET", keys.control, counter, left - taken))
        hold.write(commands)


def forget_misdirected_jobs(target: Hold) -> None:
    """Delete the jobs that failed here while the tenant was away, if they may be sent again.

    A worker skips an id that has ended, so such a job could otherwise never run.
    """
    keys = target.keys
    with target.server.explained():
        failed: Any = target.server.redis.zrange(keys.failed, 0, -1)
        for ids in in_pieces(failed, _JOBS_PER_CALL):
            target.write_all(
                [("UNLINK", _JOB + job.id, _RESULT + job.id), ("ZREM", keys.failed, job.id)]
                for job in _read_ended_jobs(target, ids)
                if job.was_misdirected and FOLLOWS_MOVES_FIELD.encode() in job.fields
            )


def _queue_of(hold: Hold) -> list[bytes]:
    ids: Any = hold.server.redis.lrange(hold.keys.queue, 0, -1)
    return list(ids)


def _read_jobs(hold: Hold, ids: Sequence[bytes], statuses: Sequence[bytes]) -> dict[bytes, Fields]:
    """The hashes of those jobs that are the tenant's own, and have one of `statuses`.

    Of an id that is given twice, the later place counts.
    """
    ids = list(dict.fromkeys(reversed(ids)))[::-1]
    pipeline: Any = hold.server.redis.pipeline(transaction=False)
    for job_id in ids:
        pipeline.hgetall(_JOB + job_id)
    return {
        job_id: fields
        for job_id, fields in zip(ids, pipeline.execute(raise_on_error=False), strict=True)
        if isinstance(fields, dict) and fields.get(b"status", b"queued") in statuses
        if fields.get(b"origin") == hold.keys.queue_name.encode()
    }


def _replacing(target: Hold, job_id: bytes, fields: Fields) -> list[Command]:
    """The target may hold an outdated copy of the job, from when the tenant last left it."""
    return [
        ("UNLINK", _JOB + job_id, _RESULT + job_id),
        *(("HSET", _JOB + job_id, *field) for field in fields.items()),
        ("ZREM", target.keys.failed, job_id),
        ("ZADD", target.keys.moved_jobs, 0, job_id),
    ]


def _expiring(job_id: bytes, seconds: int) -> list[Command]:
    return [("EXPIRE", prefix + job_id, seconds) for prefix in (_JOB, _RESULT)]


def _read_ended_jobs(hold: Hold, ids: Sequence[bytes]) -> Iterator[_EndedJob]:
    jobs = _read_jobs(hold, ids, _ENDED)
    pipeline: Any = hold.server.redis.pipeline(transaction=False)
    for job_id in jobs:
        pipeline.ttl(_JOB + job_id).xrevrange(_RESULT + job_id, count=1)
    replies = iter(pipeline.execute(raise_on_error=False))
    for (job_id, fields), ttl, entries in zip(jobs.items(), replies, replies, strict=True):
        result = entries[0][1] if isinstance(entries, list) and entries else {}
        yield _EndedJob(job_id, fields, result, ttl if ttl > 0 else FAILURE_TTL_SECONDS)


def _copying_ended(target: Hold, job: _EndedJob) -> list[Command]:
    commands = _replacing(target, job.id, job.fields | {b"data": _NO_CALL})
    if job.result:
        commands.append(("XADD", _RESULT + job.id, "*", *chain(*job.result.items())))
    return commands + _expiring(job.id, job.seconds_left)
