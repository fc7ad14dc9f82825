"""The tables of the churn benchmark. Every graph is checked against a fresh pass afterwards."""

import functools
from collections.abc import Iterator
from types import ModuleType

import incdbscan
import incdbscan_rs
import numpy as np

from benchmarks import workloads
from benchmarks.churn import scenarios
from benchmarks.churn.scenarios import Change, Scenario
from benchmarks.engine import peers
from benchmarks.timing import Summary, figure, in_turn, print_table, seconds, summarise
from benchmarks.workloads import Disks
from diskgraph_engine import DiskGraph, components

REPEATS = 3


def filled(disks: Disks) -> DiskGraph:
    graph = DiskGraph()
    graph.insert_many(*disks)
    return graph


def require_right(graph: DiskGraph, labels: np.ndarray | None = None) -> None:
    """Compare a graph with a peer's labels of its live disks, or with those of a static pass."""
    live = graph.sites()
    if labels is None:
        labels = components(graph.x[live], graph.y[live], graph.r[live])
    _, oldest, inverse = np.unique(labels, return_index=True, return_inverse=True)
    if not np.array_equal(graph.labels()[live], live[oldest[inverse]]):
        raise AssertionError("the components are wrong after a change")


def _insertion_and_change(disks: Disks, change: Change) -> tuple[float, float]:
    graph = DiskGraph()
    times = seconds(lambda: graph.insert_many(*disks)), seconds(lambda: change(graph))
    require_right(graph)
    return times


@functools.cache
def _critical_seconds(count: int) -> float:
    disks = workloads.make("critical", count)
    return summarise([seconds(lambda: filled(disks)) for _ in range(REPEATS)]).median


def _rebuild_seconds(count: int, insertions: tuple[float, ...]) -> float:
    """A rebuild inserts the same disks, or as many `critical` ones if that takes longer."""
    return max(summarise(insertions).median, _critical_seconds(count))


def _single_changes(disks: Disks, calls: int) -> Iterator[Change]:
    rng = np.random.default_rng(2)
    orders = rng.permutation(len(disks[0]))[:calls], np.arange(calls)
    for sites in map(np.ndarray.tolist, orders):
        yield lambda graph, sites=sites: [graph.remove(site) for site in sites]
    for sites in orders:
        columns = (column.tolist() for column in (sites, *scenarios.nudged(disks, sites, rng)))
        rows = list(zip(*columns, strict=True))
        yield lambda graph, rows=rows: [graph.move(*row) for row in rows]


def single_calls(count: int) -> None:
    calls = count // 100

    def rows() -> Iterator[list[object]]:
        for name in [*workloads.ORDINARY, "duplicates"]:
            disks = workloads.make(name, count)
            runs = [_insertion_and_change(disks, each) for each in _single_changes(disks, calls)]
            insertions, changes = zip(*runs, strict=True)
            rebuild, means = _rebuild_seconds(count, insertions), np.divide(changes, calls)
            yield [name, rebuild, *(f"{figure(t * 1e6)} ({figure(rebuild / t)})" for t in means)]

    header = ["remove at random", "remove oldest", "move at random", "move oldest"]
    title = f"One call among {count:,} disks: mean µs of {calls:,} (calls to a rebuild)"
    print_table(title, ["workload", "rebuild, s", *header], rows())


def _deleting_from_peer(package: ModuleType, disks: Disks, sites: list[int]) -> tuple[float, int]:
    """Return the time that a peer takes, and how many components it has afterwards."""
    points = np.column_stack(disks[:2])
    peer = package.IncrementalDBSCAN(eps=2 * disks[2][0], min_pts=1)
    peer.insert(points)
    rows = [points[site : site + 1] for site in sites]
    taken = seconds(lambda: [peer.delete(row) for row in rows])
    return taken, len(np.unique(peer.get_cluster_labels(np.delete(points, sites, axis=0))))


