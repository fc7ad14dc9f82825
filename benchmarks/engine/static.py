"""The tables of `components`, the static pass."""

import functools
from collections.abc import Iterator

import numpy as np

from benchmarks import workloads
from benchmarks.engine import peers
from benchmarks.engine.trials import MAX_RUNS, Cost, engine_trial, require_same_components, trial
from benchmarks.timing import figure, in_turn, print_table, seconds, summarise
from diskgraph_engine import DiskGraph, components

DBSCAN_TARGETS = {"sparse": 3.0, "critical": 3.0, "sorted": 3.0, "dense": 1.2}


def against_peers(count: int) -> None:
    """The peers are handed their points ready made. `dense` has too many pairs for SciPy."""

    def rows() -> Iterator[list[object]]:
        for name, target in DBSCAN_TARGETS.items():
            x, y, r = disks = workloads.make(name, count)
            points = np.column_stack([x, y])
            contenders = {
                "components": functools.partial(components, *disks),
                "one thread": functools.partial(components, *disks, threads=1),
                "dbscan": functools.partial(peers.with_dbscan, points, r[0]),
            }
            if name != "dense":
                contenders["SciPy"] = functools.partial(peers.scipy_labels, points, r[0])
            graph = DiskGraph()
            graph.insert_many(*disks)
            for who, label in contenders.items():
                require_same_components(graph, label(), who)
            timers = (functools.partial(seconds, label) for label in contenders.values())
            ours, alone, *theirs = (
                Cost(summarise(samples).scaled(1e6 / count), MAX_RUNS)
                for samples in in_turn(MAX_RUNS, *timers)
            )
            ratio = f"{figure(min(each / ours for each in theirs))}x"
            yield [name, ours, alone, *[*theirs, "too many pairs"][:2], ratio, f"≥ {target:g}x"]

    header = ["workload", "components", "with one thread", "dbscan", "SciPy"]
    header += ["the faster, over ours", "target"]
    print_table(f"`components` and its peers: µs per disk at {count:,} disks", header, rows())


def against_insertion(count: int) -> None:
    """Near misses come in the order that suits insertion best. `components` has no order."""

    def cells(disks: workloads.Disks, sphere: str | None) -> list[object]:
        inserting, graph = engine_trial(disks, sphere=sphere)
        ours, labels = trial(lambda: components(*disks, sphere=sphere), count)
        require_same_components(graph, labels, "components")
        return [ours, f"{inserting} ({figure(inserting / ours)}x)"]

    def rows() -> Iterator[list[object]]:
        for name in workloads.ORDINARY | workloads.HARD | workloads.NEAR_MISSES:
            disks = workloads.make(name, count)
            if name in workloads.ORDINARY:
                variant, other = "on the sphere", cells(workloads.on_sphere(disks), "earth")
            else:
                variant, other = "rotated and moved", cells(workloads.turned(disks), None)
            yield [name, *cells(disks, None), variant, *other]

    header = ["workload", "components", "insert_many", "variant", "components", "insert_many"]
    print_table(f"`components` and insertion: µs per disk at {count:,} disks", header, rows())
