"""What a call asks of the worker, before anything is sent."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from diskgraph_protocol.jobs import Function

T = TypeVar("T")


@dataclass(slots=True)
class Request(Generic[T]):
    """One or more jobs, and how to make one answer of their results."""

    function: Function
    bodies: Iterable[bytes]
    finish: Callable[[list[Any]], T]
    chunk_rows: int = 0