def against_incremental_dbscan(count: int) -> None:
    sites = np.random.default_rng(2).permutation(count)[: count // 20].tolist()

    def row(name: str, repeats: int) -> list[object]:
        disks = workloads.make(name, count)

        def ours() -> tuple[float, int]:
            graph = filled(disks)
            taken = seconds(lambda: [graph.remove(site) for site in sites])
            require_right(graph)
            return taken, graph.component_count

        runs = in_turn(repeats, ours, lambda: _deleting_from_peer(incdbscan_rs, disks, sites))
        runs.append((_deleting_from_peer(incdbscan, disks, sites),))
        times = [summarise([taken for taken, _ in own]).scaled(1e6 / len(sites)) for own in runs]
        cells = (f"{time} ({own[0][1]:,})" for time, own in zip(times, runs, strict=True))
        return [name, *cells, min(time.median for time in times[1:]) / times[0].median]

    header = ["workload", "diskgraph", "incdbscan-rs", "incdbscan", "the faster, over ours"]
    title = f"One removal among {count:,} disks: mean µs of {len(sites):,} (components left)"
    # A run on `sparse` takes milliseconds, so it needs more of them.
    print_table(title, header, map(row, ("sparse", "critical"), (25, 5)))


def _repeated(scenario: Scenario, repeats: int) -> tuple[float, Summary]:
    runs = [_insertion_and_change(scenario.disks, scenario.change) for _ in range(repeats)]
    insertions, changes = zip(*runs, strict=True)
    return _rebuild_seconds(len(scenario.disks[0]), insertions), summarise(changes)


def large_steps(count: int) -> None:
    def rows() -> Iterator[list[object]]:
        for name, make in scenarios.LARGE_STEPS.items():
            rebuild, step = _repeated(make(count), REPEATS)
            yield [name, step, rebuild, step.median / rebuild]

    header = ["step", "s", "rebuild, s", "rebuilds"]
    print_table(f"One large step among {count:,} disks", header, rows())


def attacks(count: int) -> None:
    def rows() -> Iterator[list[object]]:
        for name, make in scenarios.ATTACKS.items():
            few, many = (_repeated(s, 1)[1].median * 1e6 / s.steps for s in map(make, sizes))
            yield [name, few, many, many / few]

    sizes = count // 10, count
    header = ["steps", *(f"{size:,} disks" for size in sizes), "ratio"]
    print_table("Hard churn: mean µs of a step", header, rows())


def fleet(count: int) -> None:
    def row(name: str, radii: float) -> list[object]:
        rng, disks = np.random.default_rng(2), workloads.make(name, count)
        graph, labels = filled(disks), []

        def ours() -> float:
            sites = rng.choice(count, count // 100, replace=False)
            moved = scenarios.nudged(disks, sites, rng, radii)
            disks[0][sites], disks[1][sites], _ = moved
            return seconds(lambda: graph.move_many(sites, *moved))

        runs = in_turn(5, ours, lambda: seconds(lambda: labels.append(peers.with_scipy(disks))))
        require_right(graph, labels[-1])
        step, static = (summarise(times).scaled(1e3) for times in runs)
        return [name, radii, step, static, static.median / step.median]

    rows = (row(name, radii) for name in ("sparse", "critical") for radii in (0.1, 0.5))
    header = ["workload", "radii moved", "diskgraph", "SciPy", "ratio"]
    print_table(f"A fleet of {count:,}, of which 1% moves in each step: ms a step", header, rows)


def sliding_window(window: int) -> None:
    """A hundred windows' worth of `critical` disks pass through, with `compact` after each."""
    rng, graph, batch = (
        np.random.default_rng(2),
        filled(workloads.make("critical", window)),
        window // 100,
    )
    radii, times, sizes = np.full(batch, graph.r[0]), [], []

    def pass_one_window() -> None:
        for start in range(0, window, batch):
            graph.insert_many(*rng.random((2, batch)), radii)
            graph.remove_many(np.arange(start, start + batch))
        sizes.append(graph.nbytes / window)
        graph.compact()

    for _ in range(100):
        times.append(seconds(pass_one_window) * 1e6 / window)
    require_right(graph)
    rows = (
        [f"{start + 1} to {start + 10}", summarise(times[start:][:10]), max(sizes[start:][:10])]
        for start in (0, 45, 90)
    )
    title = f"A window of {window:,} sliding through {100 * window:,} disks"
    print_table(title, ["windows", "µs a disk, in and out", "most bytes a live disk"], rows)
