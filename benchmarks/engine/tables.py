"""The tables of the engine's benchmark. Those that are plotted also return their costs."""

import statistics
from collections.abc import Iterable, Iterator

import numpy as np

from benchmarks import workloads
from benchmarks.engine import peers
from benchmarks.engine.trials import (
    Cost,
    engine_trial,
    require_same_components,
    share_in_tree,
    trial,
)
from benchmarks.timing import figure, print_table
from diskgraph_engine import DiskGraph

Costs = dict[str, dict[str, Cost]]
"""By workload, and then by contender or size."""

_VARIANTS = {
    "as made": lambda disks: disks,
    "rotated and moved": workloads.turned,
    "shuffled": workloads.shuffled,
    "backward": workloads.backward,
}


def _times(ratio: float) -> str:
    return f"{figure(ratio)}x"


def against_peers(count: int, chosen: Iterable[str]) -> Costs:
    costs: Costs = {}

    def rows() -> Iterator[list[object]]:
        for name in workloads.ORDINARY:
            disks = workloads.make(name, count)
            ours, graph = engine_trial(disks)
            costs[name], cells = {"diskgraph": ours}, []
            for peer in chosen:
                try:
                    peers.require(peer, disks)
                except peers.Skipped as reason:
                    cells.append(reason)
                    continue
                cost, labels = trial(lambda p=peer, d=disks: peers.PEERS[p](d), count)
                require_same_components(graph, labels, peer)
                costs[name][peer] = cost
                cells.append(f"{cost} ({_times(cost / ours)})")
            yield [name + " (equal radii)" * peers.has_equal_radii(disks), ours, *cells]
        yield ["geometric mean", "", *(_mean_ratio(costs, peer) for peer in chosen)]

    title = f"Against peers: µs per disk at {count:,} disks"
    print_table(title, ["workload", "diskgraph", *chosen], rows())
    return costs


def _mean_ratio(costs: Costs, peer: str) -> str:
    ratios = [row[peer] / row["diskgraph"] for row in costs.values() if peer in row]
    return _times(statistics.geometric_mean(ratios)) if len(ratios) == len(costs) else ""


def modes(count: int) -> None:
    def rows() -> Iterator[list[object]]:
        for name in workloads.ORDINARY | workloads.HARD:
            disks = workloads.make(name, count)
            cost, graph = engine_trial(disks)
            eager_cost, eager = engine_trial(disks, eager=True)
            require_same_components(graph, eager.labels(), "eager=True")
            size, eager_size = graph.nbytes / count, eager.nbytes / count
            yield [name, cost, size, share_in_tree(graph), eager_cost, eager_size]

    header = ["workload", "µs", "bytes", "in the tree", "eager: µs", "eager: bytes"]
    print_table(f"Default and eager: per disk at {count:,} disks", header, rows())


def sphere(count: int) -> None:
    def rows() -> Iterator[list[object]]:
        for name in workloads.ORDINARY:
            disks = workloads.make(name, count)
            # Degrees cannot hold the smallest of sixty scales, so the graphs may differ a little.
            flat, plane = engine_trial(disks)
            curved, globe = engine_trial(workloads.on_sphere(disks), sphere="earth")
            sizes = plane.nbytes / count, globe.nbytes / count
            yield [name, flat, curved, _times(curved / flat), *sizes, share_in_tree(plane)]

    header = ["workload", "plane: µs", "sphere: µs", "ratio", "plane: bytes", "sphere: bytes"]
    title = f"Plane and sphere: per disk at {count:,} disks"
    print_table(title, [*header, "in the tree"], rows())


def single_calls(count: int) -> None:
    disks = np.column_stack(workloads.make("critical", count)).tolist()
    pairs = np.random.default_rng(1).integers(0, count, (count, 2)).tolist()

    def filled(graph: DiskGraph | peers.RtreeGraph) -> DiskGraph | peers.RtreeGraph:
        for x, y, r in disks:
            graph.insert(x, y, r)
        return graph

    insert, ours = trial(lambda: filled(DiskGraph()), count)
    their_insert, theirs = trial(lambda: filled(peers.RtreeGraph()), count)
    require_same_components(ours, theirs.labels(), "rtree")
    query, answers = trial(lambda: [ours.connected(a, b) for a, b in pairs], count)
    their_query, expected = trial(lambda: [theirs.sets.connected(a, b) for a, b in pairs], count)
    if answers != expected:
        raise AssertionError("DisjointSet and the engine answered differently")
    rows = [
        ["`insert`", insert, their_insert, _times(their_insert / insert)],
        ["`connected`", query, their_query, _times(their_query / query)],
    ]
    header = ["call", "diskgraph", "rtree and SciPy's DisjointSet", "ratio"]
    print_table(f"One call from Python: µs, with {count:,} `critical` disks", header, rows)


def growth(title: str, names: Iterable[str], count: int) -> Costs:
    """Ten times the disks should take little more than ten times as long."""
    costs: Costs = {}

    def rows() -> Iterator[list[object]]:
        for name in names:
            cells, inputs = [], [workloads.make(name, size) for size in (count // 10, count)]
            for variant, vary in _VARIANTS.items():
                (few, _), (many, graph) = (engine_trial(vary(disks)) for disks in inputs)
                cells.append(f"{many} ({_times(10 * (many / few))})")
                if variant == "as made":
                    costs[name] = {f"{count // 10:,} disks": few, f"{count:,} disks": many}
                    details = graph.nbytes / count, share_in_tree(graph)
            yield [name, *cells, *details]

    title += f": µs per disk at {count:,} disks (total time against {count // 10:,})"
    print_table(title, ["workload", *_VARIANTS, "bytes", "in the tree"], rows())
    return costs
