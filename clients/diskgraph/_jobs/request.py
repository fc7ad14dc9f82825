"""What a call asks of the worker, and what the client knows of each of its jobs."""

import secrets
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, fields
from typing import Any, Generic, TypeVar

from diskgraph._transport.flow import Route
from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.jobs import WRITES, Function, pack_call


@dataclass(slots=True, eq=False)
class PendingJob:
    """One job, from before it is sent until its result is in."""

    id: str
    function: str
    data: bytes
    result_ttl: int
    after: str  # the id of a job that must not have failed
    is_awaited: bool  # the call that made it has not returned, and will not before its result
    server: int | None = None  # that has it
    is_done: bool = False
    result: Any = None  # a value, or an error
    first_tried_at: float = 0.0  # by the wall clock, which also runs while the machine sleeps
    unconfirmed_on: int | None = None  # the server that it was last sent to, with no reply
    met_outage: bool = False
    connections_cut: int = 0  # while it was being sent
    empty_reads: int = 0  # of a result stream that exists
    sendings: int = 0  # that were acknowledged
    sent_at: float = 0.0  # the last of those
    incarnation: bytes | None = None  # of the tenant then

    def finish(self, result: Any) -> None:
        self.result, self.is_done, self.data = result, True, b""


def new_job(
    route: Route, function: str, data: bytes, result_ttl: int, after: str, *, is_awaited: bool
) -> PendingJob:
    job_id = route.keys.job_id_prefix + secrets.token_hex(12)
    return PendingJob(job_id, str(function), data, result_ttl, after, is_awaited)


T = TypeVar("T")


@dataclass(slots=True)
class Request(Generic[T]):
    """One or more jobs, and how to make one answer of their results."""

    function: Function
    bodies: Iterable[bytes]
    finish: Callable[[list[Any]], T]
    chunk_rows: int = 0  # of a bulk call
    sample: tuple[Any, ...] = ()  # its first xs, ys and rs
    fallback: "Request[T] | None" = None  # for a worker that is too old to accept this one

    def value_of(self, job: PendingJob, chunk: int) -> Any:
        """Return the result of one of its jobs, or raise the error with the caller's row number."""
        if not isinstance(job.result, DiskGraphError):
            return job.result
        failure = copy(job.result)
        if failure.row is not None:
            failure.row += chunk * self.chunk_rows
        raise failure

    def with_progress(self, failure: DiskGraphError, chunks_done: int) -> DiskGraphError:
        """Say in the error how far the call came."""
        if self.chunk_rows and self.function in WRITES:
            failure.rows_in = chunks_done * self.chunk_rows
        return failure


def one_job(function: Function, read: Callable[[Any], T], /, **arguments: Any) -> Request[T]:
    return Request(function, [pack_call(function, arguments)], lambda results: read(results[0]))


def from_result(kind: type[T], result: dict[str, Any]) -> T:
    """A later worker may add fields, which are left out. An earlier one's lack the newest."""
    return kind(**{f.name: result[f.name] for f in fields(kind) if f.name in result})  # type: ignore[arg-type]
