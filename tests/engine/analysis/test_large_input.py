"""Input too large for all pairs: SciPy's answers, bounded work, limits and Ctrl-C."""

import _thread
import math
import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import cKDTree

import diskgraph_engine as engine
from benchmarks import workloads
from diskgraph_engine.analysis import boruvka
from diskgraph_engine.static.trees import Trees


def graph_of(count, a, b, weights=1.0):
    return sparse.coo_array((np.broadcast_to(weights, len(a)), (a, b)), (count, count)).tocsr()


@pytest.mark.parametrize("side", [None, 1.0])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_equal_radii_agree_with_scipy(dimensions, side):
    count = 17_000
    points = np.random.default_rng(1).random((count, dimensions))
    radius, tree = {2: 0.004, 3: 0.016}[dimensions], cKDTree(points, boxsize=side)
    disks = points[:, 0], points[:, 1], np.full(count, radius)
    settings = {"z": points[:, 2] if dimensions == 3 else None, "box": [side] * dimensions}
    settings["threads"] = 2

    a, b, _ = engine.pairs(*disks, **settings)
    assert list(zip(a.tolist(), b.tolist(), strict=True)) == sorted(tree.query_pairs(2 * radius))
    edges, anchors = graph_of(count, a, b), range(0, count, 1000)
    hops = sparse.csgraph.dijkstra(edges, directed=False, indices=anchors, min_only=True)
    expected = np.where(np.isinf(hops), -1, hops)
    np.testing.assert_array_equal(engine.hops(*disks, anchors, **settings).hops, expected)

    near = tree.sparse_distance_matrix(tree, 5 * radius, output_type="coo_matrix")
    gaps = np.sort(sparse.csgraph.minimum_spanning_tree(near).data) - 2 * radius
    links = engine.links(*disks, max_gap=3 * radius, **settings)
    np.testing.assert_allclose(links.gap, gaps[gaps > 0], atol=1e-15)

    cuts_off, labels = engine.critical(*disks, **settings), engine.components(*disks, **settings)
    for row in (*np.argsort(cuts_off)[-5:], *range(10)):
        rest = np.flatnonzero((labels == labels[row]) & (np.arange(count) != row))
        pieces = sparse.csgraph.connected_components(edges[rest][:, rest], directed=False)[1]
        assert cuts_off[row] == len(rest) - np.bincount(pieces).max(initial=0)


@pytest.mark.parametrize("name", ["rails", "ring", "lattice", "line", "rim", "heavy-tail"])
def test_links_and_hops_agree_with_labels_and_pairs_where_searches_are_costly(name):
    disks = workloads.turned(workloads.make(name, 3000))
    links = engine.links(*disks)
    for link in range(0, len(links.gap), 400):
        for gap in (links.gap[link], math.nextafter(links.gap[link], 0)):
            made = np.count_nonzero(links.gap <= gap)
            count = len(set(engine.components(*disks, gap=gap)))
            assert count == links.components[0] + 1 - made
    gap = float(np.median(links.gap)) if len(links.gap) else 0.0
    a, b, _ = engine.pairs(*disks, gap=gap)
    hops = sparse.csgraph.dijkstra(graph_of(3000, a, b), directed=False, indices=2999)
    found = engine.hops(*disks, [2999], gap=gap).hops
    np.testing.assert_array_equal(found, np.where(np.isinf(hops), -1, hops))


