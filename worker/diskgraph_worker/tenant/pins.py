"""Copies that let a reader page through one moment of a tenant that keeps changing."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from time import monotonic
from typing import Any, Generic, NamedTuple, TypeVar

from numpy.typing import NDArray

from diskgraph_protocol.limits import PIN_SECONDS
from diskgraph_worker.tenant.ids import IdTexts

Source = TypeVar("Source")

_MOST_PINS = 256
_MOST_PROMISES = 16


class Selection(NamedTuple):
    """Some disks as they were at one moment. Nothing in it changes with the tenant."""

    revision: int
    fingerprint: bytes  # tells this moment from one of the same revision in another history
    ids: IdTexts
    columns: dict[str, NDArray[Any]]  # "ids" and "components" hold sites

    @property
    def size(self) -> int:
        return len(self.columns["ids"])


@dataclass(slots=True)
class _Pin:
    """A selection that is kept for its readers."""

    selection: Selection
    has_reader: bool  # who is between two pages
    kept_until: float


class Pins(Generic[Source]):
    """One tenant's pinned selections, within a limit of memory and of time.

    Many cursors are never used, or are used before the tenant changes. So a selection may be merely
    promised, and is then copied only when a change is about to destroy its moment.
    """

    def __init__(self) -> None:
        self._pins: dict[Hashable, _Pin] = {}
        self._promises: dict[Hashable, tuple[Callable[[Source], Selection], float]] = {}

    @property
    def nbytes(self) -> int:
        """The ids count once for each table that they came from."""
        selections = [pin.selection for pin in self._pins.values()]
        ids = {
            id(array): array.nbytes
            for each in selections
            for array in (each.ids.text, each.ids.starts)
        }
        columns = [column.nbytes for each in selections for column in each.columns.values()]
        return sum(ids.values()) + sum(columns)

    @property
    def has_promises(self) -> bool:
        return bool(self._promises)

    def get(self, key: Hashable) -> Selection | None:
        pin = self._pins.get(key)
        return pin.selection if pin and pin.kept_until > monotonic() else None

    def keep(self, key: Hashable, selection: Selection, most_bytes: int, has_reader: bool) -> None:
        """Pin a selection, or renew its pin. Others give way to it, those with a reader last."""
        is_new = self._pins.pop(key, None) is None
        self._promises.pop(key, None)
        self._pins[key] = _Pin(selection, has_reader, monotonic() + PIN_SECONDS)
        if is_new:
            *others, _ = self._pins
            for other in sorted(others, key=lambda other: self._pins[other].has_reader):
                if len(self._pins) <= _MOST_PINS and self.nbytes <= most_bytes:
                    break
                del self._pins[other]

    def promise(self, key: Hashable, select: Callable[[Source], Selection]) -> None:
        """Have `select` called before the next change. A renewed promise keeps its first call."""
        if selection := self.get(key):
            self.keep(key, selection, 0, self._pins[key].has_reader)
            return
        select, _ = self._promises.pop(key, (select, 0))
        self._promises[key] = select, monotonic() + PIN_SECONDS
        if len(self._promises) > _MOST_PROMISES:
            del self._promises[next(iter(self._promises))]

    def fulfil_promises(self, source: Source, most_bytes: int) -> None:
        promises, self._promises = self._promises, {}
        for key, (select, kept_until) in promises.items():
            if kept_until > monotonic():
                self.keep(key, select(source), most_bytes, has_reader=False)

    def drop_old(self) -> None:
        now = monotonic()
        self._pins = {key: pin for key, pin in self._pins.items() if pin.kept_until > now}
