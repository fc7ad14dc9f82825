"""Seeded sets of disks, in the order of their insertion.

ORDINARY ones resemble real data. HARD ones make simple indexes quadratic. NEAR_MISSES put large
disks a hair away from a curve of small ones, which defeats bounding boxes. In CROWDS, each
disk touches a fixed share of the others.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

Disks = tuple[np.ndarray, np.ndarray, np.ndarray]

PERCOLATION_AREA = 1.128
HAIR = 1e-9


def _scattered(rng: Generator, n: int, area: float, *, pareto: float | None = None) -> Disks:
    """Disks all over the unit square, scaled so that their areas add up to `area`."""
    x, y = rng.random(n), rng.random(n)
    r = np.ones(n) if pareto is None else rng.pareto(pareto, n) + 1
    return x, y, r * np.sqrt(area / (np.pi * (r * r).sum()))


def _after_scatter(build: Callable[[Generator, int], Disks]) -> Callable[[Generator, int], Disks]:
    """Skip the draws of the scattered centres, so that those never recur in another role."""

    def skipping(rng: Generator, n: int) -> Disks:
        rng.random(2 * n)
        return build(rng, n)

    return skipping


def join(*parts: Disks) -> Disks:
    x, y, r = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    return np.concatenate(x), np.concatenate(y), np.concatenate(r)


def _reordered(disks: Disks, order: np.ndarray) -> Disks:
    return disks[0][order], disks[1][order], disks[2][order]


def _left_to_right(rng: Generator, n: int) -> Disks:
    disks = _scattered(rng, n, PERCOLATION_AREA)
    return _reordered(disks, np.argsort(disks[0]))


@_after_scatter
def _multiscale(rng: Generator, n: int) -> Disks:
    """The same picture at sixty scales around the origin."""
    distance = 2.0 ** -rng.uniform(0, 60, n)
    bearing = rng.random(n) * 2 * np.pi
    r = distance * (rng.pareto(2.5, n) + 1) * np.sqrt(20 / n)
    return distance * np.cos(bearing), distance * np.sin(bearing), r


@_after_scatter
def _hotspots(rng: Generator, n: int) -> Disks:
    """Towns of about 2,000 overlapping disks."""
    towns = max(1, n // 2000)
    home, width = rng.integers(0, towns, n), 0.03 / np.sqrt(towns)
    centres = rng.random(towns), rng.random(towns)
    x, y = (centre[home] + width * rng.normal(size=n) for centre in centres)
    return x, y, width * rng.uniform(0.1, 0.6, n)


@_after_scatter
def _rails(rng: Generator, n: int) -> Disks:
    """Two chains side by side, then vast disks that each touch every link of the upper one."""
    links = n // 4
    x, pitch = np.arange(links) / links, 1 / links
    vast = rng.random(n - 2 * links), 1e6, 1e6
    return join((x, 0.0, 0.6 * pitch), (x, -1.5 * pitch, 0.6 * pitch), vast)


@_after_scatter
def _ring(rng: Generator, n: int) -> Disks:
    """Dust on the unit circle, then disks that all but fill it."""
    bearing = rng.random(n // 2) * 2 * np.pi
    x, y = (rng.normal(size=n - n // 2) * HAIR for _ in "xy")
    return join((np.cos(bearing), np.sin(bearing), HAIR), (x, y, 1 - 1e-7))


@_after_scatter
def _lattice(rng: Generator, n: int) -> Disks:
    """A square grid in random order, where neighbours are exactly tangent."""
    row, column = np.divmod(rng.permutation(n), math.ceil(math.sqrt(n)))
    return column.astype(float), row.astype(float), np.full(n, 0.5)


def _duplicates(rng: Generator, n: int) -> Disks:
    return (np.arange(n) & 1).astype(float), np.zeros(n), np.full(n, 0.1)


def _grazing(rng: Generator, n: int, curve: Callable, radii: np.ndarray, dust=0.0) -> Disks:
    """Dust on a curve, then disks of the given signed radii that miss it by a hair.

    `curve` maps [0, 1) to complex points and their normals. Dust lies beyond the curve.
    """
    point, normal = curve(rng.random(n - len(radii)))
    specks = point - dust * normal / abs(normal)
    point, normal = curve(rng.random(len(radii)))
    centres = point + radii * normal / abs(normal)
    return join((specks.real, specks.imag, dust), (centres.real, centres.imag, abs(radii) - HAIR))


def _line(rng: Generator, n: int) -> Disks:
    """Missed from both sides, by radii over five decades."""
    radii = 10 ** rng.uniform(-2, 3, n // 2) * rng.choice([-1, 1], n // 2)
    return _grazing(rng, n, lambda t: (t * (3 + 4j) / 5, np.full(len(t), -4 + 3j)), radii)


def _ellipse(rng: Generator, n: int) -> Disks:
    """Missed from inside, by disks up to as flat as its sharpest bend."""

    def curve(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cos, sin = np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)
        return cos + 0.8j * sin, -0.8 * cos - 1j * sin

    return _grazing(rng, n, curve, rng.uniform(0.3, 0.64, n // 2))


def _parabola(rng: Generator, n: int) -> Disks:
    """Dust of varied radii, flush with the curve."""

    def curve(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return 2 * t - 1 + 1j * (2 * t - 1) ** 2, 2 - 4 * t + 1j

    return _grazing(rng, n, curve, np.full(n // 2, 0.5), 10 ** rng.uniform(-9, -3, n - n // 2))


def _spiral(rng: Generator, n: int) -> Disks:
    """Three turns, with disks that all but fill the lane between them."""

    def curve(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        angle = (1 + 3 * t) * 2 * np.pi
        return angle * np.exp(1j * angle), (1j - angle) * np.exp(1j * angle)

    return _grazing(rng, n, curve, np.full(n // 2, 3.0))


def _crater(rng: Generator, n: int) -> Disks:
    """Like the ring, but the dust lies in a band, and so has no curve to be fitted to."""
    dust = (1 + 0.01 * rng.random(n // 2)) * np.exp(2j * np.pi * rng.random(n // 2))
    x, y = (rng.normal(size=n - n // 2) * HAIR for _ in "xy")
    return join((dust.real, dust.imag, 0.0), (x, y, 1 - 1e-7))


def _rim(rng: Generator, n: int) -> Disks:
    """The unit circle, missed from inside by disks almost as large."""
    return _grazing(rng, n, _unit_circle, rng.uniform(0.9, 1, n // 2))


def _shore(rng: Generator, n: int) -> Disks:
    """A strip of dust, and disks of radii over seven decades that rest on its edge."""
    radii = 10 ** rng.uniform(-2, 5, n - n // 2)
    dust = rng.random(n // 2), -0.01 * rng.random(n // 2), 0.0
    return join(dust, (rng.random(len(radii)), radii, radii))


def _unit_circle(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    point = np.exp(2j * np.pi * t)
    return point, -point


ORDINARY = {
    "sparse": lambda rng, n: _scattered(rng, n, 0.4),
    "critical": lambda rng, n: _scattered(rng, n, PERCOLATION_AREA),
    "sorted": _left_to_right,
    "heavy-tail": lambda rng, n: _scattered(rng, n, 3.0, pareto=2.0),
    "multiscale": _multiscale,
    "dense": lambda rng, n: _scattered(rng, n, 50),
    "hotspots": _hotspots,
}
HARD = {"rails": _rails, "ring": _ring, "lattice": _lattice, "duplicates": _duplicates}
NEAR_MISSES = {
    "line": _line,
    "ellipse": _ellipse,
    "parabola": _parabola,
    "spiral": _spiral,
    "crater": _crater,
    "rim": _rim,
    "shore": _shore,
}
CROWDS = {
    "crowd": lambda rng, n: (*rng.normal(0, 5, (2, n)), np.full(n, 5.0)),
    "stadium": lambda rng, n: (rng.uniform(0, 150, n), rng.uniform(0, 100, n), np.full(n, 5.0)),
}


def make(name: str, n: int, seed: int = 1) -> Disks:
    """Return the columns x, y and r of a workload of `n` disks."""
    builders = ORDINARY | HARD | NEAR_MISSES | CROWDS
    if name not in builders:
        raise ValueError(f"no workload is named {name!r}: choose from {', '.join(builders)}")
    return builders[name](np.random.default_rng(seed), n)


def pile(n: int, seed: int = 1) -> Disks:
    """Each disk touches about a third of the others."""
    x, y = np.random.default_rng(seed).random((2, n))
    return x, y, np.full(n, 0.195)


def lifted(disks: Disks) -> tuple[Disks, np.ndarray]:
    """Tilt the plane into space, and return the balls and their z."""
    return (disks[0], 0.6 * disks[1], disks[2]), 0.8 * disks[1]


def turned(disks: Disks) -> Disks:
    """Rotate and move the disks, so that nothing lines up with an axis."""
    centres = (disks[0] + 1j * disks[1]) * np.exp(0.6j) + (123.4 - 56.7j)
    return centres.real.copy(), centres.imag.copy(), disks[2]


def shuffled(disks: Disks, seed: int = 1) -> Disks:
    return _reordered(disks, np.random.default_rng(seed).permutation(len(disks[0])))


def backward(disks: Disks) -> Disks:
    return _reordered(disks, np.arange(len(disks[0]))[::-1])


def on_sphere(disks: Disks, radius: float = 6_371_008.8, scale: float = 0.2) -> Disks:
    """Map the disks to caps, in degrees and metres, around a point on the antimeridian.

    Stereographic projection keeps circles round, and so keeps the graph but for rounding.
    `scale` is about half the angle that a unit length covers near the origin.
    """
    centres, r = (disks[0] + 1j * disks[1]) * scale, disks[2] * scale
    near, far = np.arctan(abs(centres) - r), np.arctan(abs(centres) + r)
    angle = np.arctan2(2 * r, 1 + (abs(centres) - r) * (abs(centres) + r))
    across = np.sin(near + far) * np.exp(1j * np.angle(centres))
    up, tilt = np.cos(near + far), math.radians(40)
    x = across.imag * math.sin(tilt) - up * math.cos(tilt)
    z = across.imag * math.cos(tilt) + up * math.sin(tilt)
    longitude, latitude = np.arctan2(-across.real, x), np.arctan2(z, np.hypot(x, across.real))
    return np.degrees(longitude), np.degrees(latitude), angle * radius
