"""Checks on everything a caller passes, made before anything changes."""

import math
import numbers
import reprlib
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from diskgraph_engine.compiler.arrays import Floats, Int32s, Ints
from diskgraph_engine.compiler.jit import entry, routine, standalone_entry
from diskgraph_engine.compiler.structs import NONE, Row
from diskgraph_engine.limits import LARGEST_VALUE, SPHERES, centre_limits

_FLOAT = np.dtype(np.float64)


class InvalidDiskError(ValueError):
    """A disk was refused: `field` of the batch's `row` has the fault `reason`."""

    def __init__(self, row: int, field: str, reason: str) -> None:
        super().__init__(row, field, reason)
        self.row, self.field, self.reason = row, field, reason

    def __str__(self) -> str:
        return f"row {self.row}: {self.field} {self.reason}"


class NoHistoryError(ValueError):
    """A question about the past was put to a graph in which a disk has moved or been removed."""


def _first_masked(values: object) -> int | None:
    """Find the first hidden value of a masked array. NumPy would convert it like any other."""
    mask = getattr(values, "mask", None)
    if isinstance(mask, np.ndarray | np.bool_) and mask.dtype == np.bool_ and mask.any():
        return int(np.argmax(mask))
    return None


def _as_float(value: object) -> float | None:
    if not isinstance(value, numbers.Real | Decimal):
        return None
    try:
        return float(value)
    except OverflowError:
        return math.inf


def checked_gap(gap: object, name: str = "gap") -> float:
    value = _as_float(gap)
    if value is None or isinstance(gap, bool) or not 0 <= value <= LARGEST_VALUE:
        raise ValueError(f"{name} must be a number from 0 to 1e150, got {reprlib.repr(gap)}")
    return value + 0.0


def checked_sphere(sphere: object) -> float | None:
    if sphere is None:
        return None
    radius = SPHERES.get(sphere.lower()) if isinstance(sphere, str) else _as_float(sphere)
    if radius is None or isinstance(sphere, bool) or not 1e-150 <= radius <= LARGEST_VALUE:
        raise ValueError(
            f"sphere must be {', '.join(SPHERES)} or a positive radius in metres, "
            f"got {reprlib.repr(sphere)}"
        )
    return radius


def checked_box(box: Any, dimensions: int) -> tuple[float, float, float]:
    """Return the period of each of three axes, with 0 for one that does not wrap."""
    periods = [0.0, 0.0, 0.0]
    if box is not None:
        sides = np.asarray(box, object)
        if sides.shape != (dimensions,):
            expected = "(Lx, Ly, Lz) with z" if dimensions == 3 else "(Lx, Ly) without z"
            raise ValueError(f"box must be {expected}, got {reprlib.repr(box)}")
        for axis, side in enumerate(sides):
            period = _as_float(side) or 0.0
            if side is not None and (side is True or not 1e-150 <= period <= LARGEST_VALUE):
                raise ValueError(
                    "each side of box must be a length from 1e-150 to 1e150, or None if the axis "
                    f"does not wrap, got {reprlib.repr(box)}"
                )
            periods[axis] = period
    return periods[0], periods[1], periods[2]


def checked_subsets(subsets: ArrayLike, count: int) -> np.ndarray[Any, Any]:
    array = np.asarray(subsets)
    is_whole = not count or (array.dtype.kind in "iub" and _first_masked(subsets) is None)
    if array.shape != (count,) or not is_whole:
        raise ValueError(f"subsets must hold one integer for each of the {count} disks")
    return array


def checked_rows(name: str, rows: Any, count: int) -> Ints:
    """Return a private copy of some row numbers, from any flat collection of them."""
    if isinstance(rows, Iterable) and not hasattr(rows, "__array__"):
        rows = list(rows)
    try:
        return checked_sites(rows, count)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be row numbers, got {reprlib.repr(rows)}") from None
    except IndexError:
        row = next(row for row in np.asarray(rows) if not 0 <= row < count)
        raise IndexError(f"{name}: there is no row {row} among {count} disks") from None


def _number(row: int, field: str, value: object) -> float:
    number = _as_float(value)
    if number is None:
        raise InvalidDiskError(row, field, f"must be a number, got {reprlib.repr(value)}")
    return number


def _column(field: str, values: Any) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(values, dtype=object)
    if array.ndim != 1:
        raise ValueError(f"the {field} values must be a flat sequence, got shape {array.shape}")
    if array is not values and (row := _first_masked(values)) is not None:
        raise InvalidDiskError(row, field, "must be a number, got a masked value")
    if array.dtype is _FLOAT and array.flags.c_contiguous and array.flags.aligned:
        return array
    if array.dtype.kind in "fiub":
        with np.errstate(over="ignore"):
            return np.array(array, dtype=_FLOAT)
    return np.array([_number(row, field, value) for row, value in enumerate(values)], dtype=_FLOAT)


@routine(inline=True)
def _is_valid(x: float, y: float, r: float, x_limit: float, y_limit: float) -> bool:
    return abs(x) <= x_limit and abs(y) <= y_limit and 0 <= r <= LARGEST_VALUE


@entry(nogil=False)
def _first_invalid(xs: Floats, ys: Floats, rs: Floats, x_limit: float, y_limit: float) -> int:
    for row in range(len(xs)):
        if not _is_valid(xs[row], ys[row], rs[row], x_limit, y_limit):
            return row
    return NONE


@standalone_entry
def _first_invalid_by_address(
    count: int, xs: Row[float], ys: Row[float], rs: Row[float], x_limit: float, y_limit: float
) -> int:
    for row in range(count):
        if not _is_valid(xs[row], ys[row], rs[row], x_limit, y_limit):
            return row
    return NONE


