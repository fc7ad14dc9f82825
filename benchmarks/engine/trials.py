"""Timing one way to label one set of disks."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from benchmarks.timing import Summary, figure, seconds, summarise
from benchmarks.workloads import Disks
from diskgraph_engine import DiskGraph

BATCH = 10_000
MAX_RUNS = 5
ENOUGH_SECONDS = 3.0

Result = TypeVar("Result")


class Cost(NamedTuple):
    """Microseconds per disk or call."""

    summary: Summary
    runs: int

    def __truediv__(self, other: "Cost") -> float:
        return self.summary.median / other.summary.median

    def __str__(self) -> str:
        return str(self.summary) if self.runs > 1 else figure(self.summary.median)


def trial(action: Callable[[], Result], count: int) -> tuple[Cost, Result]:
    """Repeat an action on `count` things, and return its cost and its last result."""
    samples, results = [], []
    while len(samples) < MAX_RUNS and sum(samples) < ENOUGH_SECONDS:
        results.clear()
        samples.append(seconds(lambda: results.append(action())))
    return Cost(summarise(samples).scaled(1e6 / count), len(samples)), results[0]


def engine_trial(disks: Disks, **settings: object) -> tuple[Cost, DiskGraph]:
    """Time the insertions, and reading the labels, which the peers do as well."""

    def build() -> DiskGraph:
        graph = DiskGraph(**settings)
        for start in range(0, len(disks[0]), BATCH):
            graph.insert_many(*(column[start : start + BATCH] for column in disks))
        graph.labels()
        return graph

    return trial(build, len(disks[0]))


def require_same_components(graph: DiskGraph, labels: np.ndarray, who: str) -> None:
    _, oldest, inverse = np.unique(labels, return_index=True, return_inverse=True)
    if not np.array_equal(graph.labels(), oldest[inverse]):
        raise AssertionError(f"{who} and the engine found different components")


def share_in_tree(graph: DiskGraph) -> str:
    """Return the share of disks whose component has a leaf in the component tree."""
    records = graph._buffers.engine.index.sets.records
    fields = np.ctypeslib.as_array(records.items, (records.length,))
    return f"{fields['size'][fields['leaf'] >= 0].sum() / len(graph):.0%}"
