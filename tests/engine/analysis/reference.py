"""The right answers for balls and boxes too, from all pairs in rational arithmetic.

It shares no code with the engine. Every float is a whole number of 2**-1074, so the rationals are
held as integers over a common denominator.
"""

import itertools
import math
from fractions import Fraction

import numpy as np


class Exact:
    """Disks or balls in the open or in a box, and the distance of every two."""

    def __init__(self, x, y, r, *, z=None, box=None, gap=0.0, subsets=None):
        columns = [x, y] if z is None else [x, y, z]
        sides = [side or 0.0 for side in box or [None] * len(columns)]
        values = np.concatenate([*columns, r, sides]).tolist()
        self.scale = max(value.as_integer_ratio()[1] for value in values)
        self.centres = list(zip(*map(self._whole, columns), strict=True))
        self.radii, self.sides = self._whole(r), self._whole(sides)
        self.count, self.gap = len(x), gap
        self.squares = {
            (a, b): sum(apart * apart for apart in self._offset(a, b))
            for a, b in itertools.combinations(range(self.count), 2)
            if subsets is None or subsets[a] == subsets[b]
        }
        self.pairs = [pair for pair in self.squares if self.touch(*pair, gap)]

    def _whole(self, values):
        return [int(Fraction(float(value)) * self.scale) for value in values]

    def _offset(self, a, b):
        for u, v, side in zip(self.centres[a], self.centres[b], self.sides, strict=True):
            yield min((u - v) % side, (v - u) % side) if side else u - v

    def _within(self, square, a, b, gap):
        top, bottom = gap.as_integer_ratio()
        reach = (self.radii[a] + self.radii[b]) * bottom + top * self.scale
        return square * bottom * bottom <= reach * reach

    def touch(self, a, b, gap):
        return self._within(self.squares[a, b], a, b, gap)

    def clearance(self, a, b):
        """Return the distance less both radii, to far more digits than a float has."""
        square, radii = self.squares[a, b], self.radii[a] + self.radii[b]
        total = math.isqrt(square << 256) + (radii << 128)
        return ((square - radii * radii) << 128) / (total * self.scale) if total else 0.0

    def least_gap(self, a, b):
        gap = max(self.clearance(a, b), 0.0)
        return gap if self.touch(a, b, gap) else math.nextafter(gap, math.inf)

    def gaps(self):
        touching = set(self.pairs)
        return {pair: self.least_gap(*pair) for pair in self.squares if pair not in touching}

    def _shifts(self, a, b):
        """Yield the copies of `b` that `a` touches, as far as two boxes from the nearest."""
        choices = []
        for u, v, side in zip(self.centres[a], self.centres[b], self.sides, strict=True):
            near = (2 * (u - v) + side) // (2 * side) if side else 0
            steps = [(k, (u - v - k * side) ** 2) for k in range(near - 2, near + 3)]
            steps = steps if side else steps[2:3]
            choices.append([step for step in steps if self._within(step[1], a, b, self.gap)])
        for choice in itertools.product(*choices):
            if self._within(sum(square for _, square in choice), a, b, self.gap):
                yield tuple(k for k, _ in choice)

    def wraps(self):
        """Lay each component out in the tiling, and see where a disk is reached in two copies."""
        near, copies = neighbours(self.count, self.pairs), {}
        wraps = np.zeros((self.count, len(self.sides)), bool)
        for first in range(self.count):
            if first in copies:
                continue
            copies[first], members, axes = (0,) * len(self.sides), [first], wraps[first].copy()
            for a in members:
                for b in (a, *near[a]):
                    for shift in self._shifts(a, b):
                        copy = tuple(map(sum, zip(copies[a], shift, strict=True)))
                        if b not in copies:
                            copies[b] = copy
                            members.append(b)
                        elif copies[b] != copy:
                            axes |= [u != v for u, v in zip(copies[b], copy, strict=True)]
            wraps[members] = axes
        return wraps


def neighbours(count, pairs):
    near = [set() for _ in range(count)]
    for a, b in pairs:
        near[a].add(b)
        near[b].add(a)
    return near


def hops(near, anchors, without=()):
    """Return the hops of each disk that has a chain."""
    found = dict.fromkeys(set(anchors) - set(without), 0)
    queue, unreached = list(found), set(range(len(near))) - set(without) - found.keys()
    for a in queue:
        for b in near[a] & unreached:
            found[b] = found[a] + 1
            unreached.remove(b)
            queue.append(b)
    return found


def labels(near):
    found = {}
    for first in range(len(near)):
        if first not in found:
            found |= dict.fromkeys(hops(near, [first]), first)
    return [found[row] for row in range(len(near))]


def cuts_off(near, anchors=None):
    """Remove each disk in turn, and search again."""
    counts = []
    for gone in range(len(near)):
        if anchors is not None:
            before = hops(near, anchors).keys() - {gone}
            counts.append(len(before) - len(hops(near, anchors, [gone])))
            continue
        sizes, left = [], set(near[gone])
        while left:
            piece = hops(near, [left.pop()], [gone])
            sizes.append(len(piece))
            left -= piece.keys()
        counts.append(sum(sizes) - max(sizes, default=0))
    return counts


def links(names, gaps, subsets=None, max_gap=math.inf):
    """Return rows of a, b, gap, components and largest, by Kruskal's method."""
    names, rows = list(names), []
    subsets = [0] * len(names) if subsets is None else list(subsets)
    for subset, gap, a, b in sorted((subsets[a], gap, a, b) for (a, b), gap in gaps.items()):
        if names[a] != names[b] and gap <= max_gap:
            names = [names[a] if name == names[b] else name for name in names]
            own = [name for name, number in zip(names, subsets, strict=True) if number == subset]
            sizes = np.unique(own, return_counts=True)[1]
            rows.append((a, b, gap, len(sizes), int(sizes.max())))
    return rows
