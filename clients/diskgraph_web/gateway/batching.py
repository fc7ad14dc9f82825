"""Sends the jobs that arrive together for one tenant in one round trip."""

import asyncio
import sys
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from diskgraph._jobs.delivery import deliver
from diskgraph._jobs.enqueuing import mark_queued
from diskgraph._jobs.request import PendingJob, new_job
from diskgraph._jobs.running import awaited_ttl
from diskgraph._transport.drivers import AsyncDriver
from diskgraph._transport.flow import Deadline, Flow, Route, as_dict, retry
from diskgraph_protocol.errors import Code, DiskGraphError, error, short_repr
from diskgraph_protocol.keys import job_key, result_key
from diskgraph_protocol.limits import MIB, RESULT_TTL_SECONDS
from diskgraph_protocol.results import decode_result
from diskgraph_protocol.round_trips import Send
from diskgraph_web.gateway.idempotency import Claims, KeyedJob, with_key

_BATCH_JOBS = 256
_BATCH_BYTES = MIB  # a larger job goes alone


@dataclass(slots=True, eq=False)
class Call:
    """A request that waits for its job."""

    job: PendingJob
    deadline: Deadline
    keyed: KeyedJob | None = None  # until its claim is settled
    outcome: asyncio.Future[Any] = field(default_factory=asyncio.Future)

    def end(self, outcome: Any) -> None:
        """`outcome` is the job's result, or the error that ended the wait for it."""
        if not self.outcome.done():
            self.outcome.set_result(outcome)


class Batcher:
    """The jobs of one tenant. It uses two connections at most, however many requests wait.

    One task waits for results, oldest first. It also sends jobs when it has none to wait for, so a
    lone job takes one round trip. A second task sends the jobs that arrive during a wait.
    """

    def __init__(self, driver: AsyncDriver, route: Route) -> None:
        self._driver, self._route, self._claims = driver, route, Claims(route)
        self._unsent: deque[Call] = deque()
        self._queued: deque[Call] = deque()
        self._collector: asyncio.Task[None] | None = None
        self._sender: asyncio.Task[None] | None = None

    def submit(self, function: str, data: bytes, key: str | None) -> Call:
        job = new_job(self._route, function, data, awaited_ttl(function), "", is_awaited=True)
        keyed = None if key is None else with_key(self._route, job, key)
        call = Call(job, Deadline(self._route.settings.timeout), keyed)
        self._unsent.append(call)
        self._start()
        return call

    async def resume(self, job_id: str) -> Call:
        """Wait for a job that an earlier request queued."""
        job = PendingJob(job_id, "", b"", RESULT_TTL_SECONDS, "", is_awaited=False)
        call = Call(job, Deadline(self._route.settings.timeout))
        await self._driver.run(retry(lambda: self._find(job), self._route.settings, call.deadline))
        _end_finished([call])
        self._keep_open([call])
        return call

    def _find(self, job: PendingJob) -> Flow[None]:
        self._route.forget()
        server = yield from self._route.server()
        origin, results = yield Send(
            server,
            [("HGET", job_key(job.id), "origin"), ("XRANGE", result_key(job.id), "-", "+")],
        )
        if origin != self._route.keys.queue_name.encode():
            message = f"there is no job {short_repr(job.id)}: it was never queued, or has expired"
            raise error(Code.JOB_MISSING, message)
        if results:
            job.finish(decode_result(as_dict(results[-1][1])))
        else:
            mark_queued(self._route, server, [job], None)
            job.sendings = sys.maxsize  # so that it is never sent again: its data is not here

    def _start(self) -> None:
        if self._collector is None:
            self._collector = asyncio.create_task(self._collect())
        elif self._sender is None and self._unsent:
            self._sender = asyncio.create_task(self._send())

    def _keep_open(self, calls: list[Call]) -> None:
        self._queued.extend(call for call in calls if not call.outcome.done())
        self._start()

    async def _collect(self) -> None:
        try:
            while calls := _take(self._queued) or _take(self._unsent):
                self._start()
                await self._attempt(calls, awaits_first=True)
                self._queued.extendleft(call for call in reversed(calls) if not call.outcome.done())
        finally:
            self._collector = None

    async def _send(self) -> None:
        try:
            while calls := _take(self._unsent):
                await self._attempt(calls, awaits_first=False)
                self._keep_open(calls)
        finally:
            self._sender = None

    async def _attempt(self, calls: list[Call], *, awaits_first: bool) -> None:
        """Leave each call ended, or with its job queued."""
        try:
            await self._driver.run(self._deliver(calls, awaits_first))
        except Exception as fault:
            for call in calls:
                with suppress(asyncio.InvalidStateError):
                    call.outcome.set_exception(fault)

    def _deliver(self, calls: list[Call], awaits_first: bool) -> Flow[None]:
        route, first = self._route, calls[0]
        try:
            if keyed := [call.keyed for call in calls if call.keyed]:
                yield from retry(lambda: self._claims.settle(keyed), route.settings, first.deadline)
                for call in calls:
                    call.keyed = None
                _end_finished(calls)
            jobs = [call.job for call in calls]
            yield from deliver(route, jobs, first.deadline, first.job if awaits_first else None)
        except DiskGraphError as failure:
            unsent = [call for call in calls if call.job.server is None and not call.job.is_done]
            if failure.code == Code.BACKLOG_QUOTA and len(unsent) > 1:
                # There may be room for some. Once one job alone finds none, the rest are refused.
                half = len(unsent) // 2
                yield from self._deliver(unsent[:half], False)
                if unsent[half - 1].job.server is not None:
                    yield from self._deliver(unsent[half:], False)
                unsent = [call for call in unsent if call.job.server is None]
            elif not unsent and failure.code != Code.BACKLOG_QUOTA:
                unsent = [first]  # each of the others has a deadline and a message of its own
            for call in unsent:
                call.end(call.job.result if call.job.is_done else failure)
        _end_finished(calls)


def _end_finished(calls: list[Call]) -> None:
    for call in calls:
        if call.job.is_done:
            call.end(call.job.result)


def _take(calls: deque[Call]) -> list[Call]:
    taken: list[Call] = []
    size = 0
    for call in islice(calls, _BATCH_JOBS):
        size += len(call.job.data)
        if taken and size > _BATCH_BYTES:
            break
        taken.append(call)
    for _ in taken:
        calls.popleft()
    return taken
