"""What groups cost, and how crowds and two awkward questions grow with ten times the disks."""

from collections.abc import Callable

import numpy as np

from benchmarks import workloads
from benchmarks.churn import scenarios
from benchmarks.churn.tables import REPEATS, filled, require_right
from benchmarks.timing import in_turn, print_table, seconds, summarise
from diskgraph_engine import DiskGraph

STEP_ROWS = 4096
QUESTIONS = 200


def _compared(name: str, first: Callable[[], float], second: Callable[[], float]) -> list[object]:
    times = [summarise(runs).scaled(1000) for runs in in_turn(REPEATS, first, second)]
    return [name, *times, times[1].median / times[0].median]


def groups(count: int) -> None:
    disks, rng = workloads.make("critical", count), np.random.default_rng(2)
    sites = rng.permutation(count)[: count // 100]
    moved = scenarios.nudged(disks, sites, rng)
    rows = list(zip(*(column.tolist() for column in (sites, *moved)), strict=True))
    batches = list(zip(*(np.array_split(c, 1 + count // STEP_ROWS) for c in disks), strict=True))

    def timed(kept: bool, method: str, calls: list[tuple]) -> float:
        graph = DiskGraph(groups=kept)
        if method != "insert_many":
            graph.insert_many(*disks)
            graph.move(0, *graph.disk(0))  # the first move takes a pass over all sites
        call = getattr(graph, method)
        taken = seconds(lambda: [(call(*each), kept and graph.changes) for each in calls])
        require_right(graph)
        if kept and len(np.unique(graph.groups())) != graph.component_count:
            raise AssertionError("there is not one group for each component")
        return taken

    def row(name: str, method: str, calls: list[tuple]) -> list[object]:
        return _compared(
            name, lambda: timed(False, method, calls), lambda: timed(True, method, calls)
        )

    print_table(
        f"Groups among {count:,} disks, with the changes read after every call: ms",
        ["change", "groups off", "groups on", "on over off"],
        [
            row("insert all at once", "insert_many", [disks]),
            row(f"insert {STEP_ROWS:,} at a time", "insert_many", batches),
            row(f"a step of {len(sites):,} moves", "move_many", [(sites, *moved)]),
            row(f"{len(sites):,} single moves", "move", rows),
        ],
    )
    graph = filled(disks)
    without = graph.nbytes
    graph.start_groups()
    print(f"\nGroups take {(graph.nbytes - without) / count:.1f} bytes a disk.")


def _sweep(name: str, action: str, count: int) -> float:
    """Have every disk of a crowd report once, or leave."""
    x, y, r = workloads.make(name, count)
    graph, noise = filled((x, y, r)), np.random.default_rng(2).normal(size=(2, count))
    u, v = workloads.make(name, count, 2)[:2] if action == "jump" else (x + noise[0], y + noise[1])

    def sweep() -> None:
        for sites in np.split(np.arange(count), range(STEP_ROWS, count, STEP_ROWS)):
            if action == "leave":
                graph.remove_many(sites)
            else:
                graph.move_many(sites, u[sites], v[sites], r[sites])

    taken = seconds(sweep)
    require_right(graph)
    return taken


def _thin_strip(count: int) -> float:
    x, y = np.random.default_rng(1).random((2, count))
    graph, box = filled((x, y, np.zeros(count))), (0, 0.5, 1, 0.5 + 100 / count)
    if not np.array_equal(graph.within(box), np.flatnonzero((box[1] <= y) & (y <= box[3]))):
        raise AssertionError("`within` is wrong")
    return seconds(lambda: [graph.within(box) for _ in range(QUESTIONS)])


def _nearest_duplicate(count: int) -> float:
    graph = DiskGraph.from_disks(*workloads.make("duplicates", count))
    if graph.nearest(0.7, 0.5).site != 1:
        raise AssertionError("`nearest` is wrong")
    return seconds(lambda: [graph.nearest(0.7, 0.5) for _ in range(QUESTIONS)])


def crowds(count: int) -> None:
    trials = {
        f"{name}: all {action}": lambda n, name=name, action=action: _sweep(name, action, n)
        for name in workloads.CROWDS
        for action in ("drift", "jump", "leave")
    }
    trials[f"`within` a strip of 100 disks, {QUESTIONS} times"] = _thin_strip
    trials[f"`nearest` among duplicates, {QUESTIONS} times"] = _nearest_duplicate
    print_table(
        f"Crowds, in steps of {STEP_ROWS:,}, and two awkward questions: ms",
        ["case", f"{count // 10:,} disks", f"{count:,} disks", "growth"],
        (
            _compared(name, lambda t=trial: t(count // 10), lambda t=trial: t(count))
            for name, trial in trials.items()
        ),
    )
