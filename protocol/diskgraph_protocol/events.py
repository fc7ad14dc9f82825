"""Events: the entries of a tenant's stream, which say how its components changed."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

EVENT_KINDS = ("merge", "split", "rename", "end")

_NO_ORIGIN: tuple[float | None, str | None] = None, None


@dataclass(frozen=True, slots=True)
class Part:
    """Disks of one component that are still together after a step. `id` is the oldest of them."""

    id: str
    size: int


class _FromStream:
    """When and where an event was written. Programs compare and print an event's fields, so these
    are kept apart from them."""

    __slots__ = ("_origin",)

    @property
    def at(self) -> float | None:
        """The commit's time in Unix seconds, by the server's clock. None before release 1.2."""
        return getattr(self, "_origin", _NO_ORIGIN)[0]

    @property
    def cursor(self) -> str | None:
        """Opaque text for `events(after=...)`, which names the event and its tenant's history."""
        return getattr(self, "_origin", _NO_ORIGIN)[1]


@dataclass(frozen=True, slots=True)
class Event(_FromStream):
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


def _get_state(event: Event) -> list[Any]:
    return [*(getattr(event, each.name) for each in fields(event)), (event.at, event.cursor)]


def _set_state(event: Event, values: list[Any]) -> None:
    """A pickle from before release 1.2 has no origin."""
    names = [*(each.name for each in fields(event)), "_origin"]
    for name, value in zip(names, values, strict=False):
        object.__setattr__(event, name, value)


# Not in the classes' bodies, where early versions of Python 3.11 would replace them.
for _kind in (Event, PartsEvent):
    _kind.__getstate__, _kind.__setstate__ = _get_state, _set_state  # type: ignore[assignment, union-attr, method-assign]


def seq_of(entry_id: bytes) -> int:
    return int(entry_id.partition(b"-")[0])


def mark_of(entry: Mapping[bytes, bytes]) -> str:
    """Tells an event from another that took its number after a failover."""
    return f"{zlib.crc32(b' '.join(entry.values())):08x}"


def decode_event(
    entry_id: bytes, entry: Mapping[bytes, bytes], incarnation: str | None = None
) -> Event:
    common = (
        seq_of(entry_id),
        entry[b"disk"].decode(),
        entry[b"component"].decode(),
        json.loads(entry[b"absorbed"]),
        int(entry[b"size"]),
    )
    kind = entry.get(b"kind", b"merge").decode()
    if kind == "merge":
        event = Event(*common)
    else:
        parts = [Part(part["id"], part["size"]) for part in json.loads(entry[b"parts"])]
        event = PartsEvent(*common, kind, parts)
    at = float(entry[b"at"]) if b"at" in entry else None
    cursor = incarnation and f"e.{incarnation}.{event.seq}.{mark_of(entry)}"
    object.__setattr__(event, "_origin", (at, cursor))
    return event
