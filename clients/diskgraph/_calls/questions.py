"""The calls that ask a tenant something, each defined once for all its forms."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, SupportsFloat

from diskgraph._answers import BoxPage, Component, Disk, Link, MembersPage, Nearest, Page, Stats
from diskgraph._calls.bodies import pair_bodies
from diskgraph._calls.forms import call
from diskgraph._calls.pictures import Pictures
from diskgraph._checks import Id, box, number, whole_number
from diskgraph._jobs.request import Request, from_result, one_job
from diskgraph_protocol.errors import invalid, short_repr
from diskgraph_protocol.jobs import Function, disk_id
from diskgraph_protocol.limits import CHUNK_ROWS, PAGE_ROWS


class Questions(Pictures):
    """Builds the request of each question. `as_methods` makes methods of the builders."""

    @call
    @staticmethod
    def connected(a: Id, b: Id) -> Request[bool]:
        """Say whether a chain of touching disks leads from one disk to another.

        Args:
            a, b: The ids of the two disks.

        Returns:
            True if they are in one component.

        Raises:
            UnknownDiskError, UnknownTenantError: A disk, or the tenant, does not exist.

        Example:
            >>> tenant.insert_many(["a", "b", "c"], xs=[0, 2, 9], ys=[0, 0, 0], rs=1).added
            3
            >>> tenant.connected("a", "b"), tenant.connected("a", "c")
            (True, False)
        """
        return one_job(Function.CONNECTED, bool, a=disk_id(a, "a"), b=disk_id(b, "b"))

    @call
    @staticmethod
    def connected_many(pairs: Iterable[Sequence[Id]]) -> Request[list[bool]]:
        """Ask `connected` of many pairs, as one job for each 4,096.

        The answers of one job are of one moment. Other producers' writes may fall between jobs.

        Args:
            pairs: Rows of two ids.

        Returns:
            One answer for each pair, in order.

        Raises:
            UnknownDiskError: A disk does not exist. The error's `row` names its pair.
        """
        bodies = pair_bodies(pairs)
        return Request(Function.CONNECTED, bodies, lambda parts: list(chain(*parts)), CHUNK_ROWS)

    @call
    @staticmethod
    def connected_since(a: Id, b: Id) -> Request[Link | None]:
        """Find the insertion that first connected two disks.

        Args:
            a, b: The ids of the two disks.

        Returns:
            The inserted disk and how many disks came before it, or None if the two are apart.

        Raises:
            ConflictError: With the code `no_history`, once any disk has moved or been removed.
            UnknownDiskError: A disk does not exist.
        """
        return one_job(
            Function.CONNECTED_SINCE,
            lambda result: result and from_result(Link, result),
            a=disk_id(a, "a"),
            b=disk_id(b, "b"),
        )

    @call
    @staticmethod
    def component(id: Id) -> Request[Component]:
        """Describe the component that a disk is in.

        Args:
            id: The id of any disk of the component.

        Returns:
            The component's name (the id of its oldest disk), number of disks and bounding box.

        Raises:
            UnknownDiskError: The disk does not exist.

        Example:
            >>> tenant.insert_many(["a", "b"], xs=[0, 2], ys=[0, 0], rs=1).added
            2
            >>> tenant.component("b")
            Component(id='a', size=2, bounds=(-1.0, -1.0, 3.0, 1.0))
        """
        return one_job(Function.COMPONENT, _component, id=disk_id(id))

    @call
    @staticmethod
    def largest(limit: int = 10) -> Request[list[Component]]:
        """List the components with the most disks.

        Args:
            limit: How many to list at most, from 1 to 50,000.

        Returns:
            The components, largest first. Of equal ones, the oldest comes first.

        Raises:
            UnknownTenantError: The tenant does not exist.
        """
        return one_job(
            Function.LARGEST,
            lambda results: list(map(_component, results)),
            limit=whole_number(limit, "limit"),
        )

    @call
    @staticmethod
    def disk(id: Id) -> Request[Disk]:
        """Look a disk up.

        Args:
            id: The disk's id.

        Returns:
            Its centre, radius, component, expiry, group and report time.

        Raises:
            UnknownDiskError: The disk does not exist, or has expired.
        """
        return one_job(Function.DISK, partial(from_result, Disk), id=disk_id(id))

    @call
    @staticmethod
    def neighbors(id: Id) -> Request[list[str]]:
        """List the disks that a disk touches or overlaps.

        Args:
            id: The disk's id.

        Returns:
            Their ids, oldest first, without the disk itself.

        Raises:
            UnknownDiskError: The disk does not exist.
        """
        return one_job(Function.NEIGHBORS, list, id=disk_id(id))

    @call
    @staticmethod
    def path(a: Id, b: Id) -> Request[list[str] | None]:
        """Find a chain of touching disks, of the fewest hops, from one disk to another.

        Args:
            a, b: The ids of the two disks.

        Returns:
            The ids along the chain, with `a` first and `b` last, or None if the two are apart.

        Raises:
            UnknownDiskError: A disk does not exist.

        Example:
            >>> tenant.insert_many(["a", "b", "c"], xs=[0, 4, 2], ys=[0, 0, 0], rs=1).added
            3
            >>> tenant.path("a", "b")
            ['a', 'c', 'b']
        """
        return one_job(Function.PATH, lambda ids: ids, a=disk_id(a, "a"), b=disk_id(b, "b"))

    @call
    @staticmethod
    def within(
        bounds: Iterable[SupportsFloat],
        limit: int = PAGE_ROWS,
        *,
        cursor: str | None = None,
        pin: bool = True,
    ) -> Request[BoxPage]:
        """Find the disks that meet a box. `pages(bounds=...)` goes through any number of them.

        Args:
            bounds: (min x, min y, max x, max y). On a sphere, (west, south, east, north) in
                degrees, where a west above the east crosses the antimeridian.
            limit: How many disks to return at most, from 1 to 50,000.
            cursor: The `cursor` of the page before, for the same bounds.
            pin: As for `stats`. Give False if you will not ask for the next page.

        Returns:
            The oldest `limit` of the disks, in columns, and the `total` that meet the box.

        Raises:
            InvalidRequestError: The bounds are not a box.
            ConflictError: With the code `tenant_changed`, if the cursor's moment is lost.
        """
        return one_job(
            Function.WITHIN,
            lambda result: BoxPage(*_columns(result), result["total"], result["revision"]),
            bounds=box(bounds),
            limit=whole_number(limit, "limit"),
            cursor=_cursor(cursor),
            pin=bool(pin),
        )

    @call
    @staticmethod
    def probe(x: SupportsFloat, y: SupportsFloat, r: SupportsFloat) -> Request[list[str]]:
        """List the components that a disk would touch. Nothing is inserted.

        Args:
            x, y: The centre. On a sphere, longitude and latitude in degrees.
            r: The radius, 0 or more, in the unit of x and y. On a sphere, in metres.

        Returns:
            The components' names, oldest first.

        Raises:
            InvalidRequestError: A value is malformed or out of range.
        """
        return one_job(Function.PROBE, list, x=number(x, "x"), y=number(y, "y"), r=number(r, "r"))

    @call
    @staticmethod
    def nearest(x: SupportsFloat, y: SupportsFloat) -> Request[Nearest | None]:
        """Find the disk nearest to a point, by the distance to its centre less its radius.

        Args:
            x, y: The point. On a sphere, longitude and latitude in degrees.

        Returns:
            The disk, its component, and that distance: in the unit of x and y, or metres on a
            sphere, and negative inside the disk. None if the tenant has no disks.

        Raises:
            InvalidRequestError: A value is malformed or out of range.
        """
        return one_job(
            Function.NEAREST,
            lambda result: result and from_result(Nearest, result),
            x=number(x, "x"),
            y=number(y, "y"),
        )

    @call
    @staticmethod
    def stats(*, pin: bool = True) -> Request[Stats]:
        """Count the tenant's disks, components and events, all at one moment.

        Args:
            pin: Have the worker keep this moment, for `labels(as_of=...)` and `pages(as_of=...)`.
                If disks then move or go, that costs it a copy of the tenant for five minutes, so
                give False when you only poll the counts.

        Returns:
            The counts, and the tenant's settings.

        Raises:
            UnknownTenantError: The tenant does not exist.
        """
        pinned = one_job(Function.STATS, read_stats)
        if pin:
            return pinned
        # Workers of release 1.0 refuse the argument, and pin nothing.
        return replace(one_job(Function.STATS, read_stats, pin=False), fallback=pinned)

    @call
    @staticmethod
    def labels_page(
        cursor: str | None = None, *, limit: int = PAGE_ROWS, geometry: bool = False
    ) -> Request[Page]:
        """Fetch one page of disks with their components. `labels` and `pages` fetch them all.

        Args:
            cursor: The `cursor` of the page before, or of a `Stats`. None starts from the present.
            limit: How many disks to return at most, from 1 to 50,000.
            geometry: Also return centres and radii.

        Returns:
            The disks in columns, oldest first, as they were at the first page.

        Raises:
            ConflictError: With the code `tenant_changed`, if the cursor's moment is lost.
        """
        return one_job(
            Function.LABELS,
            lambda result: Page(*_columns(result)),
            cursor=_cursor(cursor),
            limit=whole_number(limit, "limit"),
            geometry=bool(geometry),
        )

    @call
    @staticmethod
    def members_page(
        id: Id, cursor: str | None = None, *, limit: int = PAGE_ROWS
    ) -> Request[MembersPage]:
        """Fetch one page of a component's disks. `members` fetches them all.

        Args:
            id: The id of any disk of the component; the same one for every page.
            cursor: The `cursor` of the page before. None starts from the present.
            limit: How many ids to return at most, from 1 to 50,000.

        Returns:
            The ids, as they were at the first page.

        Raises:
            UnknownDiskError: The disk does not exist.
            ConflictError: With the code `tenant_changed`, if the cursor's moment is lost.
        """
        return one_job(
            Function.MEMBERS,
            partial(from_result, MembersPage),
            id=disk_id(id),
            cursor=_cursor(cursor),
            limit=whole_number(limit, "limit"),
        )


def read_stats(result: dict[str, Any]) -> Stats:
    # Workers of release 1.0 send no revision. As they only insert, it is their number of disks.
    return from_result(Stats, {"revision": result["disks"]} | result)


def _cursor(cursor: object) -> object:
    if cursor is not None and not (isinstance(cursor, str) and cursor.isascii()):
        raise invalid("cursor", f"must come from the previous page, got {short_repr(cursor)}")
    return cursor


def _component(result: dict[str, Any]) -> Component:
    return Component(result["id"], result["size"], tuple(result["bounds"]))


def _columns(result: dict[str, Any]) -> tuple[list[str], list[str], Any, Any, Any, str | None]:
    """The fields of a `Page`."""
    import numpy as np

    xs, ys, rs = (np.frombuffer(result.get(name, b""), "<f8") for name in ("xs", "ys", "rs"))
    return result["ids"], result["components"], xs, ys, rs, result["cursor"]
