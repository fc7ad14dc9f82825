"""What calls return. A component is always named by the id of its oldest disk."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Insertion:
    """What `insert` did.

    Attributes:
        component: The component that the disk is in.
        absorbed: The components that the disk merged into that one, oldest first.
        added: False if the same disk was there already.
    """

    component: str
    absorbed: list[str]
    added: bool


@dataclass(frozen=True, slots=True)
class BulkInsertion:
    """What `insert_many` did: the disks that were new or there already, and their merges."""

    added: int
    repeated: int
    merges: int


@dataclass(frozen=True, slots=True)
class Put:
    """What `put` did. A put that changed only the disk's expiry neither added nor moved it.

    Attributes:
        component: The component that the disk is in now.
        added: The id was new.
        moved: The disk was there, with another centre or radius.
        events: How many events the step gave.
    """

    component: str
    added: bool
    moved: bool
    events: int


@dataclass(frozen=True, slots=True)
class BulkPut:
    """What `put_many` did. Each row counts once, as added, moved or unchanged.

    `events` is how many events the steps gave.
    """

    added: int
    moved: int
    unchanged: int
    events: int


@dataclass(frozen=True, slots=True)
class Removal:
    """What `remove` or `remove_many` did. Each id counts once, as removed or unknown.

    `events` is how many events the steps gave.
    """

    removed: int
    unknown: int
    events: int


@dataclass(frozen=True, slots=True)
class Disk:
    """A disk, as `disk` found it.

    Attributes:
        x, y, r: Its centre and radius. On a sphere: longitude, latitude and metres.
        component: The component that it is in.
        expires_at: When it will be removed, in Unix seconds by the server's clock; or None.
        expires_in: The seconds that were left until then; or None.
    """

    id: str
    x: float
    y: float
    r: float
    component: str
    expires_at: float | None
    expires_in: float | None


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


def _set_stats_state(stats: Stats, values: list[Any]) -> None:
    """A pickle of release 1.0 ends after `cursor`."""
    state = dict(zip((each.name for each in fields(Stats)), values, strict=False))
    for name, value in ({"revision": state["disks"], "crs": None} | state).items():
        object.__setattr__(stats, name, value)


# Not in the class's body, where early versions of Python 3.11 would replace it.
Stats.__setstate__ = _set_stats_state  # type: ignore[attr-defined]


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


@dataclass(frozen=True, slots=True)
class MembersPage:
    """Some of a component's disks. `cursor` is for the next page, or None if this is the last."""

    ids: list[str]
    cursor: str | None
