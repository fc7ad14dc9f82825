"""Whatever a search has learnt from near misses, it must still find a disk that only just hits."""

import numpy as np
import pytest

from benchmarks import workloads
from diskgraph_engine import DiskGraph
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
