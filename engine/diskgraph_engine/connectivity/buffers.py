"""The owner of one engine's memory."""

import ctypes
import functools
import mmap
import threading
import weakref
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from diskgraph_engine.compiler.arrays import Floats
from diskgraph_engine.compiler.structs import NONE, vector_offsets
from diskgraph_engine.compiler.vectors import Allocation, new_mapping, release
from diskgraph_engine.connectivity.state import COLUMNS_MOVING, INTACT, OUT_OF_MEMORY, Engine
from diskgraph_engine.geometry.space import ANGLE_TOLERANCE
from diskgraph_engine.sets.history import NEVER

MAX_DISKS = NEVER - 1

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_NO_DISKS: Floats = np.empty(0)
_NO_LOAN: weakref.ref[Floats] = weakref.ref(np.empty(0))  # dead at once


@functools.cache
def _offsets(layout: Any) -> list[int]:
    return list(vector_offsets(layout))


def _vectors(owner: Any) -> Iterator[Allocation]:
    address, offsets = ctypes.addressof(owner), _offsets(owner.__class__)
    return (cast(Any, Allocation).from_address(address + offset) for offset in offsets)


def release_vectors(owner: object) -> None:
    """Free all the vectors in a struct."""
    for vector in _vectors(owner):
        release(vector)


class Buffers:
    """Owns an `Engine` struct, the vectors that it grows, and the columns that it reads."""

    def __init__(self, gap: float, sphere: float | None, eager: bool) -> None:
        self.engine = engine = Engine()
        self.address = ctypes.addressof(cast(Any, engine))
        # Each look at a struct within a struct makes an object, so these are kept.
        self.sets, self.groups = engine.index.sets, engine.groups
        self.parents = self.sets.parents
        self.x = self.y = self.r = _NO_DISKS
        self._stores: dict[str, mmap.mmap | Floats] = dict.fromkeys("xyr", _NO_DISKS)
        self.loans: dict[str, weakref.ref[Floats]] = {}
        self.renewing = threading.Lock()  # held while the columns move, or a successor is built
        self.successor: Buffers | None = None
        engine.index.eager, engine.pool = eager, NONE
        engine.index.space.gap = gap
        if sphere is not None:
            engine.index.space.sphere = sphere
            engine.index.space.gap = gap / sphere + ANGLE_TOLERANCE
            engine.index.arena.has_z = True

        # Not at exit: a daemon thread may still be inside the engine.
        weakref.finalize(self, release_vectors, engine).atexit = False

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
            if len(getattr(self, name)) < needed:
                self._move_column(name, used, capacity)

    def stage(self, x: Floats, y: Floats, r: Floats) -> tuple[Floats, Floats, Floats]:
        """Copy disks to behind the last site, out of other threads' reach, and return them."""
        start = self.parents.length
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
        return loan[: self.parents.length]

    def prepare_to_move(self) -> None:
        """Copy the columns of which someone still holds a view."""
        for name, loan in list(self.loans.items()):
            if loan() is not None:
                self._move_column(name, self.parents.length, len(getattr(self, name)))
        self.loans.clear()

    def point_at_columns(self) -> None:
        """End COLUMNS_MOVING: have Python and the engine read each column where it is now."""
        for name, store in self._stores.items():
            column = np.frombuffer(store) if isinstance(store, mmap.mmap) else store
            setattr(self, name, column)
            setattr(self.engine.columns, name, ctypes.cast(column.ctypes.data, _DOUBLES))
        self.engine.status = INTACT

    def _move_column(self, name: str, used: int, capacity: int) -> None:
        if self.engine.status != INTACT:
            raise MemoryError(OUT_OF_MEMORY)
        with self.renewing:
            self.engine.status = COLUMNS_MOVING
            if capacity == len(getattr(self, name)) or not self._remap(name, capacity):
                mapping = new_mapping(capacity * _NO_DISKS.itemsize)
                store = np.empty(capacity) if mapping is None else mapping
                np.frombuffer(store)[:used] = np.frombuffer(self._stores[name], count=used)
                self._stores[name], self.loans[name] = store, _NO_LOAN
            self.point_at_columns()

    def _remap(self, name: str, capacity: int) -> bool:
        """Lengthen a column without a copy, if it is a mapping of which nobody holds a view."""
        store = self._stores[name]
        if not isinstance(store, mmap.mmap):
            return False
        setattr(self, name, _NO_DISKS)  # which is a view too
        try:
            store.resize(capacity * _NO_DISKS.itemsize)
        except (BufferError, OSError):
            return False
        return True
