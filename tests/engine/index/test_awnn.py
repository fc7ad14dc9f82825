"""One AWNN on its own, against a linear scan."""

import itertools
import math

import numpy as np
import pytest

from diskgraph_engine.compiler.jit import EntryPoint
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.connectivity.buffers import Buffers
from diskgraph_engine.connectivity.state import Engine
from diskgraph_engine.geometry.space import place
from diskgraph_engine.index import awnn, disk_search
from tests.engine import cases, invariants


def _change(engine: Engine, site: int, x: float, y: float, r: float, insert: bool) -> None:
    space, arena, disk = engine.index.space, engine.index.arena, engine.disk
    if engine.pool == NONE:
        engine.pool = awnn.create(arena)
    place(space, disk, x, y, r)
    disk.site = site
    awnn.descend(arena, engine.pool, disk, engine.path)
    if not insert:
        awnn.delete(arena, disk, engine.path)
    elif awnn.insert(space, arena, disk, engine.path):
        awnn.rebalance(arena, engine.pool, disk)


def _nearest(engine: Engine, x: float, y: float) -> tuple[int, float]:
    place(engine.index.space, engine.disk, x, y, 0.0)
    return disk_search.nearest(engine.index, engine.pool, engine.disk.at, NONE, math.inf)


change, find_nearest = EntryPoint(_change, nogil=False), EntryPoint(_nearest, nogil=False)


def _in_order(rng, n):
    return np.arange(n, dtype=float), np.zeros(n), np.ones(n)


def _one_point(rng, n):
    return np.ones(n), np.ones(n), np.ones(n)


def _concentric(rng, n):
    return np.zeros(n), np.zeros(n), rng.integers(0, 20, n).astype(float)


@pytest.mark.parametrize(
    "build", [cases.ties, cases.duplicates, cases.tangencies, _in_order, _one_point, _concentric]
)
def test_nearest_matches_a_linear_scan_as_disks_come_and_go(build):
    rng, count, buffers = np.random.default_rng(1), 900, Buffers(0.0, None, False)
    x, y, r = build(rng, count)
    present = np.zeros(count, bool)
    sites = np.arange(count)
    toggles = [*sites, *rng.integers(0, count, count)]
    for step in itertools.count():
        if step == 2 * count:
            toggles += list(sites[present])
        site = int(toggles[step])
        present[site] ^= True
        change.run(buffers.address, site, x[site], y[site], r[site], bool(present[site]))
        if step % 100 == 0 or not present.any():
            stored = invariants.awnn_disks(buffers.engine.index.arena, buffers.engine.pool)
            assert stored == {s: (x[s], y[s], 0.0, r[s]) for s in sites[present]}
        if not present.any():
            break
        u, v = x[rng.integers(count)] + rng.integers(-2, 3), y[rng.integers(count)]
        apart = np.where(present, np.sqrt((x - u) ** 2 + (y - v) ** 2) - r, np.inf)
        assert find_nearest.run(buffers.address, u, v) == (apart.argmin(), apart.min())
    assert find_nearest.run(buffers.address, 0.0, 0.0) == (NONE, math.inf)
