"""Sends a bulk call a few chunks ahead of its results, as fast as the backlog quota allows."""

from collections import deque
from typing import Any

from diskgraph._jobs.delivery import deliver
from diskgraph._jobs.request import PendingJob, Request, new_job
from diskgraph._transport.flow import PATIENCE_SECONDS, Deadline, Flow, Pause, Route
from diskgraph_protocol.errors import Code, DiskGraphError
from diskgraph_protocol.jobs import STEPS
from diskgraph_protocol.outages import pauses

_CHUNKS_IN_FLIGHT = 16


class ChunkSender:
    """Runs the jobs of one bulk call in order. The client's time limit is for each chunk."""

    def __init__(self, route: Route, request: Request[Any], result_ttl: int) -> None:
        self._route, self._request, self._result_ttl = route, request, result_ttl
        self._bodies = iter(request.bodies)
        self._unsent: deque[bytes] = deque()
        self._in_flight: deque[tuple[PendingJob, bytes]] = deque()
        self._results: list[Any] = []
        self.incarnation: bytes | None = None  # of the tenant, when the last chunk was sent
        self._bad_row: DiskGraphError | None = None  # raised once the chunks before it are in

    def run(self) -> Flow[list[Any]]:
        try:
            while self._has_unsent() or self._in_flight:
                yield from self._advance()
            if self._bad_row:
                raise self._bad_row
        except DiskGraphError as failure:
            raise self._request.with_progress(failure, len(self._results)) from None
        return self._results

    def _advance(self) -> Flow[None]:
        """Get one more result. Once a call is under way, it waits for room on a full queue."""
        settings = self._route.settings
        deadline, waits = Deadline(settings.timeout), pauses()
        while refusal := (yield from self._try_to_advance()):
            if not self._results or deadline.has_passed:
                raise refusal
            if deadline.elapsed >= PATIENCE_SECONDS:
                text = f"Waiting for room on the queue of {self._route.keys.name}"
                settings.notices.waiting(text, f"{text}, which is at its backlog quota")
            yield Pause(min(next(waits), deadline.remaining))

    def _try_to_advance(self) -> Flow[DiskGraphError | None]:
        """Return the error if the backlog quota refused the next chunk."""
        try:
            while len(self._in_flight) < self._window() and self._has_unsent():
                yield from self._send_next()
        except DiskGraphError as failure:
            if failure.code != Code.BACKLOG_QUOTA:
                raise
            self._unsent.appendleft(self._in_flight.pop()[1])
            if not self._in_flight:
                return failure
        self._has_unsent()  # packs the next chunk while the worker is busy
        oldest = self._in_flight[0][0]
        yield from self._deliver(oldest)
        if isinstance(oldest.result, DiskGraphError) and oldest.result.code == Code.BACKLOG_QUOTA:
            yield from self._take_back_refused()
            return oldest.result
        self._results.append(self._request.value_of(oldest, len(self._results)))
        self._in_flight.popleft()
        self.incarnation = oldest.incarnation
        return None

    def _window(self) -> int:
        # A failover could lose a chunk and let the next one through, and steps do not commute.
        if self._request.function in STEPS:
            return 1
        quota = self._route.max_backlog
        return 1 if quota is None else min(_CHUNKS_IN_FLIGHT, quota or _CHUNKS_IN_FLIGHT)

    def _has_unsent(self) -> bool:
        if not self._unsent and not self._bad_row:
            try:
                self._unsent.append(next(self._bodies))
            except StopIteration:
                pass
            except DiskGraphError as failure:
                self._bad_row = failure
        return bool(self._unsent)

    def _send_next(self) -> Flow[None]:
        body = self._unsent.popleft()
        after = self._in_flight[-1][0].id if self._in_flight else ""
        function = self._request.function
        job = new_job(self._route, function, body, self._result_ttl, after, is_awaited=True)
        self._in_flight.append((job, body))
        yield from self._deliver()

    def _take_back_refused(self) -> Flow[None]:
        """The worker refused a chunk. Those behind it fail too, as each must follow the last."""
        for job, _ in self._in_flight:
            yield from self._deliver(job)
        while self._in_flight:
            self._unsent.appendleft(self._in_flight.pop()[1])

    def _deliver(self, awaited: PendingJob | None = None) -> Flow[None]:
        jobs = [job for job, _ in self._in_flight]
        return deliver(self._route, jobs, Deadline(self._route.settings.timeout), awaited)
