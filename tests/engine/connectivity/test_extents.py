"""Bounds stay as they are through moves that are far from their edges."""

import numpy as np
import pytest

from diskgraph_engine import DiskGraph, kernels


@pytest.fixture
def passes(monkeypatch):
    """The sites for which bounds had to be worked out again."""
    kernels.update_bounds.compile()
    sites, run = [], kernels.update_bounds.run
    monkeypatch.setattr(kernels.update_bounds, "run", lambda *a: sites.append(a[1]) or run(*a))
    return sites


def test_a_disk_that_leaves_and_comes_back_keeps_the_bounds(passes):
    graph, (x, y) = DiskGraph(), np.divmod(np.arange(400), 20)
    graph.insert_many(x, y, np.full(400, 0.5))
    for place in ((-9, -9), (5.5, 5.5), (12.5, 3.5), (50, 50), (7.5, 7.5)):
        graph.move(210, *place, 0.5)
        assert graph.component(0).bounds == (-0.5, -0.5, 19.5, 19.5)
    assert passes == []


def test_most_moves_keep_bounds_that_circle_the_globe(passes):
    rng, count, graph = np.random.default_rng(1), 20_000, DiskGraph(sphere="earth")
    x, y = rng.uniform(-180, 180, count), rng.uniform(-20, 20, count)
    graph.insert_many(x, y, np.full(count, 200e3))
    for site in range(200):
        graph.move(site, x[site] + 0.001, y[site], 200e3)
        assert graph.component(0).bounds[::2] == (-180, 180)
    assert len(passes) < 10


@pytest.mark.parametrize("seed", range(4))
def test_a_circle_opens_when_its_last_link_leaves(seed):
    rng, graph = np.random.default_rng(seed), DiskGraph(sphere="earth")
    x = np.r_[rng.uniform(-180, 180, 300), 0, 0]
    y = np.r_[rng.uniform(-1, 1, 300), 9, -9]  # the last two alone reach the north and south
    graph.insert_many(x, y, np.full(302, 900e3))
    for site in rng.permutation(300).tolist():
        graph.remove(site)
        members, fresh = graph.members(300), DiskGraph(sphere="earth")
        fresh.insert_many(graph.x[members], graph.y[members], graph.r[members])
        assert graph.component(300).bounds == pytest.approx(fresh.component(0).bounds)
