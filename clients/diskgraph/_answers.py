"""What calls return. A component is always named by the id of its oldest disk."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

T = TypeVar("T")


def _added(default: Any) -> Any:
    """A field that came after its class's release: no part of equality or of the printed form."""
    return field(default=default, repr=False, compare=False, kw_only=True)


def _opening_older_pickles(kind: type[T]) -> type[T]:
    """An older pickle ends early, and the fields that it lacks get their defaults."""

    def set_state(answer: Any, values: list[Any]) -> None:
        for place, each in enumerate(fields(answer)):
            value = values[place] if place < len(values) else each.default
            object.__setattr__(answer, each.name, value)
        if isinstance(answer, Stats) and len(values) == 7:  # release 1.0 only ever inserted
            object.__setattr__(answer, "revision", answer.disks)

    # Not in the class's body, where early versions of Python 3.11 would replace it.
    kind.__setstate__ = set_state  # type: ignore[attr-defined]
    return kind


@_opening_older_pickles
@dataclass(frozen=True, slots=True)
class Insertion:
    """What `insert` did.

    Attributes:
        component: The component that the disk is in.
        absorbed: The components that the disk merged into that one, oldest first.
        added: False if the same disk was there already.
        revision: The tenant's `Stats.revision` afterwards.
    """

    component: str
    absorbed: list[str]
    added: bool
    revision: int | None = _added(None)


@_opening_older_pickles
@dataclass(frozen=True, slots=True)
class BulkInsertion:
    """What `insert_many` did: the disks that were new or there already, and their merges.

    `revision` is the tenant's `Stats.revision` afterwards.
    """

    added: int
    repeated: int
    merges: int
    revision: int | None = _added(None)


@_opening_older_pickles
@dataclass(frozen=True, slots=True)
class Put:
    """What `put` did. A put that changed only the disk's expiry neither added nor moved it.

    Attributes:
        component: The component that the disk is in now. None after a stale put of an absent id.
        added: The id was new.
        moved: The disk was there, with another centre or radius.
        events: How many events the step gave.
        stale: The put was skipped, since the id has had a report with a later `at`.
        superseded: False, as the step has no other row.
        revision: The tenant's `Stats.revision` afterwards.
    """

    component: str | None
    added: bool
    moved: bool
    events: int
    stale: bool = _added(False)
    superseded: bool = _added(False)
    revision: int | None = _added(None)


@_opening_older_pickles
@dataclass(frozen=True, slots=True)
class BulkPut:
    """What `put_many` did. Each row counts once, as added, moved or unchanged.

    `events` is how many events the steps gave. The other fields are those of `Step`.
    """

    added: int
    moved: int
    unchanged: int
    events: int
    stale: int = _added(0)
    superseded: int = _added(0)
    revision: int | None = _added(None)


@_opening_older_pickles
@dataclass(frozen=True, slots=True)
class Removal:
    """What `remove` or `remove_many` did. Each id counts once, as removed or unknown.

    `events` is how many events the steps gave. The other fields are those of `Step`.
    """

    removed: int
    unknown: int
    events: int
    stale: int = _added(0)
    superseded: int = _added(0)
    revision: int | None = _added(None)


@dataclass(frozen=True, slots=True)
class Step:
    """What `step` did.

    Attributes:
        added, moved, unchanged: The rows that put a disk. Each counts once.
        removed, unknown: The ids to remove. Each counts once.
        events: How many events the step gave.
        stale: The rows that were skipped, since their id has had a report with a later `at`.
        superseded: The rows that a later row of the same step replaced. These and the stale rows
            also count as unchanged or unknown.
        revision: The tenant's `Stats.revision` afterwards.
    """

    added: int
    moved: int
    unchanged: int
    removed: int
    unknown: int
    events: int
    stale: int
    superseded: int
    revision: int


@_opening_older_pickles
@dataclass(frozen=True, slots=True)
class Disk:
    """A disk, as `disk` found it.

    Attributes:
        x, y, r: Its centre and radius. On a sphere: longitude, latitude and metres.
        component: The component that it is in.
        expires_at: When it will be removed, in Unix seconds by the server's clock; or None.
        expires_in: The seconds that were left until then; or None.
        group: Its component's lasting number; or None, if the tenant has no change feed.
        reported_at: The latest `at` that it was put with, in Unix seconds; or None.
    """

    id: str
    x: float
    y: float
    r: float
    component: str
    expires_at: float | None
    expires_in: float | None
    group: int | None = _added(None)
    reported_at: float | None = _added(None)


@dataclass(frozen=True, slots=True)
class Component:
    """A largest set of disks that chains of touching disks connect.

    Attributes:
        id: Its name, which is the id of its oldest disk.
        size: Its number of disks.
        bounds: The box around them: (min x, min y, max x, max y), or on a sphere (west, south,
            east, north) in degrees.
    """

    id: str
    size: int
    bounds: tuple[float, float, float, float]


