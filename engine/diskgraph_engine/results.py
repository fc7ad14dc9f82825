"""What a `DiskGraph` answers with. A component is always given as its oldest site."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, overload

from diskgraph_engine.compiler.arrays import Ints


class Insertion(NamedTuple):
    """A new disk's site and component, and the components merged into that one, oldest first."""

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


class Changes(NamedTuple):
    """The sites whose group a step changed, oldest first. A group of 0 means "not there"."""

    sites: Ints
    before: Ints
    after: Ints


class Component(NamedTuple):
    """A component: its oldest site, its number of disks, and the box around them.

    `bounds` are min x, min y, max x, max y; on a sphere, a GeoJSON bbox in degrees.
    """

    id: int
    size: int
    bounds: tuple[float, float, float, float]


class Nearest(NamedTuple):
    """The disk closest to a point. `distance` is to its boundary, and negative inside it."""

    site: int
    distance: float
    component: int


class Part(NamedTuple):
    """Disks that were in one component before a step, and are in one after it."""

    id: int  # the oldest of them
    size: int


class Event(NamedTuple):
    """What a step did to one component.

    For a "split", "rename" or "end", `component` is its name before the step, and `size` counts its
    surviving disks. For a "merge", both are as they are after the step. `site` is the step's first
    row that lay in the component, or for a merge now lies in it. `parts` are oldest first.
    """

    kind: str
    site: int
    component: int
    size: int
    parts: list[Part]

    @property
    def absorbed(self) -> list[int]:
        """The parts that a merge joined to its oldest one. Empty for the other kinds."""
        return [part.id for part in self.parts[1:]] if self.kind == "merge" else []


class Step(Sequence[Event]):
    """The events of one step, as a sequence of `Event`s and as columns.

    The splits, renames and ends come first, then the merges, each by the age of the component.
    Event `i` is of kind `Step.KINDS[kind[i]]`, and has `site[i]`, `component[i]` and `size[i]`.
    Its parts are the rows from `offsets[i]` up to `offsets[i + 1]` of `parts` and `part_sizes`.
    """

    KINDS = ("merge", "split", "rename", "end")

    __slots__ = ("_table",)

    def __init__(self, table: Ints) -> None:
        self._table = table  # the count of events, and then each column in turn

    def __len__(self) -> int:
        return self._table.item(0)

    def _column(self, position: int, extra: int = 0) -> Ints:
        return self._table[1 + position * len(self) :][: len(self) + extra]

    @property
    def kind(self) -> Ints:
        """Each event's kind, as an index into `KINDS`."""
        return self._column(0)

    @property
    def site(self) -> Ints:
        """For each event, the step's first site that lay, or now lies, in its component."""
        return self._column(1)

    @property
    def component(self) -> Ints:
        """The name of each event's component."""
        return self._column(2)

    @property
    def size(self) -> Ints:
        """The number of disks in each event's component, of those that are there now."""
        return self._column(3)

    @property
    def offsets(self) -> Ints:
        """Where each event's parts start, and then where the last event's end."""
        return self._column(4, extra=1)

    @property
    def parts(self) -> Ints:
        """The names of the parts of all events."""
        return self._table[5 * len(self) + 2 :][: self.offsets[-1]]

    @property
    def part_sizes(self) -> Ints:
        """The sizes of the parts of all events."""
        return self._table[5 * len(self) + 2 + self.offsets[-1] :]

    def __iter__(self) -> Iterator[Event]:
        offsets = self.offsets.tolist()
        parts = list(map(Part, self.parts.tolist(), self.part_sizes.tolist()))
        rows = zip(*(self._column(position).tolist() for position in range(4)), strict=True)
        for row, (kind, site, component, size) in enumerate(rows):
            own = parts[offsets[row] : offsets[row + 1]]
            yield Event(self.KINDS[kind], site, component, size, own)

    @overload
    def __getitem__(self, index: int) -> Event: ...
    @overload
    def __getitem__(self, index: slice) -> list[Event]: ...
    def __getitem__(self, index: int | slice) -> Event | list[Event]:
        if isinstance(index, slice):
            return [self[row] for row in range(len(self))[index]]
        row = range(len(self))[index]
        kind, site, component, size = (self._column(position).item(row) for position in range(4))
        own = slice(*self.offsets[row : row + 2])
        parts = list(map(Part, self.parts[own].tolist(), self.part_sizes[own].tolist()))
        return Event(self.KINDS[kind], site, component, size, parts)

    def __eq__(self, other: object) -> bool:
        return list(self) == list(other) if isinstance(other, Step | list) else NotImplemented

    def __repr__(self) -> str:
        return f"Step({list(self)})" if len(self) <= 10 else f"<Step of {len(self):,} events>"
