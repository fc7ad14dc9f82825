"""Whatever a search has learnt from near misses, it must still find a disk that only just hits."""

import numpy as np
import pytest

from benchmarks import workloads
from diskgraph_engine import DiskGraph, components
from tests.engine import cases, invariants
from tests.oracle import all_pairs, great_circle, neighbours

NAMES = ["ring", *workloads.NEAR_MISSES]


def assert_finds_grazing_disks(graph, disks, margins):
    """Probe with copies of the disks, grown until they all but touch something new."""
    rng, labels = np.random.default_rng(1), graph.labels()
    (x, y, r), doubt = disks, 1e-6 if graph.sphere else 0.0
    for site in rng.integers(0, len(x), 25):
        if graph.sphere:
            room = great_circle(x[site], y[site], x, y, graph.sphere) - r
        else:
            room = np.hypot(x - x[site], y - y[site]) - r
        for nearest in np.sort(room[labels != labels[site]])[[0, 5]]:
            for margin in margins:
                disk = x[site], y[site], max(nearest + margin(nearest), 0.0)
                surely, perhaps = (
                    set(labels[neighbours(disk, x, y, r, gap=gap, sphere=graph.sphere)])
                    for gap in (-doubt, doubt)
                )
                assert surely <= set(graph.probe(*disk)) <= perhaps


@pytest.mark.parametrize("order", [workloads.turned, workloads.shuffled, workloads.backward])
@pytest.mark.parametrize("name", NAMES)
def test_grazing_disks_are_found_in_the_plane(name, order):
    disks, graph = order(workloads.make(name, 6000)), DiskGraph()
    cases.insert_in_batches(graph, disks)
    assert_finds_grazing_disks(graph, disks, [np.spacing, lambda size: -np.spacing(size)])
    invariants.check(graph)


@pytest.mark.parametrize("scale", [0.01, 1.5])
@pytest.mark.parametrize("name", NAMES)
def test_grazing_caps_are_found_on_the_sphere(name, scale):
    disks = workloads.on_sphere(workloads.make(name, 4000), scale=scale)
    graph = DiskGraph(sphere="earth")
    cases.insert_in_batches(graph, disks)
    assert_finds_grazing_disks(graph, disks, [lambda _: 1e-5, lambda _: -1e-5])


@pytest.mark.parametrize("name", NAMES)
def test_rare_hits_among_near_misses_are_merges(name):
    x, y, r = workloads.shuffled(workloads.make(name, 4000))
    disks = x, y, r + 2e-7 * (np.arange(4000) % 50 == 0)
    assert cases.insert_in_batches(DiskGraph(), disks) == all_pairs(*disks)


def test_a_late_disk_beyond_a_shell_is_found():
    graph = DiskGraph()
    graph.insert_many(*workloads.make("ring", 8000))
    assert invariants.engine_of(graph).index.arena.shells.length > 0
    late = [graph.insert(0.99999995 * np.cos(a), 0.99999995 * np.sin(a), 0.0) for a in range(6)]
    assert [disk.component for disk in late] == list(range(8000, 8006))
    assert graph.probe(0, 0, 0.99999996) == [4000, *range(8000, 8006)]


def oblique_splits(graph):
    engine, count = invariants.engine_of(graph), 0
    pending = [root for root in (engine.pool, *invariants.items(engine.tree.awnns)) if root >= 0]
    while pending:
        node = engine.index.arena.nodes[pending.pop()]
        if node.child >= 0:
            count += node.axis < 0
            pending += [node.child, node.child + 1]
    return count


@pytest.mark.parametrize("order", [workloads.shuffled, workloads.backward])
def test_oblique_splits_lose_no_hit_as_disks_come_and_go(order):
    x, y, r = order(workloads.turned(workloads.make("ellipse", 30_000)))
    # One point in five reaches just far enough for some large disk, or fails to.
    r = r + 3e-8 * (r == 0) * (np.arange(len(r)) % 5 == 0)
    graph = DiskGraph()
    cases.insert_in_batches(graph, (x, y, r), 5000)
    assert oblique_splits(graph) > 100
    np.testing.assert_array_equal(graph.labels(), components(x, y, r))
    assert_finds_grazing_disks(graph, (x, y, r), [np.spacing, lambda size: -np.spacing(size)])
    gone = np.random.default_rng(1).choice(len(r), 300, replace=False)
    for site in gone.tolist():
        graph.remove(site)
    assert oblique_splits(graph) > 100
    kept = np.setdiff1d(np.arange(len(r)), gone)
    np.testing.assert_array_equal(graph.labels()[kept], kept[components(x[kept], y[kept], r[kept])])
    invariants.check(graph)


@pytest.mark.parametrize("name", ["dense", "hotspots", "multiscale", "heavy-tail"])
def test_ordinary_input_is_never_split_obliquely(name):
    graph, disks = DiskGraph(), workloads.make(name, 50_000)
    graph.insert_many(*disks)
    assert oblique_splits(graph) == 0
    np.testing.assert_array_equal(graph.labels(), components(*disks))


def test_the_two_sides_of_a_curve_are_not_mixed_by_oblique_splits():
    graph = DiskGraph()
    graph.insert_many(*workloads.shuffled(workloads.make("line", 60_000)))
    assert oblique_splits(graph) < 100
