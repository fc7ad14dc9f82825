"""The arguments that all calls on fixed disks share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import diskgraph_engine.validation as validation
from diskgraph_engine.compiler.arrays import Floats
from diskgraph_engine.geometry.metric import Geometry
from diskgraph_engine.static.threads import checked_threads

MAX_DISKS = 2**31 - 2

Sides = Sequence[float | None] | Floats


class Disks(NamedTuple):
    """Columns of one length, and checked settings. `Trees` checks the values, in its own copy."""

    x: Floats
    y: Floats
    r: Floats
    z: Floats | None
    subsets: np.ndarray[Any, Any] | None
    geometry: Geometry
    threads: int

    def subset(self, rows: np.ndarray[Any, Any]) -> "Disks":
        z = None if self.z is None else self.z[rows]
        return self._replace(x=self.x[rows], y=self.y[rows], r=self.r[rows], z=z, subsets=None)


def checked_disks(
    x: ArrayLike,
    y: ArrayLike,
    r: ArrayLike,
    z: ArrayLike | None = None,
    box: Sides | None = None,
    gap: float = 0.0,
    sphere: str | float | None = None,
    subsets: ArrayLike | None = None,
    threads: int | None = None,
) -> Disks:
    gap, radius = validation.checked_gap(gap), validation.checked_sphere(sphere)
    if radius is not None and z is not None:
        raise ValueError("z cannot be used with sphere: disks on a sphere have no height")
    if radius is not None and box is not None:
        raise ValueError("box cannot be used with sphere: a sphere has no sides to wrap")
    dimensions = 2 if z is None else 3
    geometry = Geometry(gap, radius, dimensions, validation.checked_box(box, dimensions))
    threads, columns = checked_threads(threads), validation.as_columns(x, y, r)
    count = len(columns[0])
    if count > MAX_DISKS:
        raise OverflowError(f"a graph holds at most {MAX_DISKS:,} disks")
    heights = None if z is None else validation.as_heights(z, count)
    numbers = None if subsets is None else validation.checked_subsets(subsets, count)
    return Disks(*columns, heights, numbers, geometry, threads)
