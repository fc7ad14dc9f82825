"""From a request to its answer: waiting for it at once, or through a handle."""

from collections import deque
from collections.abc import Iterable, Iterator
from copy import copy
from typing import Any, Generic, TypeVar

from diskgraph._calls import Request
from diskgraph._delivery import Ticket, deliver, new_ticket
from diskgraph._flow import Deadline, Flow, Route, seconds
from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.jobs import WRITES, Function
from diskgraph_protocol.limits import RESULT_TTL_SECONDS

T = TypeVar("T")

_CHUNKS_IN_FLIGHT = 16
_READ_AHEAD = 256  # results of the same batch that are fetched with the one asked for
_AWAITED_QUERY_TTL_SECONDS = 60


def _tickets(route: Route, request: Request[Any], result_ttl: int) -> Iterator[Ticket]:
    after = ""
    for body in request.bodies:
        ticket = new_ticket(route, request.function, body, result_ttl, after)
        yield ticket
        after = ticket.id


def _placed(failure: DiskGraphError, request: Request[Any], chunks_done: int) -> DiskGraphError:
    """Say how far the call came."""
    if request.chunk_rows and request.function == Function.INSERT:
        failure.rows_in = chunks_done * request.chunk_rows
    return failure


def _value(ticket: Ticket, request: Request[Any], chunk: int) -> Any:
    if not isinstance(ticket.result, DiskGraphError):
        return ticket.result
    failure = copy(ticket.result)
    if failure.row is not None:
        failure.row += chunk * request.chunk_rows
    raise failure


def perform(route: Route, request: Request[T]) -> Flow[T]:
    """Run a request, a few chunks ahead of its results. The time limit is for each chunk."""
    ttl = RESULT_TTL_SECONDS if request.function in WRITES else _AWAITED_QUERY_TTL_SECONDS
    flying: deque[Ticket] = deque()
    results: list[Any] = []

    def land() -> Flow[None]:
        yield from deliver(route, flying, Deadline(route.settings.timeout), flying[0])
        results.append(_value(flying.popleft(), request, len(results)))

    tickets, unpackable = _tickets(route, request, ttl), None
    try:
        while True:
            try:
                flying.append(next(tickets))
            except StopIteration:
                break
            except DiskGraphError as failure:
                unpackable = failure
                break
            if len(flying) >= min(_CHUNKS_IN_FLIGHT, route.max_backlog or _CHUNKS_IN_FLIGHT):
                yield from land()
            elif request.chunk_rows:
                yield from deliver(route, flying, Deadline(route.settings.timeout))
        while flying:
            yield from land()
        if unpackable:
            raise unpackable
    except DiskGraphError as failure:
        raise _placed(failure, request, len(results)) from None
    return request.finish(results)


class Shipment:
    """Jobs that are sent in one round trip."""

    def __init__(self, route: Route) -> None:
        self.route = route
        self.tickets: list[Ticket] = []
        self.is_sent = False

    def add(self, request: Request[T]) -> "Receipt[T]":
        if self.is_sent:
            raise error(Code.INVALID_ARGUMENT, "this batch has been sent; start another")
        first = len(self.tickets)
        self.tickets += list(_tickets(self.route, request, RESULT_TTL_SECONDS))
        request.bodies = ()
        return Receipt(self, request, range(first, len(self.tickets)))

    def send(self) -> Flow[None]:
        self.is_sent = True
        yield from deliver(self.route, self.tickets, Deadline(self.route.settings.timeout))


class Receipt(Generic[T]):
    """One request's share of a shipment."""

    def __init__(self, shipment: Shipment, request: Request[T], places: Iterable[int]) -> None:
        self._shipment = shipment
        self._request = request
        self._places = list(places)

    @property
    def id(self) -> str:
        return self._shipment.tickets[self._places[-1]].id

    def result(self, timeout: float | None) -> Flow[T]:
        route, tickets = self._shipment.route, self._shipment.tickets
        if not self._shipment.is_sent:
            raise error(Code.INVALID_ARGUMENT, "its batch is sent only when the `with` block ends")
        limit = route.settings.timeout if timeout is None else seconds(timeout)
        results: list[Any] = []
        try:
            for place in self._places:
                if not tickets[place].is_done:
                    ahead = tickets[place : place + _READ_AHEAD]
                    yield from deliver(route, ahead, Deadline(limit), tickets[place])
                results.append(_value(tickets[place], self._request, len(results)))
        except DiskGraphError as failure:
            raise _placed(failure, self._request, len(results)) from None
        return self._request.finish(results)