@pytest.mark.parametrize("variant", ["plane", "ties", "sphere", "box of balls", "max_gap"])
def test_listing_the_short_links_first_changes_no_link(variant, monkeypatch):
    x, y, r = disks = workloads.make("sparse", 20_000)
    disks, settings = {
        "plane": (disks, {"subsets": np.arange(20_000) % 3}),
        "ties": ((np.round(200 * x), np.round(200 * y), 0 * r + 0.3), {}),
        "sphere": (workloads.on_sphere(disks), {"sphere": "earth", "gap": 900}),
        "box of balls": (disks, {"z": x[::-1], "box": (1, 1, 1)}),
        "max_gap": (disks, {"max_gap": r[0] / 2}),
    }[variant]
    made, make = [], boruvka.make_short_links
    monkeypatch.setattr(boruvka, "make_short_links", lambda *a: made.append(make(*a)) or made[0])
    monkeypatch.setattr(boruvka, "FEWEST_FOR_LIST", 10**9)
    expected = engine.links(*disks, **settings)
    monkeypatch.setattr(boruvka, "FEWEST_FOR_LIST", 0)
    np.testing.assert_equal(engine.links(*disks, threads=2, **settings), expected)
    assert made[0] > len(expected.a) / 2


def test_many_subsets_get_the_answers_that_each_gets_alone():
    rng = np.random.default_rng(1)
    disks = workloads.make("critical", 40_000)
    subsets = np.where(rng.random(40_000) < 0.5, 10**12, rng.zipf(1.3, 40_000))
    settings = {"gap": 0.004, "box": (1, 1), "threads": 4}
    together = {"subsets": subsets, **settings}
    labels, wraps = engine.wrapping(*disks, **together)
    cuts_off, links = engine.critical(*disks, **together), engine.links(*disks, **together)
    assert (np.diff(subsets[links.a]) >= 0).all()
    for subset in (1, 2, 9, 40, 10**12):
        rows = np.flatnonzero(subsets == subset)
        own = [column[rows] for column in disks]
        alone = engine.wrapping(*own, **settings)
        np.testing.assert_array_equal(labels[rows], rows[alone.labels])
        np.testing.assert_array_equal(wraps[rows], alone.wraps)
        np.testing.assert_array_equal(cuts_off[rows], engine.critical(*own, **settings))
        alone, mine = engine.links(*own, **settings), subsets[links.a] == subset
        np.testing.assert_array_equal(links.b[mine], rows[alone.b])
        for field in ("gap", "x", "components", "largest"):
            np.testing.assert_array_equal(getattr(links, field)[mine], getattr(alone, field))


def test_a_pile_of_ten_billion_pairs_is_refused_and_the_other_calls_answer():
    disks = workloads.pile(250_000)
    with pytest.raises(engine.TooManyPairsError, match="more than 1,000,000 pairs touch"):
        engine.pairs(*disks, limit=1_000_000)
    assert not engine.critical(*disks).any()
    assert 3 <= engine.hops(*disks, [0]).hops.max() + 1 <= 5
    assert len(engine.links(*disks).gap) == 0


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_compiled_code_that_would_run_for_minutes(threads, monkeypatch):
    engine.pairs([0], [0], [1])
    call, running, once = Trees.call, set(threading.enumerate()), threading.Lock()

    def interrupted(trees, point, *arguments):
        if point is engine.analysis.pairing._search and once.acquire(blocking=False):
            _thread.interrupt_main()
        return call(trees, point, *arguments)

    monkeypatch.setattr(Trees, "call", interrupted)
    with pytest.raises(KeyboardInterrupt):
        engine.pairs(*workloads.pile(1_000_000), limit=None, threads=threads)
    assert set(threading.enumerate()) <= running


WITHOUT_NUMBA = """
import sys
import diskgraph_engine as engine

for settings in ({"sphere": "earth"}, {"z": [0, 1, 2], "box": (7, 7, None)}):
    disks = [0, 2, 75], [0, 0, 3], [1.5, 1, 0]
    for call in (engine.components, engine.pairs, engine.links, engine.critical):
        call(*disks, **settings)
    engine.hops(*disks, [0], **settings)
engine.wrapping(*disks, **settings)
print("numba" in sys.modules)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Numba supplies some C functions")
def test_once_compiled_no_call_imports_numba(capsys):
    exec(WITHOUT_NUMBA, {})
    assert subprocess.check_output([sys.executable, "-c", WITHOUT_NUMBA], timeout=200) == b"False\n"
