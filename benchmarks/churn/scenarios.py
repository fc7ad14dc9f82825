"""Graphs, and changes to them: ordinary ones, and ones made to attack the search for splits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks import workloads
from benchmarks.workloads import Disks
from diskgraph_engine import DiskGraph

Change = Callable[[DiskGraph], object]


class Scenario(NamedTuple):
    """Disks to insert, and what is then done to their graph in so many steps."""

    disks: Disks
    change: Change
    steps: int = 1


def nudged(disks: Disks, sites: np.ndarray, rng: np.random.Generator, radii: float = 0.5) -> Disks:
    """Return these disks, each moved by so many of its radii in a random direction."""
    x, y, r = (column[sites] for column in disks)
    offset = r * radii * np.exp(2j * np.pi * rng.random(len(sites)))
    return x + offset.real, y + offset.imag, r


def _circle(n: int) -> Disks:
    """A closed chain, in random order."""
    place = np.exp(2j * np.pi * np.random.default_rng(1).permutation(n) / n)
    return place.real.copy(), place.imag.copy(), np.full(n, 1.2 * np.pi / n)


def _removing(disks: Disks, sites: np.ndarray | list[int]) -> Scenario:
    return Scenario(disks, lambda graph: graph.remove_many(sites))


def _moving_all(disks: Disks, to: Disks) -> Scenario:
    sites = np.arange(len(disks[0]))
    return Scenario(disks, lambda graph: graph.move_many(sites, *to))


def _share_removed(name: str, share: float) -> Callable[[int], Scenario]:
    def scenario(n: int) -> Scenario:
        sites = np.random.default_rng(2).permutation(n)[: int(n * share)]
        return _removing(workloads.make(name, n), sites)

    return scenario


def _all_nudged(n: int) -> Scenario:
    disks = workloads.make("critical", n)
    return _moving_all(disks, nudged(disks, np.arange(n), np.random.default_rng(2)))


def _all_shuffled(n: int) -> Scenario:
    return _moving_all(workloads.make("critical", n), workloads.make("critical", n, seed=2))


def _cover_removed(n: int) -> Scenario:
    return _removing(workloads.join(([0.5], 0.5, 1.0), workloads.make("critical", n - 1)), [0])


def _ring_cut(n: int) -> Scenario:
    x, _, _ = disks = _circle(n)
    return _removing(disks, [int(x.argmin()), int(x.argmax())])


def _two_crowds(n: int) -> Disks:
    """Two crowds of near duplicates, none covered, and first the disk that joins them."""
    x, y = np.random.default_rng(1).random((2, n - 1)) / 100
    return workloads.join(([1.5], 0.0, 1.0), (x + 3 * (np.arange(n - 1) % 2), y, 1.0))


LARGE_STEPS: dict[str, Callable[[int], Scenario]] = {
    "a quarter of `critical` removed": _share_removed("critical", 0.25),
    "a tenth of `critical` removed": _share_removed("critical", 0.1),
    "a quarter of `dense` removed": _share_removed("dense", 0.25),
    "a quarter of `multiscale` removed": _share_removed("multiscale", 0.25),
    "every disk of `critical` moved a little": _all_nudged,
    "every disk of `critical` moved anywhere": _all_shuffled,
    "a cover over `critical` removed": _cover_removed,
    "a ring cut in two": _ring_cut,
    "the bridge between two crowds removed": lambda n: _removing(_two_crowds(n), [0]),
}


def _oldest_first(disks: Disks) -> Scenario:
    count = len(disks[0]) // 2
    return Scenario(disks, lambda graph: [graph.remove(site) for site in range(count)], count)


def _back_and_forth(
    disks: Disks, site: int, away: tuple[float, float, float], trips: int
) -> Scenario:
    home = tuple(float(column[site]) for column in disks)

    def change(graph: DiskGraph) -> None:
        for _ in range(trips):
            graph.move(site, *away)
            graph.move(site, *home)

    return Scenario(disks, change, 2 * trips)


def _chain(n: int) -> Disks:
    return np.arange(n, dtype=float), np.zeros(n), np.full(n, 0.5)


def _speck_on_a_pile(n: int) -> Scenario:
    disks = workloads.join((np.zeros(n - 1), 0.0, 1.0), ([1.5], 0.0, 1.0))
    return _back_and_forth(disks, n - 1, (9.0, 0.0, 1.0), 1000)


def _drifting_cover(n: int) -> Scenario:
    disks = workloads.join(workloads.make("sparse", n - 1), ([0.5], 0.5, 0.3))
    return _back_and_forth(disks, n - 1, (0.5001, 0.5, 0.3), 50)


def _oldest_visits_the_young(n: int) -> Scenario:
    """The name of a large component keeps passing to a site that is far up the list."""
    half = n // 2
    x, y, r = workloads.make("sparse", half)
    disks = workloads.join(([-1.0], 9.0, 0.5), (x, y, r), (np.arange(n - half - 1), 9.0, 0.5))
    return _back_and_forth(disks, 0, (-9.0, 9.0, 0.5), 100)


ATTACKS: dict[str, Callable[[int], Scenario]] = {
    "concentric disks, removed from the largest down": lambda n: _oldest_first(
        (np.zeros(n), np.zeros(n), np.arange(n, 0, -1.0))
    ),
    "two crowds of near duplicates, removed oldest first": lambda n: _oldest_first(
        tuple(column[1:] for column in _two_crowds(n))
    ),
    "a chain, removed from one end": lambda n: _oldest_first(_chain(n)),
    "a disk leaves and rejoins a pile of duplicates": _speck_on_a_pile,
    "a disk over a quarter of `sparse` drifts": _drifting_cover,
    "the oldest disk leaves and rejoins a young chain": _oldest_visits_the_young,
    "a chain is cut and mended in the middle": lambda n: _back_and_forth(
        _chain(n), n // 2, (0.0, 9.0, 0.5), 2
    ),
}
