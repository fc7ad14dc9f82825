"""A tenant's events or changes, as server-sent events."""

import asyncio
import json
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from typing import Any, NamedTuple

from starlette.responses import Response, StreamingResponse

from diskgraph._events import changes, reader
from diskgraph._events.json_forms import as_json
from diskgraph._transport.drivers import AsyncDriver
from diskgraph._transport.flow import Emit, Flow, Route
from diskgraph_protocol.changes import Change
from diskgraph_protocol.errors import DiskGraphError
from diskgraph_web.gateway.problems import problem_json, status_of

KEEP_ALIVE_SECONDS = 5.0
_READS_AT_ONCE = 4
_WRITE_BYTES = 1 << 16  # that a connection is handed before it must have room again
_KEEP_ALIVE = b": keep-alive\n\n"

# Each takes a route, the place to start after, whether to follow, and for how long if it is quiet.
READERS: dict[str, Callable[[Route, Any, bool, float], Flow[None]]] = {
    "events": reader.events,
    "changes": changes.changes,
}

Place = str | int | None  # a cursor, an event's number, or None for a snapshot


class Batch(NamedTuple):
    """Items as they are sent, and the place after them."""

    text: bytes
    place: Place


class Stream:
    """One stream of one tenant, for any number of subscribers.

    Those who are at the same place share one read and one copy of its text. Nothing is read for a
    subscriber until it has taken its last batch, so a slow one holds that batch and no more.
    """

    def __init__(
        self,
        driver: AsyncDriver,
        route: Route,
        name: str,
        verify: Callable[[], Awaitable[None]],
        is_closing: asyncio.Event,
    ) -> None:
        self._driver, self._route, self._reader = driver, route, READERS[name]
        self._verify, self._is_closing = verify, is_closing
        self._reads: dict[Place, asyncio.Task[Batch | DiskGraphError]] = {}
        # Readers between two reads, by their place. A new one would begin with small reads.
        self._resting: dict[Place, AsyncIterator[Batch]] = {}
        # Two, so that those who have caught up never wait behind snapshots.
        self._catching_up = asyncio.Semaphore(_READS_AT_ONCE)
        self._following = asyncio.Semaphore(_READS_AT_ONCE)

    async def texts(self, place: Place, *, follow: bool) -> AsyncIterator[bytes]:
        """It raises before its first text if it cannot start from `place`."""
        backlog = self._batches(place, follow=False)
        while True:
            async with self._catching_up:
                batch = await anext(backlog, None)
            if batch is None:
                break
            text, place = batch
            yield text
        if follow:
            yield _KEEP_ALIVE
        while follow and not self._is_closing.is_set():
            if place not in self._reads:
                self._reads[place] = asyncio.create_task(self._read_until_closed(place))
            outcome = await asyncio.shield(self._reads[place])
            if isinstance(outcome, DiskGraphError):
                raise outcome
            text, place = outcome
            yield text

    def _batches(self, place: Place, *, follow: bool) -> AsyncIterator[Batch]:
        flow = self._reader(self._route, place, follow, KEEP_ALIVE_SECONDS)
        return self._driver.stream(_in_batches(flow))

    async def _read_until_closed(self, place: Place) -> Batch | DiskGraphError:
        """An error is returned, since every subscriber may have left by then."""
        read = asyncio.create_task(self._read(place))
        closing = asyncio.create_task(self._is_closing.wait())
        try:
            await asyncio.wait([read, closing], return_when=asyncio.FIRST_COMPLETED)
            return read.result() if read.done() else Batch(_KEEP_ALIVE, place)
        except DiskGraphError as failure:
            return failure
        finally:
            del self._reads[place]
            read.cancel()
            closing.cancel()

    async def _read(self, place: Place) -> Batch:
        try:
            async with self._following:
                batches = self._resting.pop(place, None) or self._batches(place, follow=True)
                batch = await anext(batches, None)
                await self._verify()  # a new `grant` does not end the old login's connections
            if batch is None:
                return Batch(_KEEP_ALIVE, place)
            self._resting[batch.place] = batches
            loop = asyncio.get_running_loop()
            loop.call_later(KEEP_ALIVE_SECONDS, self._resting.pop, batch.place, None)
            return batch
        except DiskGraphError as failure:
            if status_of(failure) != 503:
                raise
            await asyncio.sleep(1)
            return Batch(f": waiting: {failure.code}\n\n".encode(), place)


def _in_batches(flow: Flow[None]) -> Flow[None]:
    """Emit one `Batch` for all the items that `flow` emits together."""
    resume: Callable[[Any], Any] = flow.send
    outcome = None
    with suppress(StopIteration):
        while True:
            step = resume(outcome)
            if isinstance(step, Emit) and (items := list(step.items)):
                step = Emit([_batch(items)])
            try:
                resume, outcome = flow.send, (yield step)
            except DiskGraphError as failure:
                resume, outcome = flow.throw, failure


def _batch(items: list[Any]) -> Batch:
    batch = Batch("".join(map(_message, items)).encode(), items[-1].cursor)
    for item in items:
        # The flow keeps it while a slow subscriber is waited for, at several times the text's size.
        for column in (item.ids, item.before, item.after) if isinstance(item, Change) else ():
            column.clear()
    return batch


def _message(item: Any) -> str:
    return f"id: {item.cursor}\ndata: {json.dumps(as_json(item) | {'at': item.at})}\n\n"


async def event_stream(texts: AsyncIterator[bytes]) -> Response:
    """The reply for `texts`. An error before the first text is raised, and gets its own status."""
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}  # the second is for nginx
    pieces = _pieces(await anext(texts, b""), texts)
    return StreamingResponse(pieces, headers=headers, media_type="text/event-stream")


async def _pieces(text: bytes, rest: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    try:
        while text:
            for start in range(0, len(text), _WRITE_BYTES):
                yield text[start : start + _WRITE_BYTES]
            text = await anext(rest, b"")
    except DiskGraphError as failure:
        yield b"event: problem\ndata: " + problem_json(failure) + b"\n\n"
