"""The calls that change a tenant, each defined once for all its forms."""

from collections.abc import Iterable, Set
from datetime import datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any, SupportsFloat, TypeVar

from diskgraph._answers import BulkInsertion, BulkPut, Insertion, Put, Removal, Stats, Step
from diskgraph._calls.bodies import Rows, seconds_column, step_body
from diskgraph._calls.forms import call
from diskgraph._calls.questions import read_stats
from diskgraph._checks import Id, duration, instant, number
from diskgraph._jobs.request import Request, from_result, one_job
from diskgraph_protocol.errors import invalid, short_repr
from diskgraph_protocol.jobs import Function, disk_id
from diskgraph_protocol.limits import CHUNK_ROWS

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
else:
    ArrayLike = Iterable[float]  # importing the client loads no NumPy

T = TypeVar("T")
Time = float | datetime
Times = Time | Iterable[Time | None] | None
Lifetimes = float | timedelta | Iterable[float | timedelta | None] | None


class _LeftOut(float):
    """A default that can be told from the same value given by the caller."""


_NO_GAP = _LeftOut(0.0)


class Writes:
    """Builds the request of each call that writes. `as_methods` makes methods of the builders."""

    @call
    @staticmethod
    def create(
        sphere: str | SupportsFloat | None = None,
        gap: SupportsFloat = _NO_GAP,
        *,
        crs: str | None = None,
        changes: bool = False,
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
            changes: Turn the change feed on, for `changes` and `alerts`. This may be done later,
                and settings that are then left out are the tenant's own. The feed stays on.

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
        settings = {
            "sphere": radius,
            "gap": None if changes and gap is _NO_GAP else number(gap, "gap"),
            "crs": crs,
            "changes": True if changes else None,
        }
        given = {name: value for name, value in settings.items() if value is not None}
        return one_job(Function.CREATE, read_stats, **given)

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
        return _in_chunks(Function.INSERT, BulkInsertion, Rows(ids, xs, ys, rs))

    @call
    @staticmethod
    def put(
        id: Id,
        x: SupportsFloat,
        y: SupportsFloat,
        r: SupportsFloat,
        *,
        expires_in: float | timedelta | None = None,
        at: Time | None = None,
    ) -> Request[Put]:
        """Add a disk, or give the disk with this id a new centre and radius.

        A disk that moves keeps its age, so it may go on naming its component.

        Args:
            id: Text of 1 to 256 bytes. An integer means its decimal text.
            x, y: The centre. On a sphere, longitude and latitude in degrees.
            r: The radius, 0 or more, in the unit of x and y. On a sphere, in metres.
            expires_in: Seconds after which the disk is removed, by the server's clock; None for
                never. Each put replaces the disk's expiry, so a repeated put is a heartbeat.
            at: When the device made the report, in Unix seconds or as an aware datetime. If the id
                has had a later report, this one is stale, and is skipped. None always applies.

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
        return one_job(Function.PUT, _put, disks=[_row(id, x, y, r)], **_times(at, expires_in))

    @call
    @staticmethod
    def put_many(
        ids: Iterable[Id],
        xs: ArrayLike,
        ys: ArrayLike,
        rs: ArrayLike | float,
        *,
        expires_in: Lifetimes = None,
        at: Times = None,
    ) -> Request[BulkPut]:
        """Add or move disks, as one job for each chunk of 4,096 rows.

        Each chunk is one step: it is applied whole or not at all, an id's last row wins, and its
        events describe the net change. No chunk is applied after one that failed. To have
        any number of rows judged together, use `step`.

        Args:
            ids, xs, ys, rs: Lists, arrays or dataframe columns of one length, with values as for
                `put`. `rs` may be one number. A masked or missing value is a bad row.
            expires_in: Seconds after which these disks are removed, for all rows or for each;
                None for never.
            at: The report time as for `put`: one for all rows, or a column with one for each.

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
        rows = Rows(ids, xs, ys, rs)
        return _in_chunks(Function.PUT, BulkPut, rows, expires_in=expires_in, at=at)

    @call
    @staticmethod
    def remove(id: Id, *, at: Time | None = None) -> Request[Removal]:
        """Take a disk away. Its id may then be used again, for a new disk.

        Args:
            id: The disk's id. An unknown one is counted, and is no error.
            at: The report time as for `put`. It is kept for a day, so that no put with an earlier
                time brings the disk back.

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
        return one_job(
            Function.REMOVE, partial(from_result, Removal), ids=[disk_id(id)], **_times(at)
        )

    @call
    @staticmethod
    def remove_many(ids: Iterable[Id], *, at: Times = None) -> Request[Removal]:
        """Take disks away, as one job for each chunk of 4,096 ids.

        Each chunk is one step: it is applied whole or not at all, and its events describe the net
        change. No chunk is applied after one that failed.

        Args:
            ids: A list, set, array or dataframe column. An unknown id is counted, and is no error.
            at: The report time as for `put`: one for all rows, or a column with one for each.

        Returns:
            How many disks were removed, how many ids were unknown, and the number of events.

        Raises:
            InvalidRequestError: An id is malformed or missing. The error's `row` names it, and
                `rows_in` says how many rows were applied.
            UnknownTenantError, JobError: As for `remove`.
        """
        _check_order(ids, at)
        return _in_chunks(Function.REMOVE, Removal, Rows(ids), at=at)

    @call
    @staticmethod
    def step(
        ids: Iterable[Id] = (),
        xs: ArrayLike = (),
        ys: ArrayLike = (),
        rs: ArrayLike | float = (),
        remove: Iterable[Id] = (),
        at: Times = None,
        expires_in: Lifetimes = None,
    ) -> Request[Step]:
        """Add, move and remove disks all at once: one job and one step, of up to a million rows.

        Events, changes and alerts describe only the net change, so a convoy that moves in one
        step stays whole. Like a first `put`, a first step creates its tenant.

        Args:
            ids, xs, ys, rs: The disks to add or move, as for `put_many`.
            remove: The ids to take away, as for `remove_many`. None of them may be in `ids`.
            at: The report time as for `put`: one for all rows, or one for each of `ids` and then
                one for each of `remove`.
            expires_in: Seconds after which the disks of `ids` are removed, for all or for each;
                None for never.

        Returns:
            The counts of `put_many` and `remove_many`, with stale rows and the tenant's revision.

        Raises:
            InvalidRequestError, QuotaError, JobError: As for `put`. Nothing was applied.

        Warns:
            DegreesWarning: The tenant is a plane, and the disks seem meant for a globe.

        Example:
            >>> tenant.step(["a", "b"], xs=[0, 2], ys=[0, 0], rs=1, at=100).added
            2
            >>> done = tenant.step(["a"], xs=[9], ys=[0], rs=1, remove=["b"], at=[99, 101])
            >>> done.moved, done.stale, done.removed
            (0, 1, 1)
        """
        _check_order(remove, at)
        puts, removals = Rows(ids, xs, ys, rs), Rows(remove, ids_field="remove")
        body = step_body(
            puts,
            removals,
            at=seconds_column(at, "at", puts.count + removals.count),
            expires_in=seconds_column(expires_in, "expires_in", puts.count),
        )
        return Request(Function.STEP, [body], partial(_totals, Step), sample=puts.sample)


def _in_chunks(function: Function, kind: type[T], rows: Rows, **times: object) -> Request[T]:
    columns = {field: seconds_column(each, field, rows.count) for field, each in times.items()}
    bodies = rows.bodies(function, **columns)
    return Request(function, bodies, partial(_totals, kind), CHUNK_ROWS, rows.sample)


def _check_order(ids: object, at: object) -> None:
    if isinstance(ids, Set) and isinstance(at, Iterable):
        raise invalid("at", "cannot have a value for each id of a set; give the ids as a list")


def _row(id: object, x: object, y: object, r: object) -> tuple[str, float, float, float]:
    return disk_id(id), number(x, "x"), number(y, "y"), number(r, "r")


def _times(at: object, expires_in: object = None) -> dict[str, float]:
    times = {} if at is None else {"at": instant(at, "at")}
    if expires_in is not None:
        times["expires_in"] = duration(expires_in, "expires_in")
    return times


def _insertion(result: dict[str, Any]) -> Insertion:
    return from_result(Insertion, result | {"added": bool(result["added"])})


def _put(result: dict[str, Any]) -> Put:
    flags = {name: bool(result.get(name)) for name in ("added", "moved", "stale", "superseded")}
    return from_result(Put, result | flags)


def _totals(kind: type[T], results: list[dict[str, Any]]) -> T:
    """Counts add up. The revision is the last job's."""
    last = results[-1]
    counts = [name for name, value in last.items() if type(value) is int and name != "revision"]
    totals = {name: sum(result.get(name, 0) for result in results) for name in counts}
    return from_result(kind, last | totals)
