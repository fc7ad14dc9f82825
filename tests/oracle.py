"""The right answers, by trying all pairs. Shares no code with the engine."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

SPHERES = {"earth": 6_371_008.8, "moon": 1_737_400.0, "mars": 3_389_500.0}


class Merge(NamedTuple):
    site: int
    component: int
    absorbed: list[int]
    size: int


class Answer(NamedTuple):
    labels: list[int]
    merges: list[Merge]
    joined: list[int]  # each disk's component just after its own insertion


def touch_exactly(a, b, gap=0.0) -> bool:
    """Decide in rational arithmetic whether two planar disks (x, y, r) are adjacent."""
    (x, y, r), (u, v, s) = (map(Fraction, map(float, disk)) for disk in (a, b))
    return (x - u) ** 2 + (y - v) ** 2 <= (r + s + Fraction(gap)) ** 2


def great_circle(x, y, xs, ys, sphere) -> np.ndarray:
    """Return distances in metres, by the arctangent formula, which holds at every range."""
    apart, here, there = np.radians(np.asarray(xs) - x), np.radians(y), np.radians(ys)
    east = np.cos(there) * np.sin(apart)
    north = np.cos(here) * np.sin(there) - np.sin(here) * np.cos(there) * np.cos(apart)
    up = np.sin(here) * np.sin(there) + np.cos(here) * np.cos(there) * np.cos(apart)
    return np.arctan2(np.hypot(east, north), up) * SPHERES.get(sphere, sphere)


def neighbours(disk, xs, ys, rs, *, gap=0.0, sphere=None) -> np.ndarray:
    """Return the rows adjacent to `disk`. In the plane, floats settle only the plain cases."""
    x, y, r = disk
    reach = rs + r + gap
    if sphere is not None:
        return np.flatnonzero(great_circle(x, y, xs, ys, sphere) <= reach + 1e-7)
    apart = np.hypot(xs - x, ys - y)
    adjacent = apart <= reach
    for row in np.flatnonzero(abs(apart - reach) <= 1e-14 * reach + 1e-323):
        adjacent[row] = touch_exactly(disk, (xs[row], ys[row], rs[row]), gap)
    return np.flatnonzero(adjacent)


def all_pairs(xs, ys, rs, *, gap=0.0, sphere=None) -> Answer:
    """Insert the disks in order. Components are named by their oldest site."""
    xs, ys, rs = (np.asarray(column, dtype=float) for column in (xs, ys, rs))
    labels, merges, joined = np.arange(len(xs)), [], []
    for site, disk in enumerate(zip(xs, ys, rs, strict=True)):
        rows = neighbours(disk, xs[:site], ys[:site], rs[:site], gap=gap, sphere=sphere)
        names = np.unique(labels[rows]).tolist()
        labels[site] = names[0] if names else site
        if len(names) > 1:
            labels[np.isin(labels, names)] = names[0]
            merges.append(Merge(site, names[0], names[1:], int((labels == names[0]).sum())))
        joined.append(int(labels[site]))
    return Answer(labels.tolist(), merges, joined)


def merge_list(merges) -> list[Merge]:
    """Turn the columns that `insert_many` returns into the rows that `all_pairs` gives."""
    absorbed, offsets = merges.absorbed.tolist(), merges.offsets.tolist()
    rows = zip(merges.site.tolist(), merges.component.tolist(), merges.size.tolist(), strict=True)
    return [
        Merge(site, component, absorbed[offsets[row] : offsets[row + 1]], size)
        for row, (site, component, size) in enumerate(rows)
    ]
