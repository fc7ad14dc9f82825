"""FOR THE ENGINE'S OWNER: this fails. Fix the whole kind, fold it into your sphere tests."""

import json
from pathlib import Path

from diskgraph_engine import DiskGraph


def test_a_cap_over_the_whole_sphere_joins_everything():
    known = Path(__file__).parents[1] / "faults/released/format-1/expected.json"
    graph = DiskGraph(sphere="moon", gap=25)
    graph.insert_many(*json.loads(known.read_text())["geometry"])
    graph.insert(0, 0, 3e7)
    assert graph.component_count == 1
