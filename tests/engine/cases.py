"""Seeded disks that are hard to get right, and a way to run them through a graph."""

import numpy as np

from benchmarks import workloads
from tests.oracle import Answer, merge_list

WORKLOADS = [*workloads.ORDINARY, *workloads.HARD, *workloads.NEAR_MISSES]
EARTH = 6_371_008.8


def ties(rng, n):
    """Whole numbers: equal coordinates, equal radii and exact tangencies everywhere."""
    x, y = rng.integers(0, int(4 * n**0.5), (2, n)).astype(float)
    return x, y, rng.choice([0, 0.5, 1, 1.5, 2.5], n)


def duplicates(rng, n):
    """Few centres, each with copies, and with smaller and larger disks."""
    x, y, r = (column[rng.integers(0, n // 4, n)] for column in ties(rng, n // 4))
    return x, y, r * rng.choice([0, 0.5, 1, 1], n)


def tangencies(rng, n):
    """Every other disk touches the one before, give or take a float."""
    x, y, r = rng.random(n), rng.random(n), rng.random(n) * 0.4 / n**0.5
    offset = 2 * r[::2] * np.exp(2j * np.pi * rng.random(n // 2))
    x[1::2], y[1::2] = x[::2] + offset.real, y[::2] + offset.imag
    r[1::2] = np.hypot(x[1::2] - x[::2], y[1::2] - y[::2]) - r[::2]
    r[1::2] += np.spacing(r[1::2]) * rng.integers(-1, 2, n // 2)
    return workloads.shuffled((x, y, r))


def collinear(rng, n):
    """Tenths along one line, whose sums round."""
    return np.zeros(n), rng.integers(0, 6 * n, n) / 10, rng.integers(0, 5, n) / 10


def _scaled(build, factor):
    return lambda rng, n: tuple(column * factor for column in build(rng, n))


def far_out(rng, n):
    """Neighbouring floats, with radii near their spacing."""
    x, y, r = ties(rng, n)
    return x + 2.0**52, y - 2.0**52, r


def all_scales(rng, n):
    scale = 2.0 ** rng.choice([-1070, -1000, -540, -510, -200, 0, 200, 485], n)
    x, y, r = ties(rng, n // 8 * 8 + 8)
    return (x[:n] // 2 + 4) * scale, (y[:n] // 2 + 4) * scale, r[:n] * scale


PLANAR = {
    "ties": ties,
    "duplicates": duplicates,
    "tangencies": tangencies,
    "collinear": collinear,
    "vast": _scaled(tangencies, 2.0**497),
    "tiny": _scaled(tangencies, 2.0**-530),
    "subnormal": _scaled(ties, 2.0**-1073),
    "far out": far_out,
    "all scales": all_scales,
}


def planar(name, n, seed=0):
    return PLANAR[name](np.random.default_rng(seed), n)


def globe(rng, n):
    latitude = np.degrees(np.arcsin(rng.uniform(-1, 1, n)))
    return rng.uniform(-180, 180, n), latitude, rng.random(n) * 3 * EARTH / n**0.5


def poles(rng, n):
    """Within a kilometre of either pole, and on it under many longitudes."""
    latitude = (90 - np.maximum(rng.uniform(-0.0002, 0.01, n), 0)) * rng.choice([-1, 1], n)
    return rng.uniform(-180, 180, n), latitude, rng.random(n) * 2000 / n**0.5


def antimeridian(rng, n):
    longitude = (180 - rng.integers(0, 100, n) / 1000) * rng.choice([-1, 1], n)
    return longitude, rng.uniform(59.95, 60.05, n), rng.random(n) * 9000 / n**0.5


def past_180(rng, n):
    """Around Greenwich, with longitudes from 0 to 360 and their negative twins mixed."""
    longitude = rng.uniform(-0.1, 0.1, n) % 360 - rng.choice([0, 360], n)
    return longitude, rng.uniform(-0.1, 0.1, n), rng.random(n) * 18000 / n**0.5


def vast_caps(rng, n):
    """Small caps everywhere, then some that cover more than a hemisphere."""
    x, y, r = globe(rng, n)
    r /= 4
    r[-5:] = EARTH * np.array([1.58, 1.6, 2, 3, 4])
    x[-5:], y[-5:] = rng.normal(30, 3, (2, 5))
    return x, y, r


SPHERICAL = {build.__name__: build for build in (globe, poles, antimeridian, past_180, vast_caps)}


def spherical(name, n, seed=0):
    return SPHERICAL[name](np.random.default_rng(seed), n)


def rows(disks, start, stop=None):
    return tuple(column[start:stop] for column in disks)


def insert_in_batches(graph, disks, batch=10**9) -> Answer:
    merges, joined = [], []
    for start in range(0, len(disks[0]), batch):
        result = graph.insert_many(*rows(disks, start, start + batch))
        merges += merge_list(result)
        joined += result.joined.tolist()
    return Answer(graph.labels().tolist(), merges, joined)


def combs(teeth=5, links=400, sweeps=200):
    """Chains that vast disks touch all along, so that they are promoted, and then their joins.

    Each tooth is an upper chain with a lower one close beside it, so that no node is uniform.
    """
    parts, along = [], np.arange(links) / links
    for tooth in range(teeth):
        left, pitch = 1e5 * tooth, 1 / links
        vast = left + np.linspace(0.4, 0.6, sweeps)
        parts += [(left + along, 0, 0.6 * pitch), (left + along, -1.5 * pitch, 0.6 * pitch)]
        parts += [(vast, 1e4, 1e4)]
    return workloads.join(*parts)
