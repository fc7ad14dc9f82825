import numpy as np
import pytest

from diskgraph_engine import DiskGraph

BATCH = 50_000


@pytest.mark.parametrize("keeps_views", [False, True])
def test_large_columns_keep_their_values_as_they_grow(keeps_views):
    graph, views, x = DiskGraph(), [], np.arange(6.0 * BATCH)
    for start in range(0, len(x), BATCH):
        rows = x[start : start + BATCH]
        graph.insert_many(rows, -rows, np.ones(BATCH))
        if keeps_views:
            views.append(graph.x)
    graph.move(0, -9.0, 9.0, 1.0)
    for view in views:
        np.testing.assert_array_equal(view, x[: len(view)])
    x[0] = -9.0
    np.testing.assert_array_equal([graph.x, graph.y], [x, -x])
    assert graph.component_count == 2
