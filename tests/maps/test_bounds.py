"""The engine widens bounds disk by disk, and a table's are worked out on whole columns.

The second form spares summaries and plots from loading Numba and building a graph. They must agree.
"""

import numpy as np
import pytest

from diskgraph_engine import DiskGraph
from diskgraph_maps.bounds import component_bounds
from diskgraph_maps.scene import Scene


@pytest.mark.parametrize("sphere", [None, 180 / np.pi])
def test_a_table_and_a_graph_give_the_same_bounds(sphere):
    rng = np.random.default_rng(5)
    xs, ys = rng.uniform(-180, 180, 400), np.degrees(np.arcsin(rng.uniform(-1, 1, 400)))
    xs[:3], ys[:3], rs = (179.5, 20, -60), (0, 89.5, -88), rng.uniform(1, 4, 400)
    graph = DiskGraph(sphere=sphere)
    graph.insert_many(xs, ys, rs)
    names, numbers = np.unique(graph.labels(), return_inverse=True)
    bounds = component_bounds(Scene(xs, ys, rs, numbers, list(map(str, names)), sphere)).T
    assert np.allclose(bounds, [graph.component(name).bounds for name in names])
    assert sphere is None or (bounds[0, 0] > bounds[0, 2] and bounds[1, 3] == 90)
