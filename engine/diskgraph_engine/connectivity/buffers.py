"""The owner of one engine's memory."""

import ctypes
import mmap
import weakref
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from diskgraph_engine.compiler.arrays import Floats
from diskgraph_engine.compiler.structs import NONE, vector_offsets
from diskgraph_engine.compiler.vectors import Allocation, new_mapping, release
from diskgraph_engine.connectivity.state import Engine
from diskgraph_engine.geometry.space import ANGLE_TOLERANCE
from diskgraph_engine.sets.history import NEVER

MAX_DISKS = NEVER - 1

_VECTOR_OFFSETS = list(vector_offsets(Engine))
_DOUBLES = ctypes.POINTER(ctypes.c_double)
_NO_DISKS: Floats = np.empty(0)


def _vectors(engine: Any) -> Iterator[Allocation]:
    address = ctypes.addressof(engine)
    return (cast(Any, Allocation).from_address(address + offset) for offset in _VECTOR_OFFSETS)


def _release_all(engine: Engine) -> None:
    for vector in _vectors(engine):
        release(vector)


class Buffers:
    """Owns an `Engine` struct, the vectors that it grows, and the columns that it reads."""

    __slots__ = ("__weakref__", "address", "engine", "loans", "mappings", "r", "x", "y")

    def __init__(self, gap: float, sphere: float | None, eager: bool) -> None:
        self.engine = engine = Engine()
        self.address = ctypes.addressof(cast(Any, engine))
        self.x = self.y = self.r = _NO_DISKS
        self.loans: dict[str, weakref.ref[Floats]] = {}
        self.mappings: dict[str, mmap.mmap | None] = {}
        engine.index.eager, engine.pool = eager, NONE
        engine.index.space.gap = gap
        if sphere is not None:
            engine.index.space.sphere = sphere
            engine.index.space.gap = gap / sphere + ANGLE_TOLERANCE
            engine.index.arena.has_z = True

        # Not at exit: a daemon thread may still be inside the engine.
        weakref.finalize(self, _release_all, engine).atexit = False

    @property
    def nbytes(self) -> int:
        blocks = sum(vector.block_bytes for vector in _vectors(self.engine))
        return ctypes.sizeof(cast(Any, Engine)) + 3 * self.x.nbytes + blocks

    def reserve(self, used: int, needed: int) -> None:
        """Make the columns longer. Views of the old ones keep their own memory."""
        if needed > MAX_DISKS:
            raise OverflowError(f"a graph holds at most {MAX_DISKS:,} disks")
        capacity = min(max(needed, used + used // 4 + 8), MAX_DISKS)
        for name in "xyr":
            if len(getattr(self, name)) < needed and not self._remap(name, capacity):
                self._replace(name, used, capacity)

    def stage(self, x: Floats, y: Floats, r: Floats) -> tuple[Floats, Floats, Floats]:
        """Copy disks to behind the last site, out of other threads' reach, and return them."""
        start = self.engine.index.sets.parents.length
        stop = start + len(x)
        if stop > len(self.r):
            self.reserve(start, stop)
        staged = self.x[start:stop], self.y[start:stop], self.r[start:stop]
        staged[0][:], staged[1][:], staged[2][:] = x, y, r
        return staged

    def lend(self, name: str) -> Floats:
        """Return a read-only view of the sites' values in a column. It will never change."""
        loan = self.loans[name]() if name in self.loans else None
        if loan is None:
            # Every view of this array keeps it alive, so the weak reference tells of them all.
            loan = np.frombuffer(getattr(self, name).data.toreadonly())
            self.loans[name] = weakref.ref(loan)
        return loan[: self.engine.index.sets.parents.length]

    def prepare_to_move(self) -> None:
        """Copy the columns of which someone still holds a view."""
        for name, loan in list(self.loans.items()):
            if loan() is not None:
                self._replace(name, self.engine.index.sets.parents.length, len(getattr(self, name)))
        self.loans.clear()

    def _remap(self, name: str, capacity: int) -> bool:
        """Lengthen a column without a copy, if it is a mapping of which nobody holds a view."""
        mapping = self.mappings.get(name)
        if mapping is None:
            return False
        setattr(self, name, _NO_DISKS)  # which is a view too
        try:
            mapping.resize(capacity * _NO_DISKS.itemsize)
        except (BufferError, OSError):
            return False
        finally:
            self._adopt(name, np.frombuffer(mapping))
        return True

    def _replace(self, name: str, used: int, capacity: int) -> None:
        mapping = new_mapping(capacity * _NO_DISKS.itemsize)
        column = np.empty(capacity) if mapping is None else np.frombuffer(mapping)
        column[:used] = getattr(self, name)[:used]
        self._adopt(name, column)
        self.mappings[name] = mapping
        self.loans.pop(name, None)

    def _adopt(self, name: str, column: Floats) -> None:
        setattr(self.engine.columns, name, ctypes.cast(column.ctypes.data, _DOUBLES))
        setattr(self, name, column)
