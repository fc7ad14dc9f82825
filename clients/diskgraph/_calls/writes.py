"""The calls that change a tenant, each defined once for all its forms."""

from collections.abc import Iterable
from dataclasses import fields
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeVar

from diskgraph._answers import BulkInsertion, BulkPut, Insertion, Put, Removal, Stats
from diskgraph._calls.bodies import disk_bodies, removal_bodies
from diskgraph._calls.forms import call
from diskgraph._calls.questions import read_stats
from diskgraph._checks import Id, duration, number
from diskgraph._jobs.request import Request, from_result, one_job
from diskgraph_protocol.errors import invalid, short_repr
from diskgraph_protocol.jobs import Function, disk_id
from diskgraph_protocol.limits import CHUNK_ROWS

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
else:
    ArrayLike = Iterable[float]  # importing the client loads no NumPy

T = TypeVar("T")


class Writes:
    """Builds the request of each call that writes. `as_methods` makes methods of the builders."""

    @call
    @staticmethod
    def create(
        sphere: str | SupportsFloat | None = None,
        gap: SupportsFloat = 0.0,
        *,
        crs: str | None = None,
    ) -> Request[Stats]:
        """Create the tenant, or check that it has these settings, which can never change.

        This is optional: a first `insert` or `put` creates a plane with no gap.

        Args:
            sphere: "earth", "moon", "mars" or a radius in metres. On a sphere, x and y are
                longitude and latitude in degrees, and every length is in metres. None is a plane,
                where all lengths share any one unit.
            gap: Disks whose boundaries are at most this far apart count as touching.
            crs: The coordinate system of x and y, such as "EPSG:32632". The tenant only keeps it,
                for the files that are later loaded or exported.

        Returns:
            The tenant's counts and settings.

        Raises:
            ConflictError: The tenant exists, with other settings.
            InvalidRequestError: The sphere is unknown, or a length is negative or not finite.

        Example:
            >>> globe = client.tenant("globe")
            >>> globe.create(sphere="earth", gap=50).sphere
            6371008.8
        """
        radius = sphere if sphere is None or isinstance(sphere, str) else number(sphere, "sphere")
        if crs is not None and not isinstance(crs, str):
            raise invalid("crs", f"must be text, got {short_repr(crs)}")
        system = {} if crs is None else {"crs": crs}
        return one_job(Function.CREATE, read_stats, sphere=radius, gap=number(gap, "gap"), **system)

    @call
    @staticmethod
    def insert(id: Id, x: SupportsFloat, y: SupportsFloat, r: SupportsFloat) -> Request[Insertion]:
        """Add a disk. The same id with the same centre and radius again changes nothing.

        Args:
            id: Text of 1 to 256 bytes. An integer means its decimal text.
            x, y: The centre. On a sphere, longitude and latitude in degrees.
            r: The radius, 0 or more, in the unit of x and y. On a sphere, in metres.

        Returns:
            The disk's component, and the components that the disk merged into it.

        Raises:
            ConflictError: The id belongs to a disk with another centre or radius. `put` moves one.
            InvalidRequestError: A value is malformed or out of range.
            QuotaError: The tenant is at its limit of disks.

        Example:
            >>> tenant.insert("a", 0, 0, 1)
            Insertion(component='a', absorbed=[], added=True)
            >>> tenant.insert("b", 2, 0, 1).component
            'a'
        """
        return one_job(Function.INSERT, _insertion, disks=[_row(id, x, y, r)])

    @call
    @staticmethod
    def insert_many(
        ids: Iterable[Id], xs: ArrayLike, ys: ArrayLike, rs: ArrayLike | float
    ) -> Request[BulkInsertion]:
        """Add disks in order, as one job for each chunk of 4,096 rows.

        A chunk is applied whole or not at all, and none is applied after one that failed. After an
        error, it is safe to send all the rows again.

        Args:
            ids, xs, ys, rs: Lists, arrays or dataframe columns of one length, with values as for
                `insert`. `rs` may be one number. A masked or missing value is a bad row.

        Returns:
            How many disks were new, how many were there already, and how many merges they caused.

        Raises:
            ConflictError, InvalidRequestError, QuotaError: As for `insert`. The error's `row` and
                `field` name the value at fault, and `rows_in` says how many rows were applied.

        Warns:
            DegreesWarning: The tenant is a plane, and the disks seem meant for a globe.

        Example:
            >>> tenant.insert_many(["a", "b", "c"], xs=[0, 4, 2], ys=[0, 0, 0], rs=1)
            BulkInsertion(added=3, repeated=0, merges=1)
        """
        bodies, sample = disk_bodies(Function.INSERT, ids, xs, ys, rs)
        return Request(Function.INSERT, bodies, partial(_totals, BulkInsertion), CHUNK_ROWS, sample)

    @call
    @staticmethod
    def put(
        id: Id,
        x: SupportsFloat,
        y: SupportsFloat,
        r: SupportsFloat,
        *,
        expires_in: float | timedelta | None = None,
    ) -> Request[Put]:
        """Add a disk, or give the disk with this id a new centre and radius.

        A disk that moves keeps its age, so it may go on naming its component.

        Args:
            id: Text of 1 to 256 bytes. An integer means its decimal text.
            x, y: The centre. On a sphere, longitude and latitude in degrees.
            r: The radius, 0 or more, in the unit of x and y. On a sphere, in metres.
            expires_in: Seconds after which the disk is removed, by the server's clock; None for
                never. Each put replaces the disk's expiry, so a repeated put is a heartbeat.

        Returns:
            The disk's component, whether the disk was added or moved, and the number of events.

        Raises:
            InvalidRequestError: A value is malformed or out of range.
            QuotaError: The tenant is at its limit of disks.
            JobError: The job was lost, and sending it again could have undone a newer put.

        Example:
            >>> tenant.insert_many(["a", "b"], xs=[0, 2], ys=[0, 0], rs=1).added
            2
            >>> tenant.put("b", 50, 0, 1, expires_in=60)
            Put(component='b', added=False, moved=True, events=1)
        """
        return one_job(Function.PUT, _put, disks=[_row(id, x, y, r)], **_expiry(expires_in))

    @call
    @staticmethod
    def put_many(
        ids: Iterable[Id],
        xs: ArrayLike,
        ys: ArrayLike,
        rs: ArrayLike | float,
        *,
        expires_in: float | timedelta | None = None,
    ) -> Request[BulkPut]:
        """Add or move disks, as one job for each chunk of 4,096 rows.

        Each chunk is one step: it is applied whole or not at all, an id's last row wins, and its
        events describe the net change. No chunk is applied after one that failed.

        Args:
            ids, xs, ys, rs: Lists, arrays or dataframe columns of one length, with values as for
                `put`. `rs` may be one number. A masked or missing value is a bad row.
            expires_in: Seconds after which these disks are removed; None for never.

        Returns:
            How many rows added a disk, moved one or changed nothing, and the number of events.

        Raises:
            InvalidRequestError, QuotaError, JobError: As for `put`. The error's `row` and `field`
                name the value at fault, and `rows_in` says how many rows were applied.

        Warns:
            DegreesWarning: The tenant is a plane, and the disks seem meant for a globe.

        Example:
            >>> tenant.put_many(["a", "b"], xs=[0, 9], ys=[0, 0], rs=1).added
            2
            >>> tenant.put_many(["a", "b"], xs=[0, 2], ys=[0, 0], rs=1)
            BulkPut(added=0, moved=1, unchanged=1, events=1)
        """
        bodies, sample = disk_bodies(Function.PUT, ids, xs, ys, rs, **_expiry(expires_in))
        return Request(Function.PUT, bodies, partial(_totals, BulkPut), CHUNK_ROWS, sample)

    @call
    @staticmethod
    def remove(id: Id) -> Request[Removal]:
        """Take a disk away. Its id may then be used again, for a new disk.

        Args:
            id: The disk's id. An unknown one is counted, and is no error.

        Returns:
            Whether the disk was removed or unknown, as counts, and the number of events.

        Raises:
            UnknownTenantError: The tenant does not exist.
            JobError: The job was lost, and sending it again could have undone a newer put.

        Example:
            >>> tenant.insert_many(["a", "b", "c"], xs=[0, 2, 4], ys=[0, 0, 0], rs=1).added
            3
            >>> tenant.remove("b")
            Removal(removed=1, unknown=0, events=1)
            >>> tenant.connected("a", "c")
            False
        """
        return one_job(Function.REMOVE, partial(from_result, Removal), ids=[disk_id(id)])

    @call
    @staticmethod
    def remove_many(ids: Iterable[Id]) -> Request[Removal]:
        """Take disks away, as one job for each chunk of 4,096 ids.

        Each chunk is one step: it is applied whole or not at all, and its events describe the net
        change. No chunk is applied after one that failed.

        Args:
            ids: A list, set, array or dataframe column. An unknown id is counted, and is no error.

        Returns:
            How many disks were removed, how many ids were unknown, and the number of events.

        Raises:
            InvalidRequestError: An id is malformed or missing. The error's `row` names it, and
                `rows_in` says how many rows were applied.
            UnknownTenantError, JobError: As for `remove`.
        """
        return Request(Function.REMOVE, removal_bodies(ids), partial(_totals, Removal), CHUNK_ROWS)


def _row(id: object, x: object, y: object, r: object) -> tuple[str, float, float, float]:
    return disk_id(id), number(x, "x"), number(y, "y"), number(r, "r")


def _expiry(expires_in: object) -> dict[str, float]:
    return {} if expires_in is None else {"expires_in": duration(expires_in, "expires_in")}


def _insertion(result: dict[str, Any]) -> Insertion:
    return Insertion(result["component"], result["absorbed"], bool(result["added"]))


def _put(result: dict[str, Any]) -> Put:
    return Put(result["component"], bool(result["added"]), bool(result["moved"]), result["events"])


def _totals(kind: type[T], results: list[dict[str, int]]) -> T:
    names = (field.name for field in fields(kind))  # type: ignore[arg-type]
    return kind(*(sum(result[name] for result in results) for name in names))
