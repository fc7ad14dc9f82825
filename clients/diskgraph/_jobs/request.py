"""What a call asks of the worker, before anything is sent."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, fields
from typing import Any, Generic, TypeVar

from diskgraph._jobs.pending import PendingJob
from diskgraph_protocol.errors import DiskGraphError
from diskgraph_protocol.jobs import WRITES, Function, pack_call

T = TypeVar("T")


@dataclass(slots=True)
class Request(Generic[T]):
    """One or more jobs, and how to make one answer of their results."""

    function: Function
    bodies: Iterable[bytes]
    finish: Callable[[list[Any]], T]
    chunk_rows: int = 0  # of a bulk call
    sample: tuple[Any, ...] = ()  # its first xs, ys and rs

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
    """A later worker may add fields to a result, which this client then leaves out."""
    return kind(**{each.name: result[each.name] for each in fields(kind)})  # type: ignore[arg-type]
