"""The questions a graph answers, each against brute force."""

import numpy as np
import pytest

from diskgraph_engine import DiskGraph
from tests.engine import cases
from tests.oracle import all_pairs, great_circle, neighbours

COUNT = 400
KINDS = {
    "ties": (cases.planar("ties", COUNT), {}),
    "eager": (cases.planar("ties", COUNT), {"eager": True}),
    "duplicates": (cases.planar("duplicates", COUNT), {"gap": 0.5}),
    "globe": (cases.spherical("globe", COUNT), {"sphere": "earth"}),
    "antimeridian": (cases.spherical("antimeridian", COUNT), {"sphere": "earth", "gap": 50}),
}


@pytest.fixture(params=KINDS, scope="module")
def graph(request):
    disks, settings = KINDS[request.param]
    graph = DiskGraph(**settings)
    graph.insert_many(*disks)
    return graph


@pytest.fixture(scope="module")
def past(graph):
    """Row t holds the labels just after site t arrived, and unique negative numbers beyond it."""
    answer = all_pairs(graph.x, graph.y, graph.r, gap=graph.gap, sphere=graph.sphere)
    absorbed = {merge.site: merge.absorbed for merge in answer.merges}
    labels, rows = -1 - np.arange(COUNT), []
    for site, component in enumerate(answer.joined):
        labels[site] = component
        labels[np.isin(labels, absorbed.get(site, []))] = component
        rows.append(labels.copy())
    return np.array(rows)


def queries(graph):
    columns = graph.x, graph.y, graph.r * 2
    return zip(
        *(np.random.default_rng(i).choice(c, 100) for i, c in enumerate(columns)), strict=True
    )


def test_probe_names_what_a_disk_would_join_and_changes_nothing(graph, past):
    for disk in queries(graph):
        hits = neighbours(disk, graph.x, graph.y, graph.r, gap=graph.gap, sphere=graph.sphere)
        assert graph.probe(*disk) == np.unique(past[-1][hits]).tolist()
    assert graph.labels().tolist() == past[-1].tolist()


def test_nearest_is_the_oldest_disk_with_the_closest_boundary(graph, past):
    for x, y, _ in queries(graph):
        if graph.sphere:
            apart = great_circle(x, y, graph.x, graph.y, graph.sphere) - graph.r
        else:
            apart = np.sqrt((graph.x - x) ** 2 + (graph.y - y) ** 2) - graph.r
        site = apart.argmin()
        assert graph.nearest(x, y) == (site, pytest.approx(apart[site], abs=1e-6), past[-1][site])


def test_connected_and_since_when(graph, past):
    a = np.random.default_rng(1).integers(0, COUNT, 600)
    b = np.r_[
        a[:20], a[20:200][::-1], [np.flatnonzero(past[-1] == past[-1][s])[-1] for s in a[200:]]
    ]
    together = (past[:, a] == past[:, b]) & (past[:, a] >= 0)
    assert graph.connected_many(a, b).tolist() == together[-1].tolist()
    for first, second, times in zip(a, b, together.T, strict=True):
        assert graph.connected(first, second) == times[-1]
        assert graph.connected_since(first, second) == (times.argmax() if times[-1] else None)


def test_labels_of_the_past_in_any_order_and_in_pages(graph, past):
    for count in np.random.default_rng(1).permutation(COUNT)[:80] + 1:
        assert graph.labels(as_of=count).tolist() == past[count - 1, :count].tolist()
        assert graph.labels(50, 90, as_of=count).tolist() == past[count - 1, :count][50:90].tolist()


def test_members_and_sizes(graph, past):
    for site in range(0, COUNT, 7):
        expected = np.flatnonzero(past[-1] == past[-1][site]).tolist()
        assert sorted(graph.members(site)) == expected
        assert graph.component(site)[:2] == (expected[0], len(expected))


def test_largest_components_go_by_size_and_then_age(graph, past):
    names, sizes = np.unique(past[-1], return_counts=True)
    ranked = sorted(zip(names, sizes, strict=True), key=lambda pair: (-pair[1], pair[0]))
    for k in (0, 1, 10, COUNT + 1):
        assert [component[:2] for component in graph.largest_components(k)] == ranked[:k]
    assert graph.largest == sizes.max()


def test_a_place_in_a_member_list_outlives_merges():
    disks, graph = cases.planar("ties", 2000), DiskGraph()
    graph.insert_many(*cases.rows(disks, 0, 1200))
    before = graph.members(graph.largest_components(1)[0].id).tolist()
    graph.insert_many(*cases.rows(disks, 1200))
    assert graph.component(before[0]).size > len(before)
    assert graph.members(before[3], len(before) - 3).tolist() == before[3:]


def test_bounds_in_the_plane_cover_whole_disks():
    graph = DiskGraph()
    graph.insert_many(*cases.planar("ties", COUNT))
    for component in graph.largest_components(30):
        x, y, r = (column[graph.members(component.id)] for column in (graph.x, graph.y, graph.r))
        assert component.bounds == ((x - r).min(), (y - r).min(), (x + r).max(), (y + r).max())


@pytest.mark.parametrize(
    ("caps", "bounds"),
    [
        ([(179.5, 0, 1), (-179.5, 0, 1)], (178.5, -1, -178.5, 1)),
        ([(350, 0, 1)], (-11, -1, -9, 1)),
        ([(20, 89, 2)], (-180, 87, 180, 90)),
        ([(0, 45, 30)], (-45, 15, 45, 75)),
        ([(0, 0, 70), (120, 0, 70), (240, 0, 70)], (-180, -70, 180, 70)),
    ],
)
def test_bounds_on_the_sphere_are_a_geojson_bbox(caps, bounds):
    graph = DiskGraph(sphere=180 / np.pi)
    graph.insert_many(*np.transpose(caps))
    assert graph.component(0).bounds == pytest.approx(bounds)


@pytest.mark.parametrize("apart", [0.01, 100, 1e5, 1e7, 2.0015e7])
def test_the_sphere_is_right_to_a_millimetre(apart):
    rng = np.random.default_rng(1)
    for x, y, _ in zip(*cases.globe(rng, 50), strict=True):
        latitude = y + np.degrees(apart / cases.EARTH)
        u, v = (x + 180, 180 - latitude) if latitude > 90 else (x, latitude)
        graph, share = DiskGraph(sphere="earth"), rng.uniform(0.2, 0.8)
        graph.insert(x, y, apart * share)
        assert graph.probe(u, v, apart * (1 - share) + 1e-3) == [0]
        assert graph.probe(u, v, apart * (1 - share) - 1e-3) == []


@pytest.mark.parametrize("seed", range(3))
def test_the_nearest_of_many_twins_is_the_oldest(seed):
    """Some piles are only a rounding error apart, and so share boxes."""
    rng = np.random.default_rng(seed)
    x = rng.choice([1.0, np.nextafter(1.0, 2), np.nextafter(1.0, 0), 5.0], 3000)
    graph = DiskGraph.from_disks(x, np.zeros(3000), np.full(3000, 0.25))
    for query in (0.0, 0.9, 1.1, 2.0, 3.5, 9.0) * 5:
        found, live = graph.nearest(query, 0), graph.sites()
        assert found.distance == pytest.approx(abs(x - query).min() - 0.25, abs=1e-14)
        assert found.site == live[x[live] == x[found.site]][0]
        graph.remove(found.site)
