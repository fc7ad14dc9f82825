"""From a request to its answer: waiting for it at once, or through a handle."""

import inspect
import warnings
from collections.abc import Iterable
from typing import Any, Generic, TypeVar

from diskgraph._checks import seconds
from diskgraph._jobs.chunks import ChunkSender
from diskgraph._jobs.delivery import deliver
from diskgraph._jobs.request import PendingJob, Request, new_job
from diskgraph._transport.flow import Deadline, Flow, Route
from diskgraph_protocol.degrees import DegreesWarning, looks_like_degrees
from diskgraph_protocol.errors import Code, DiskGraphError, InvalidRequestError, error
from diskgraph_protocol.jobs import STEPS, WRITES, Function, pack_call
from diskgraph_protocol.limits import RESULT_TTL_SECONDS

T = TypeVar("T")

_READ_AHEAD = 256  # results of the same batch that are fetched with the one asked for
_AWAITED_QUERY_TTL_SECONDS = 60
# A live map asks for several large pictures a second, which would fill the server in a minute.
_AWAITED_TTL_SECONDS = dict.fromkeys(WRITES, RESULT_TTL_SECONDS) | dict.fromkeys(
    (Function.RASTER, Function.VIEWPORT, Function.DISKS), 10
)
_ADVICE_SECONDS = 2.0  # that a call which has succeeded may spend on deciding whether to warn


def awaited_ttl(function: str) -> int:
    """The seconds for which the server keeps a result that its caller is waiting for."""
    return _AWAITED_TTL_SECONDS.get(function, _AWAITED_QUERY_TTL_SECONDS)


def perform(route: Route, request: Request[T]) -> Flow[T]:
    """Run a request, and wait for its answer."""
    ttl = awaited_ttl(request.function)
    if request.chunk_rows:
        sender = ChunkSender(route, request, ttl)
        results = yield from sender.run()
        yield from _warn_of_degrees(route, request, sender.incarnation)
        return request.finish(results)
    (body,) = request.bodies
    job = new_job(route, request.function, body, ttl, "", is_awaited=True)
    yield from deliver(route, [job], Deadline(route.settings.timeout), job)
    if request.fallback and isinstance(job.result, InvalidRequestError):
        return (yield from perform(route, request.fallback))
    result = request.value_of(job, 0)
    if request.sample:
        yield from _warn_of_degrees(route, request, job.incarnation)
    return request.finish([result])


class Pipeline:
    """Jobs that are sent in one round trip, and whose results are fetched later."""

    def __init__(self, route: Route) -> None:
        self.route = route
        self.jobs: list[PendingJob] = []
        self.is_sent = False

    def add(self, request: Request[T]) -> "PendingResult[T]":
        if self.is_sent:
            raise error(Code.INVALID_ARGUMENT, "this batch has been sent; start another")
        bodies = list(request.bodies)  # all first, so that a bad row adds nothing
        request.bodies = ()
        first, after = len(self.jobs), ""
        for body in bodies:
            job = new_job(
                self.route, request.function, body, RESULT_TTL_SECONDS, after, is_awaited=False
            )
            self.jobs.append(job)
            after = job.id
        return PendingResult(self, request, range(first, len(self.jobs)))

    def send(self) -> Flow[None]:
        self.is_sent = True
        try:
            yield from deliver(self.route, self.jobs, Deadline(self.route.settings.timeout))
        except DiskGraphError as failure:
            # Asking for a result would send them, and could undo a put that was sent meanwhile.
            if any(job.function in STEPS for job in self.jobs):
                for job in self.jobs:
                    if job.server is None:
                        job.finish(failure)
            raise


class PendingResult(Generic[T]):
    """One request's share of a pipeline."""

    def __init__(self, pipeline: Pipeline, request: Request[T], places: Iterable[int]) -> None:
        self._pipeline = pipeline
        self._request = request
        self._places = list(places)

    @property
    def id(self) -> str:
        return self._pipeline.jobs[self._places[-1]].id

    def result(self, timeout: float | None) -> Flow[T]:
        route, jobs, request = self._pipeline.route, self._pipeline.jobs, self._request
        if not self._pipeline.is_sent:
            raise error(Code.INVALID_ARGUMENT, "its batch is sent only when the `with` block ends")
        limit = route.settings.timeout if timeout is None else seconds(timeout)
        results: list[Any] = []
        try:
            for place in self._places:
                if not jobs[place].is_done:
                    ahead = jobs[place : place + _READ_AHEAD]
                    yield from deliver(route, ahead, Deadline(limit), jobs[place])
                results.append(request.value_of(jobs[place], len(results)))
        except DiskGraphError as failure:
            raise request.with_progress(failure, len(results)) from None
        if request.sample:
            yield from _warn_of_degrees(route, request, jobs[self._places[-1]].incarnation)
        return request.finish(results)


def _warn_of_degrees(route: Route, request: Request[Any], incarnation: bytes | None) -> Flow[None]:
    """Warn once for a tenant, if it is a plane and these disks seem meant for a globe."""
    name, checked = route.keys.name, route.settings.checked_for_degrees
    sample, request.sample = request.sample, ()
    if not sample or (incarnation and checked.get(name) == incarnation):
        return
    if not looks_like_degrees(*sample):
        return
    stats = new_job(
        route,
        Function.STATS,
        pack_call(Function.STATS, {"pin": False}),
        _AWAITED_QUERY_TTL_SECONDS,
        "",
        is_awaited=True,
    )
    try:
        yield from deliver(
            route, [stats], Deadline(min(route.settings.timeout, _ADVICE_SECONDS)), stats
        )
    except DiskGraphError:
        return  # the disks are in, so the call must not fail now
    checked[name] = stats.incarnation
    if isinstance(stats.result, dict) and stats.result["sphere"] is None:
        warnings.warn(
            f"tenant {name!r} is a plane, but these disks look like degrees with radii in metres. "
            'If so, drop() the tenant and create(sphere="earth") before sending them again',
            DegreesWarning,
            stacklevel=_frames_inside_client(),
        )


def _frames_inside_client() -> int:
    """The `stacklevel` at which a warning points to the caller's own line."""
    frame, count = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("diskgraph."):
        frame, count = frame.f_back, count + 1
    return count
