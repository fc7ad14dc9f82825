"""Pickles one of each thing that a program can keep: python -m tests.compatibility.make_pickles

Run it once at each release. `printed.json` records how each of them printed.
"""

import json
import pickle
from pathlib import Path

import diskgraph
from diskgraph_engine import DiskGraph
from tests.support.servers import RedisServer
from tests.support.workers import ThreadWorker


def answers(tenant):
    yield tenant.insert_many(list("abc"), [0, 4, 99], [0, 0, 0], 1)
    yield tenant.insert("d", 2, 0, 1)
    yield tenant.connected_since("a", "b")
    yield tenant.put("d", 97, 0, 1, expires_in=600)
    yield tenant.put_many(["e", "f"], [6, 50], [0, 0], 1)
    yield tenant.remove_many(["c", "f", "z"])
    yield from (tenant.disk("d"), tenant.component("b"), tenant.nearest(0, 5), tenant.stats())
    yield from (tenant.labels_page(), tenant.within([-5, -5, 9, 5]), tenant.members_page("b"))
    yield from tenant.events()
    try:
        tenant.disk("z")
    except diskgraph.UnknownDiskError as failure:
        yield failure


def results(graph):
    yield graph.insert_many([0, 4, 99, 2], [0, 0, 0, 0], [1, 1, 1, 1])
    yield graph.insert(6, 0, 1)
    yield (step := graph.move(3, 97, 0, 1))
    yield from step
    yield graph.remove(2)
    yield from (graph.component(1), graph.nearest(0, 5))


def main():
    folder = Path(__file__).with_name("released") / diskgraph.__version__
    graph, eager = DiskGraph(gap=0.5), DiskGraph(sphere=1_737_400, eager=True)
    eager.insert_many([179.9, -179.9, 0], [0, 0, 0], [4000, 4000, 1])
    eager.move(2, 180, 0.1, 1000)
    with RedisServer() as server, ThreadWorker(server.url), diskgraph.Client(server.url) as client:
        kept = [*answers(client.tenant("acme")), *results(graph)]
    for name, thing in {"kept": kept, "moved-graph": graph, "moved-eager-graph": eager}.items():
        with (folder / f"{name}.pickle").open("xb") as file:
            pickle.dump(thing, file)
    (folder / "printed.json").write_text(json.dumps(list(map(repr, kept)), indent=0) + "\n")


if __name__ == "__main__":
    main()
