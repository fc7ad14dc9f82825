"""Every job that a tenant takes, defined once for the waiting, submitting and asyncio forms."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from itertools import chain
from typing import (
    TYPE_CHECKING,
    Any,
    SupportsFloat,
    SupportsIndex,
    TypeVar,
)

from diskgraph._answers import (
    BulkInsertion,
    Component,
    Insertion,
    Link,
    MembersPage,
    Nearest,
    Page,
    Stats,
)
from diskgraph._checks import number, whole_number
from diskgraph._jobs.bodies import insert_bodies, pair_bodies
from diskgraph._jobs.forms import call
from diskgraph._jobs.request import Request
from diskgraph_protocol.errors import invalid, short_repr
from diskgraph_protocol.jobs import Function, disk_id, pack_call
from diskgraph_protocol.limits import CHUNK_ROWS, PAGE_ROWS

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
else:
    ArrayLike = Iterable[float]  # importing the client loads no NumPy


T = TypeVar("T")
Id = str | SupportsIndex


def _request(function: Function, read: Callable[[Any], T], /, **arguments: Any) -> Request[T]:
    return Request(function, [pack_call(function, arguments)], lambda results: read(results[0]))


def _made(kind: type[T], result: dict[str, Any]) -> T:
    """A later worker may add fields to a result, which this client then leaves out."""
    return kind(**{each.name: result[each.name] for each in fields(kind)})  # type: ignore[arg-type]


class Calls:
    """Builds the request of every job. `as_methods` makes methods of the builders."""

    @call
    @staticmethod
    def create(
        sphere: str | SupportsFloat | None = None, gap: SupportsFloat = 0.0
    ) -> Request[Stats]:
        """Create the tenant, or check that it has these settings.

        `sphere` is "earth", "moon", "mars" or a radius in metres; without it the tenant is a
        plane. Disks at most `gap` apart count as touching.
        """
        radius = sphere if sphere is None or isinstance(sphere, str) else number(sphere, "sphere")
        return _request(Function.CREATE, _stats, sphere=radius, gap=number(gap, "gap"))

    @call
    @staticmethod
    def insert(id: Id, x: SupportsFloat, y: SupportsFloat, r: SupportsFloat) -> Request[Insertion]:
        """Insert a disk. The same id with the same geometry again changes nothing."""
        disk = disk_id(id), number(x, "x"), number(y, "y"), number(r, "r")
        return _request(Function.INSERT, _insertion, disks=[disk])

    @call
    @staticmethod
    def insert_many(
        ids: Iterable[Id], xs: ArrayLike, ys: ArrayLike, rs: ArrayLike
    ) -> Request[BulkInsertion]:
        """Insert disks in order, as one job for each chunk. `rs` may be one number.

        No chunk is applied after one that failed: the error's `rows_in` says how many rows are in.
        """
        return Request(Function.INSERT, insert_bodies(ids, xs, ys, rs), _totals, CHUNK_ROWS)

    @call
    @staticmethod
    def connected(a: Id, b: Id) -> Request[bool]:
        """Whether two disks are in one component."""
        return _request(Function.CONNECTED, bool, a=disk_id(a, "a"), b=disk_id(b, "b"))

    @call
    @staticmethod
    def connected_many(pairs: Iterable[Sequence[Id]]) -> Request[list[bool]]:
        """`connected` for each pair (a, b)."""
        bodies = pair_bodies(pairs)
        return Request(Function.CONNECTED, bodies, lambda parts: list(chain(*parts)), CHUNK_ROWS)

    @call
    @staticmethod
    def connected_since(a: Id, b: Id) -> Request[Link | None]:
        """The insertion that first connected two disks, or None if none has."""
        return _request(
            Function.CONNECTED_SINCE,
            lambda result: result and _made(Link, result),
            a=disk_id(a, "a"),
            b=disk_id(b, "b"),
        )

    @call
    @staticmethod
    def component(id: Id) -> Request[Component]:
        """The component that a disk is in."""
        return _request(Function.COMPONENT, _component, id=disk_id(id))

    @call
    @staticmethod
    def largest(limit: int = 10) -> Request[list[Component]]:
        """The largest components; of equal ones, the oldest first."""
        return _request(
            Function.LARGEST,
            lambda results: list(map(_component, results)),
            limit=whole_number(limit, "limit"),
        )

    @call
    @staticmethod
    def probe(x: SupportsFloat, y: SupportsFloat, r: SupportsFloat) -> Request[list[str]]:
        """The components that this disk would join, oldest first. Nothing is inserted."""
        return _request(Function.PROBE, list, x=number(x, "x"), y=number(y, "y"), r=number(r, "r"))

    @call
    @staticmethod
    def nearest(x: SupportsFloat, y: SupportsFloat) -> Request[Nearest | None]:
        """The disk with the least distance from its centre less its radius; None if no disks."""
        return _request(
            Function.NEAREST,
            lambda result: result and _made(Nearest, result),
            x=number(x, "x"),
            y=number(y, "y"),
        )

    @call
    @staticmethod
    def stats() -> Request[Stats]:
        """The tenant's counts and settings."""
        return _request(Function.STATS, _stats)

    @call
    @staticmethod
    def labels_page(
        cursor: str | None = None, *, limit: int = PAGE_ROWS, geometry: bool = False
    ) -> Request[Page]:
        """One page of `labels`, from the start or from the `cursor` of the page before."""
        return _request(
            Function.LABELS,
            _page,
            cursor=_cursor(cursor),
            limit=whole_number(limit, "limit"),
            geometry=bool(geometry),
        )

    @call
    @staticmethod
    def members_page(
        id: Id, cursor: str | None = None, *, limit: int = PAGE_ROWS
    ) -> Request[MembersPage]:
        """One page of `members`, from the start or from the `cursor` of the page before."""
        return _request(
            Function.MEMBERS,
            lambda result: _made(MembersPage, result),
            id=disk_id(id),
            cursor=_cursor(cursor),
            limit=whole_number(limit, "limit"),
        )


def _cursor(cursor: object) -> object:
    if cursor is not None and not (isinstance(cursor, str) and cursor.isascii()):
        raise invalid("cursor", f"must come from the previous page, got {short_repr(cursor)}")
    return cursor


def _stats(result: dict[str, Any]) -> Stats:
    return _made(Stats, result)


def _insertion(result: dict[str, Any]) -> Insertion:
    return Insertion(result["component"], result["absorbed"], bool(result["added"]))


def _totals(results: list[dict[str, int]]) -> BulkInsertion:
    names = "added", "repeated", "merges"
    return BulkInsertion(*(sum(result[name] for result in results) for name in names))


def _component(result: dict[str, Any]) -> Component:
    return Component(result["id"], result["size"], tuple(result["bounds"]))


def _page(result: dict[str, Any]) -> Page:
    import numpy as np

    xs, ys, rs = (np.frombuffer(result.get(name, b""), "<f8") for name in ("xs", "ys", "rs"))
    return Page(result["ids"], result["components"], xs, ys, rs, result["cursor"])
