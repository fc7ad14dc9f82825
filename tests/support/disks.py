"""Seeded disks, and the comparison of a tenant with the all-pairs search."""

from typing import NamedTuple

import numpy as np

from diskgraph import Event
from tests.oracle import all_pairs


class Disks(NamedTuple):
    ids: list
    xs: np.ndarray
    ys: np.ndarray
    rs: np.ndarray

    def part(self, start, stop=None):
        return Disks(*(column[start:stop] for column in self))

    def chunks(self, size):
        return [self.part(start, start + size) for start in range(0, len(self.ids), size)]

    def rows(self):
        return [list(row) for row in zip(self.ids, *(c.tolist() for c in self[1:]), strict=True)]


def scatter(count, seed=1):
    """Near the percolation threshold, where merges are many."""
    rng = np.random.default_rng(seed)
    xs, ys = rng.random((2, count)) * count**0.5
    return Disks([f"d{i}" for i in range(count)], xs, ys, rng.uniform(0.3, 0.85, count))


def expected(disks, **settings):
    """The labels and the events."""
    ids, answer = disks.ids, all_pairs(*disks[1:], **settings)
    events = [
        Event(seq, ids[site], ids[component], [ids[name] for name in absorbed], size)
        for seq, (site, component, absorbed, size) in enumerate(answer.merges, 1)
    ]
    return [(ids[site], ids[label]) for site, label in enumerate(answer.labels)], events


def assert_holds(tenant, disks, **settings):
    labels, events = expected(disks, **settings)
    assert list(tenant.labels()) == labels
    assert list(tenant.events()) == events


def submit(tenant, disks, size):
    """Queue the disks as jobs of `size`, and return their handles."""
    with tenant.batch() as batch:
        return [batch.insert_many(*chunk) for chunk in disks.chunks(size)]


def assert_each_ran_once(jobs, disks):
    """A job that ran twice would say that its disks were repeats."""
    assert sum(job.result().added for job in jobs) == len(disks.ids)
