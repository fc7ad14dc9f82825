"""`within`: the disks that meet a box."""

import numpy as np
import pytest

from diskgraph_engine import DiskGraph
from tests.engine import cases
from tests.oracle import great_circle, touch_exactly


@pytest.mark.parametrize("name", ["ties", "duplicates", "collinear", "far out", "all scales"])
def test_in_the_plane_it_is_exact(name):
    rng, graph, (x, y, r) = np.random.default_rng(1), DiskGraph(gap=1), cases.planar(name, 200)
    graph.insert_many(x, y, r)
    for _ in range(10):
        (west, east), (south, north) = np.sort(rng.choice(x, 2)), np.sort(rng.choice(y, 2))
        closest = zip(x.clip(west, east), y.clip(south, north), 0 * r, strict=True)
        meets = list(map(touch_exactly, zip(x, y, r, strict=True), closest))
        assert graph.within((west, south, east, north)).tolist() == np.flatnonzero(meets).tolist()


@pytest.mark.parametrize(
    "box",
    [
        (10, 20, 60, 50),
        (170, -30, -170, 30),
        (-180, 70, 180, 90),
        (-100, -80, 120, -75),
        (5, 5, 5, 5),
    ],
)
def test_on_the_sphere_it_agrees_with_points_along_the_sides(box):
    graph, (x, y, r) = DiskGraph(sphere="earth"), cases.spherical("vast_caps", 300)
    graph.insert_many(x, y, r := r * np.where(r < 1e6, 8, 0.2))
    west, south, east, north = box
    east += 360 * (east < west)
    along, up = np.linspace(west, east, 2000), np.linspace(south, north, 2000)
    sides = (
        np.r_[along, along, 0 * up + west, 0 * up + east],
        np.r_[0 * up + south, 0 * up + north, up, up],
    )
    apart = np.array(
        [great_circle(*centre, *sides, "earth").min() for centre in zip(x, y, strict=True)]
    )
    inside = ((x - west) % 360 <= east - west) & (south <= y) & (y <= north)
    found = set(graph.within(box).tolist())
    assert found
    assert set(np.flatnonzero(inside | (apart <= r))) <= found
    assert found <= set(np.flatnonzero(inside | (apart <= r + 5000)))


def test_the_limit_keeps_the_oldest():
    graph = DiskGraph()
    graph.insert_many(np.arange(100)[::-1], np.zeros(100), np.zeros(100))
    graph.remove(1)
    assert graph.within((-np.inf, -np.inf, np.inf, np.inf), limit=3).tolist() == [0, 2, 3]


@pytest.mark.parametrize(
    "box", [(1, 0, 0, 1), (0, 1, 1, 0), (0, 0, 1), (0, 0, 1, np.nan), "abcd", None]
)
def test_a_bad_box_is_refused(box):
    with pytest.raises(ValueError, match="bounds must be"):
        DiskGraph().within(box)
