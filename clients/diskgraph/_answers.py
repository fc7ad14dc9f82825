"""What calls return. A component is always named by the id of its oldest disk."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Insertion:
    """The disk is in `component`, which took in `absorbed`. `added` is false for a repeat."""

    component: str
    absorbed: list[str]
    added: bool


@dataclass(frozen=True, slots=True)
class BulkInsertion:
    """How many disks were new, how many were there already, and how many merges they caused."""

    added: int
    repeated: int
    merges: int


@dataclass(frozen=True, slots=True)
class Component:
    """`bounds` is (min x, min y, max x, max y), or on a sphere (west, south, east, north)."""

    id: str
    size: int
    bounds: tuple[float, float, float, float]


@dataclass(frozen=True, slots=True)
class Stats:
    """A tenant at one moment. `events` is the number of the last event up to then."""

    disks: int
    components: int
    largest: int
    events: int
    sphere: float | None
    gap: float
    cursor: str = field(repr=False, compare=False)  # the first page of labels at that moment


@dataclass(frozen=True, slots=True)
class Nearest:
    """`distance` is to the disk's boundary, and is negative inside the disk."""

    id: str
    distance: float
    component: str


@dataclass(frozen=True, slots=True)
class Link:
    """The insertion that first connected two disks: its disk, and how many came before it."""

    disk: str
    index: int


@dataclass(frozen=True, slots=True, eq=False)
class Page:
    """Disks in insertion order. The arrays are empty without `geometry`; `cursor` ends as None."""

    ids: list[str]
    components: list[str]
    xs: NDArray[np.float64]
    ys: NDArray[np.float64]
    rs: NDArray[np.float64]
    cursor: str | None


@dataclass(frozen=True, slots=True)
class MembersPage:
    """Some of a component's disks. `cursor` is None on the last page."""

    ids: list[str]
    cursor: str | None
