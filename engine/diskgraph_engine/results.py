"""What a `DiskGraph` answers with. A component is always given as its oldest site."""

from dataclasses import dataclass
from typing import NamedTuple

from diskgraph_engine.compiler.jit import Ints


class Insertion(NamedTuple):
    """A new disk's site, its component, and the names that its arrival ended, oldest first."""

    site: int
    component: int
    absorbed: list[int]


@dataclass(frozen=True, slots=True, eq=False)
class Merges:
    """The merges of a batch, one row each, in order.

    In merge `i`, inserting `site[i]` made `component[i]`, of `size[i]` disks, take in the
    components `absorbed[offsets[i]:offsets[i + 1]]`, oldest first. `joined` has a row for every
    disk of the batch instead: its component just after its own insertion.
    """

    site: Ints
    component: Ints
    size: Ints
    offsets: Ints
    absorbed: Ints
    joined: Ints

    def __len__(self) -> int:
        return len(self.site)


class Component(NamedTuple):
    """`bounds` are min x, min y, max x, max y; on a sphere, a GeoJSON bbox in degrees."""

    id: int
    size: int
    bounds: tuple[float, float, float, float]


class Nearest(NamedTuple):
    """`distance` is to the disk's boundary, and negative inside it."""

    site: int
    distance: float
    component: int
