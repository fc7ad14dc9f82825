"""Whether what a file declares, a coordinate system or a box, holds for the chosen centres."""

import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from diskgraph_tables.errors import quoted
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.rows import Cells, Rows
from diskgraph_tables.schema.numbers import sample_numbers
from diskgraph_tables.schema.points import corners_of
from diskgraph_tables.wording import option


def is_read_whole(
    rows: Rows, x: str, y: str, options: ReadOptions, on_sphere: bool, warn: Callable[[str], None]
) -> bool:
    """Say whether this is a dump that is read whole. Warn of one that is read flat."""
    if rows.origin.box is None or (options.plane and options.takes_space):
        return False
    has_own_axes = (x.rstrip("su"), y.rstrip("su")) == ("x", "y") and not on_sphere
    if not (options.takes_space and has_own_axes) and not options.box:
        warn(
            "the dump is read flat: as seen from above, and with no periodic box. "
            "Only `label` and the analyses read it whole, along its own x and y"
        )
    return options.takes_space and has_own_axes


def crs_of_centres(
    rows: Rows, x: str, y: str, options: ReadOptions, on_sphere: bool, warn: Callable[[str], None]
) -> str | None:
    """Return the table's coordinate system, if these columns are in it."""
    origin = rows.origin
    if not origin.crs or (x, y) in (origin.point[:2], origin.centre[:2]):
        return origin.crs
    if not origin.geometry or options.plane or options.crs:
        return None
    is_at_geometry = _lie_at_geometry(rows, x, y)
    if not is_at_geometry and not on_sphere:
        doubt = "do not lie" if is_at_geometry is False else "cannot be seen to lie"
        warn(
            f"{quoted(x)} and {quoted(y)} {doubt} at the geometry, so they are not taken to be "
            f"in its coordinate system. Give {option('sphere')} if they are longitude and "
            f"latitude, {option('crs')} with their own system, or {option('plane', True)}"
        )
    return origin.crs if is_at_geometry else None


def _lie_at_geometry(rows: Rows, x: str, y: str) -> bool | None:
    """Say whether most rows' x and y lie at their geometry, or None if that is unknown."""
    centres = np.array([_numbers(rows.column(name)) for name in (x, y)]).T
    if rows.origin.point:
        low = high = np.array([_numbers(rows.column(name)) for name in rows.origin.point[:2]]).T
    else:
        bounds = np.reshape([_bounds(s) for s in rows.column(rows.origin.geometry or "")], (-1, 4))
        low, high = bounds[:, :2], bounds[:, 2:]
    known = np.isfinite(centres + low).all(axis=1)
    # The columns may be rounded, and the centre of an arc lies outside it.
    slack = high - low + 1e-4 * np.abs(low)
    inside = ((low - slack <= centres) & (centres <= high + slack)).all(axis=1)
    return bool(inside[known].mean() > 0.5) if known.any() else None if len(rows) else True


def _numbers(cells: Cells) -> list[float]:
    return [next(iter(sample_numbers([cell])), np.nan) for cell in cells]


def _bounds(shape: Any) -> list[float]:
    corners = []
    with suppress(struct.error, IndexError, RecursionError):
        corners = corners_of(shape)
    return [*np.min(corners, axis=0), *np.max(corners, axis=0)] if corners else [np.nan] * 4