@_opening_older_pickles
@dataclass(frozen=True, slots=True)
class Stats:
    """A tenant's counts at one moment, and its settings.

    Attributes:
        largest: The number of disks in the largest component.
        events: The number of the last event up to that moment.
        sphere: The sphere's radius in metres, or None for a plane.
        gap: Disks this far apart count as touching.
        cursor: Names that moment, for `labels_page`.
        revision: How many disks have been added, moved and removed so far. While it stays the
            same, so does every disk.
        crs: The coordinate system that `create` was given, or None.
        incarnation: Text that names the tenant's history. It is new after a drop or a restore,
            when revisions and event numbers are used again.
        changes: The number of the change feed's last record; or None, if there is no feed.
    """

    disks: int
    components: int
    largest: int
    events: int
    sphere: float | None
    gap: float
    cursor: str = field(repr=False, compare=False)
    revision: int = field(default=0, repr=False, compare=False)
    crs: str | None = field(default=None, repr=False)
    incarnation: str | None = _added(None)
    changes: int | None = _added(None)


@dataclass(frozen=True, slots=True)
class Nearest:
    """The disk nearest to a point. `distance` is to its boundary, and is negative inside it."""

    id: str
    distance: float
    component: str


@dataclass(frozen=True, slots=True)
class Link:
    """The insertion that first connected two disks: its `disk`, and how many came before it."""

    disk: str
    index: int


@dataclass(frozen=True, slots=True, eq=False)
class Page:
    """Some of a tenant's disks, in columns, oldest first.

    Attributes:
        ids, components: Each disk's id, and the name of its component.
        xs, ys, rs: Centres and radii, as NumPy arrays. They are empty unless asked for.
        cursor: For the next page, or None if this is the last.
    """

    ids: list[str]
    components: list[str]
    xs: NDArray[np.float64]
    ys: NDArray[np.float64]
    rs: NDArray[np.float64]
    cursor: str | None


@dataclass(frozen=True, slots=True, eq=False)
class BoxPage(Page):
    """A `Page` of the disks that meet a box.

    Attributes:
        total: How many disks meet the box, on all pages together.
        revision: The tenant's `Stats.revision` at the moment that the page shows.
    """

    total: int
    revision: int


@dataclass(frozen=True, slots=True, eq=False)
class Raster:
    """A picture of a tenant, which the worker painted.

    Attributes:
        pixels: A byte for each pixel, top row first. It is 0 where there is no disk. Otherwise its
            low six bits stand for the component, and its top two for how full the pixel is.
        camera: The x and y at the picture's middle, and the length of a pixel's side there.
        disks, components: How many of each are in the picture.
        largest: The eight components with most disks in the picture, as (name, that number).
    """

    pixels: NDArray[np.uint8]
    camera: tuple[float, float, float]
    disks: int
    components: int
    largest: list[tuple[str, int]]


@dataclass(frozen=True, slots=True, eq=False)
class Viewport:
    """What a map shows of a tenant at one moment.

    Attributes:
        pixels: As in a `Raster`, with wide disks hollow; or None, if `listed` has every disk in
            view and they are quick to draw.
        camera: As in a `Raster`, and then the roll in degrees.
        disks, components, largest: As in a `Raster`.
        listed: The disks in view, up to 4,000. Of more, those whose centres are in view; or none.
        shades: The shade of each component that is named here: 1 to 62, or 0 if it has no anchor.
        marked: The component of the disk `mark`, if it is in view.
        middle: The id of the disk at the middle, for a viewport of at most 64 by 64 pixels.
        unlinked: The oldest 200 of the disks that reach no anchor, in view or not.
        unlinked_count: How many disks reach no anchor.
    """

    pixels: NDArray[np.uint8] | None
    camera: tuple[float, float, float, float]
    disks: int
    components: int
    largest: list[tuple[str, int]]
    listed: Page
    shades: dict[str, int]
    marked: str | None
    middle: str | None
    unlinked: list[str]
    unlinked_count: int


@dataclass(frozen=True, slots=True)
class Neighbors:
    """The `ids` of the oldest disks that a disk touches, and the `total` that it touches."""

    ids: list[str]
    total: int


@dataclass(frozen=True, slots=True)
class MembersPage:
    """Some of a component's disks. `cursor` is for the next page, or None if this is the last."""

    ids: list[str]
    cursor: str | None


@dataclass(frozen=True, slots=True)
class Alert:
    """Disks that lost their link to every anchor, or gained one, in the same step.

    Attributes:
        id: Opaque text. An alert that is repeated after a restart has the same.
        kind: "lost" or "linked".
        ids: The disks, sorted.
        at, cause: Those of the change feed's record at which it began.
    """

    id: str
    kind: str
    ids: list[str]
    at: float
    cause: str
