"""The owner of one engine's memory."""

import ctypes
from typing import Any, cast

import numpy as np

from diskgraph_engine.geometry import ANGLE_TOLERANCE
from diskgraph_engine.history import NEVER
from diskgraph_engine.insertion import Engine
from diskgraph_engine.jit import Floats
from diskgraph_engine.layout import NONE, vectors
from diskgraph_engine.primitives import CACHE_LINE, Allocation

MAX_DISKS = NEVER - 1

_VECTORS = [(offset, ctypes.sizeof(layout._type_)) for offset, layout in vectors(Engine)]
_FREE = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyMem_RawFree", ctypes.pythonapi))
_DOUBLES = ctypes.POINTER(ctypes.c_double)
_NO_DISKS: Floats = np.empty(0)


class Storage:
    """An `Engine` struct, the vectors it grows, and the columns it reads."""

    __slots__ = ("address", "engine", "r", "x", "y")

    def __init__(self, gap: float, sphere: float | None, eager: bool) -> None:
        self.engine = engine = Engine()
        self.address = ctypes.addressof(cast(Any, engine))
        self.x = self.y = self.r = _NO_DISKS
        engine.eager, engine.pool = eager, NONE
        engine.index.space.gap = gap
        if sphere is not None:
            engine.index.space.sphere = sphere
            engine.index.space.gap = gap / sphere + ANGLE_TOLERANCE
            engine.index.arena.has_heights = True

    def __del__(self, free: Any = _FREE, at: Any = Allocation, found: Any = _VECTORS) -> None:
        # The defaults outlive the module's globals when the interpreter exits.
        for offset, _ in found:
            free(at.from_address(self.address + offset).block)

    @property
    def nbytes(self) -> int:
        total = ctypes.sizeof(cast(Any, Engine)) + 3 * self.x.nbytes
        for offset, item_bytes in _VECTORS:
            vector = cast(Any, Allocation).from_address(self.address + offset)
            total += vector.capacity * item_bytes + CACHE_LINE * bool(vector.block)
        return total

    def reserve(self, used: int, needed: int) -> None:
        """Make the columns longer. Views of the old ones keep their own memory."""
        if needed > MAX_DISKS:
            raise OverflowError(f"a graph holds at most {MAX_DISKS:,} disks")
        capacity = min(max(needed, used + used // 3, 8), MAX_DISKS)
        for name in "xyr":
            if len(getattr(self, name)) < needed:
                column = np.empty(capacity)
                column[:used] = getattr(self, name)[:used]
                setattr(self.engine.columns, name, ctypes.cast(column.ctypes.data, _DOUBLES))
                setattr(self, name, column)
