"""Crowds, in which a step proves that nothing splits without listing the neighbours."""

import numpy as np
import pytest

from diskgraph_engine import DiskGraph, components
from diskgraph_engine import graph as graph_module
from tests.engine import invariants

DEGREES_PER_METRE = 1 / 111_195


@pytest.fixture(autouse=True)
def no_rebuilds(monkeypatch):
    monkeypatch.setattr(graph_module, "WORK_PER_DISK", 10**9)


def placed(x, y, sphere):
    """On the Earth, put the scene at latitude 60, across the antimeridian."""
    return (180 + 2 * x * DEGREES_PER_METRE, 60 + y * DEGREES_PER_METRE) if sphere else (x, y)


@pytest.mark.parametrize("sphere", [None, "earth"])
@pytest.mark.parametrize("kind", ["remove", "nudge", "jump"])
@pytest.mark.parametrize("spread", [0, 0.2])
def test_the_work_of_a_row_does_not_grow_with_the_crowd(kind, spread, sphere):
    def work_per_row(count):
        rng, graph, sites = np.random.default_rng(1), DiskGraph(sphere=sphere), np.arange(2000)
        centres, r = rng.normal(0, 5, (2, count)), 5 + spread * rng.random(count)
        graph.insert_many(*placed(*centres, sphere), r)
        graph.within((-360, -90, 0, 90) if sphere else (-99, -99, 99, 99))  # uncovers them all
        if kind == "remove":
            graph.remove_many(sites)
        else:
            to = rng.normal(0, 5, (2, 2000))
            to = to if kind == "jump" else centres[:, sites] + to / 5
            graph.move_many(sites, *placed(*to, sphere), r[sites])
        return invariants.engine_of(graph).flood.work / len(sites)

    assert work_per_row(80_000) < 1.5 * work_per_row(8000)


@pytest.mark.parametrize("sphere", [None, "earth"])
@pytest.mark.parametrize("eager", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_knots_that_barely_touch_split_exactly(seed, eager, sphere):
    """Knots of unit disks, joined by a few pairs at their edges, with specks all around them."""
    rng, count = np.random.default_rng(seed), 900
    graph = DiskGraph(sphere=sphere, eager=eager, gap=0.003 * seed)

    def disks(count):
        is_speck = rng.random(count) < 0.1
        away = np.where(is_speck, 1.32 + graph.gap, 0.3) * rng.uniform(0.93 * is_speck, 1)
        knot = rng.integers(0, 4, count) * (2.53 + graph.gap)
        centre = knot + away * np.exp(2j * np.pi * rng.random(count))
        return *placed(centre.real, centre.imag, sphere), np.where(is_speck, 0.0, 1.0)

    graph.insert_many(*disks(count))
    splits = 0
    for turn in range(500):
        site = rng.choice(graph.sites())
        step = graph.move_many([site], *disks(1)) if turn % 2 else graph.remove(site)
        splits += any(event.kind == "split" for event in step)
        live = graph.sites()
        columns = graph.x[live], graph.y[live], graph.r[live]
        expected = live[components(*columns, gap=graph.gap, sphere=sphere)]
        assert graph.labels()[live].tolist() == expected.tolist()
    invariants.check(graph)
    assert splits > 5  # or the scene would test nothing