def _too_large(row: int, field: str, value: float) -> InvalidDiskError:
    rule = "must not exceed 1e150 in size" if math.isfinite(value) else "must be finite"
    return InvalidDiskError(row, field, f"{rule}, got {value}")


def _refusal(row: int, x: float, y: float, r: float, on_sphere: bool) -> InvalidDiskError:
    for field, value in zip("xyr", (x, y, r), strict=True):
        if not abs(value) <= LARGEST_VALUE:
            return _too_large(row, field, value)
    if on_sphere and abs(x) > 360:
        return InvalidDiskError(row, "x", f"must be a longitude from -360 to 360, got {x}")
    if on_sphere and abs(y) > 90:
        could_be_swapped = abs(x) <= 90 and abs(y) <= 360
        hint = "; the axes may be swapped (x is longitude)" if could_be_swapped else ""
        return InvalidDiskError(row, "y", f"must be a latitude from -90 to 90, got {y}{hint}")
    return InvalidDiskError(row, "r", f"must not be negative, got {r}")


def checked_disk(x: object, y: object, r: object, on_sphere: bool) -> tuple[float, float, float]:
    if not (type(x) is float and type(y) is float and type(r) is float):
        x, y, r = _number(0, "x", x), _number(0, "y", y), _number(0, "r", r)
    x_limit, y_limit = centre_limits(on_sphere)
    if not (abs(x) <= x_limit and abs(y) <= y_limit and 0 <= r <= LARGEST_VALUE):
        raise _refusal(0, x, y, r, on_sphere)
    return x, y, r


def as_columns(xs: ArrayLike, ys: ArrayLike, rs: ArrayLike) -> tuple[Floats, Floats, Floats]:
    x, y, r = _column("x", xs), _column("y", ys), _column("r", rs)
    if not len(x) == len(y) == len(r):
        raise ValueError(f"x, y and r must have one length, got {len(x)}, {len(y)} and {len(r)}")
    return x, y, r


def check_columns(x: Floats, y: Floats, r: Floats, on_sphere: bool) -> None:
    row = _first_invalid.run(x, y, r, *centre_limits(on_sphere))
    if row != NONE:
        raise _refusal(row, float(x[row]), float(y[row]), float(r[row]), on_sphere)


def check_long_columns(x: Floats, y: Floats, r: Floats, on_sphere: bool) -> None:
    """Do as `check_columns` does, without importing Numba, at some microseconds more a call."""
    addresses = (column.ctypes.data for column in (x, y, r))
    row = _first_invalid_by_address.run(len(x), *addresses, *centre_limits(on_sphere))
    if row != NONE:
        raise _refusal(row, float(x[row]), float(y[row]), float(r[row]), on_sphere)


def as_heights(zs: ArrayLike, count: int) -> Floats:
    z = _column("z", zs)
    if len(z) != count:
        raise ValueError(f"z must be as long as x, y and r, got {len(z)} and {count}")
    return z


def check_heights(z: Floats) -> None:
    if len(z) and not -LARGEST_VALUE <= z.min() <= z.max() <= LARGEST_VALUE:
        row = int(np.argmin(np.abs(z) <= LARGEST_VALUE))
        raise _too_large(row, "z", float(z[row]))


def unknown_site(site: int, count: int) -> IndexError:
    if 0 <= site < count:
        return IndexError(f"the disk of site {site} was removed")
    return IndexError(f"there is no site {site} in a graph of {count} sites")


def checked_sites(sites: ArrayLike, count: int) -> Ints:
    """Return a private copy, which no other thread can change once it is checked."""
    array = np.array(sites)
    if array.ndim == 1 and array.dtype == object and all(type(site) is int for site in array):
        array = np.array([max(-1, min(site, count)) for site in array], np.int64)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise TypeError("sites must be a flat sequence of integers")
    if (row := _first_masked(sites)) is not None:
        raise TypeError(f"sites must be integers, but row {row} is masked")
    for site in (array.min(), array.max()) if array.size else ():
        if not 0 <= site < count:
            raise unknown_site(site, count)
    return array.astype(np.int64, copy=False)


def checked_bounds(bounds: ArrayLike, on_sphere: bool) -> tuple[float, float, float, float]:
    """Return a rectangle. On the sphere, its east is then at most 360 past its west."""
    sides = [_as_float(side) for side in np.asarray(bounds, object).ravel()]
    numbers = [side for side in sides if side is not None and not math.isnan(side)]
    if len(sides) != 4 or len(numbers) != 4:
        raise ValueError(f"bounds must be four numbers, got {reprlib.repr(bounds)}")
    west, south, east, north = (max(-LARGEST_VALUE, min(side, LARGEST_VALUE)) for side in numbers)
    if south > north or (west > east and not on_sphere):
        raise ValueError(f"bounds must be min x, min y, max x, max y, got {tuple(numbers)}")
    if not on_sphere:
        return west, south, east, north
    if max(abs(west), abs(east)) > 360 or max(abs(south), abs(north)) > 90:
        raise ValueError(
            f"bounds must be west, south, east, north in degrees, got {tuple(numbers)}"
        )
    return (
        west,
        south,
        west + (min(east - west, 360) if west <= east else (east - west) % 360),
        north,
    )


def checked_history(name: str, values: ArrayLike, count: int) -> Int32s:
    """Return a private copy of one column of a history, or of labels."""
    array = np.asarray(values)
    if array.shape != (count,) or (count and array.dtype.kind not in "iu"):
        raise ValueError(f"{name} must hold one integer for each of the {count} disks")
    if count and not NONE <= int(array.min()) <= int(array.max()) < count:
        raise ValueError(f"{name} must hold only sites and -1")
    return np.array(array, dtype=np.int32)
