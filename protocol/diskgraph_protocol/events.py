"""Events: the entries of a tenant's stream, which say how its components changed."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field

EVENT_KINDS = ("merge", "split", "rename", "end")


@dataclass(frozen=True, slots=True)
class Part:
    """Disks of one component that are still together after a step. `id` is the oldest of them."""

    id: str
    size: int


@dataclass(frozen=True, slots=True)
class Event:
    """A change to a tenant's components. `seq` numbers a tenant's events from 1, with no holes.

    An `Event` itself is a merge: the components `absorbed` were merged into `component`, which then
    held `size` disks. `disk` is the first of the job's disks in that component. The other kinds are
    of the subclass `PartsEvent`.
    """

    seq: int
    disk: str
    component: str
    absorbed: list[str]
    size: int

    @property
    def kind(self) -> str:
        """One of "merge", "split", "rename" and "end"."""
        return "merge"

    @property
    def parts(self) -> list[Part]:
        """What is left of `component` after a split or a rename. Empty for a merge or an end."""
        return []


@dataclass(frozen=True, slots=True)
class PartsEvent(Event):
    """A split, rename or end: the component that was named `component` is now `parts`.

    A split leaves two or more parts, oldest first. A rename leaves one, because the component's
    oldest disk was removed. An end leaves none. `size` is the sum of their sizes, `absorbed` is
    empty, and `disk` is the first of the job's disks that lay in the component.
    """

    # `field()` keeps the base class's properties from being taken for defaults.
    kind: str = field()
    parts: list[Part] = field()


def seq_of(entry_id: bytes) -> int:
    return int(entry_id.partition(b"-")[0])


def decode_event(entry_id: bytes, fields: Mapping[bytes, bytes]) -> Event:
    common = (
        seq_of(entry_id),
        fields[b"disk"].decode(),
        fields[b"component"].decode(),
        json.loads(fields[b"absorbed"]),
        int(fields[b"size"]),
    )
    kind = fields.get(b"kind", b"merge").decode()
    if kind == "merge":
        return Event(*common)
    parts = [Part(part["id"], part["size"]) for part in json.loads(fields[b"parts"])]
    return PartsEvent(*common, kind, parts)
