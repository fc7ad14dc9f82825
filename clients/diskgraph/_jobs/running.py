"""From a request to its answer: waiting for it at once, or through a handle."""

from collections import deque
from collections.abc import Iterable, Iterator
from copy import copy
from typing import Any, Generic, TypeVar

from diskgraph._checks import seconds
from diskgraph._jobs.delivery import PendingJob, deliver, new_job
from diskgraph._jobs.request import Request
from diskgraph._transport.flow import Deadline, Flow, Route
from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.jobs import WRITES, Function
from diskgraph_protocol.limits import RESULT_TTL_SECONDS

T = TypeVar("T")

_CHUNKS_IN_FLIGHT = 16
_READ_AHEAD = 256  # results of the same batch that are fetched with the one asked for
_AWAITED_QUERY_TTL_SECONDS = 60


def _jobs_of(route: Route, request: Request[Any], result_ttl: int) -> Iterator[PendingJob]:
    after = ""
    for body in request.bodies:
        job = new_job(route, request.function, body, result_ttl, after)
        yield job
        after = job.id


def _with_progress(
    failure: DiskGraphError, request: Request[Any], chunks_done: int
) -> DiskGraphError:
    """Say how far the call came."""
    if request.chunk_rows and request.function == Function.INSERT:
        failure.rows_in = chunks_done * request.chunk_rows
    return failure


def _value(job: PendingJob, request: Request[Any], chunk: int) -> Any:
    if not isinstance(job.result, DiskGraphError):
        return job.result
    failure = copy(job.result)
    if failure.row is not None:
        failure.row += chunk * request.chunk_rows
    raise failure


def perform(route: Route, request: Request[T]) -> Flow[T]:
    """Run a request, a few chunks ahead of its results. The time limit is for each chunk."""
    ttl = RESULT_TTL_SECONDS if request.function in WRITES else _AWAITED_QUERY_TTL_SECONDS
    in_flight: deque[PendingJob] = deque()
    results: list[Any] = []

    def await_oldest() -> Flow[None]:
        yield from deliver(route, in_flight, Deadline(route.settings.timeout), in_flight[0])
        results.append(_value(in_flight.popleft(), request, len(results)))

    jobs, unpackable = _jobs_of(route, request, ttl), None
    try:
        while True:
            try:
                in_flight.append(next(jobs))
            except StopIteration:
                break
            except DiskGraphError as failure:
                unpackable = failure
                break
            if len(in_flight) >= min(_CHUNKS_IN_FLIGHT, route.max_backlog or _CHUNKS_IN_FLIGHT):
                yield from await_oldest()
            elif request.chunk_rows:
                yield from deliver(route, in_flight, Deadline(route.settings.timeout))
        while in_flight:
            yield from await_oldest()
        if unpackable:
            raise unpackable
    except DiskGraphError as failure:
        raise _with_progress(failure, request, len(results)) from None
    return request.finish(results)


class Pipeline:
    """Jobs that are sent in one round trip."""

    def __init__(self, route: Route) -> None:
        self.route = route
        self.jobs: list[PendingJob] = []
        self.is_sent = False

    def add(self, request: Request[T]) -> "PendingResult[T]":
        if self.is_sent:
            raise error(Code.INVALID_ARGUMENT, "this batch has been sent; start another")
        first = len(self.jobs)
        self.jobs += list(_jobs_of(self.route, request, RESULT_TTL_SECONDS))
        request.bodies = ()
        return PendingResult(self, request, range(first, len(self.jobs)))

    def send(self) -> Flow[None]:
        self.is_sent = True
        yield from deliver(self.route, self.jobs, Deadline(self.route.settings.timeout))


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
        route, jobs = self._pipeline.route, self._pipeline.jobs
        if not self._pipeline.is_sent:
            raise error(Code.INVALID_ARGUMENT, "its batch is sent only when the `with` block ends")
        limit = route.settings.timeout if timeout is None else seconds(timeout)
        results: list[Any] = []
        try:
            for place in self._places:
                if not jobs[place].is_done:
                    ahead = jobs[place : place + _READ_AHEAD]
                    yield from deliver(route, ahead, Deadline(limit), jobs[place])
                results.append(_value(jobs[place], self._request, len(results)))
        except DiskGraphError as failure:
            raise _with_progress(failure, self._request, len(results)) from None
        return self._request.finish(results)
