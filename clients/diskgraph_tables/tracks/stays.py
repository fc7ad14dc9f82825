"""Stays and meetings, as arrays. Their times are the numbers of steps."""

from typing import NamedTuple

import numpy as np

from diskgraph_tables.arrays import Indices
from diskgraph_tables.tracks.steps import run_starts, stable_order


class Stays(NamedTuple):
    """Each id in a group, from one step until another. By start, and then oldest disk first."""

    ids: Indices
    groups: Indices
    starts: Indices
    ends: Indices


class Sizes(NamedTuple):
    """A group's size from a step on, for each step that changes it. By group, and then by step."""

    groups: Indices
    steps: Indices
    sizes: Indices


class Meetings(NamedTuple):
    """The unbroken times in which groups were large enough, with their peak sizes."""

    groups: Indices
    starts: Indices
    ends: Indices
    sizes: Indices

    def only(self, rows: Indices) -> "Meetings":
        return Meetings(*(column[rows] for column in self))


def stays_of(steps: Indices, disks: Indices, groups: Indices, ids: Indices, never: int) -> Stays:
    """Return the stays for changes in order: each a step, a disk, and its new group or 0."""
    order = stable_order(disks)
    ends = np.empty_like(steps)
    ends[order] = np.where(np.roll(run_starts(disks[order]), -1), never, np.roll(steps[order], -1))
    rows = np.flatnonzero(groups)
    return Stays(ids[disks[rows]], groups[rows], steps[rows], ends[rows])


def _keys(groups: Indices, steps: Indices) -> Indices:
    return groups << 32 | steps


def sizes_of(stays: Stays) -> Sizes:
    comings, goings = (np.sort(_keys(stays.groups, each)) for each in (stays.starts, stays.ends))
    keys = np.sort(np.concatenate([comings, goings]), kind="stable")
    keys = keys[run_starts(keys)]
    sizes = np.searchsorted(comings, keys, "right") - np.searchsorted(goings, keys, "right")
    return Sizes(keys >> 32, keys & 2**32 - 1, sizes)


def meetings_of(stays: Stays, min_size: int) -> Meetings:
    """Return the meetings by group, and then by start."""
    groups, steps, sizes = sizes_of(stays)
    # Each group ends with the size 0, so no run of large sizes goes on into the next.
    edges = np.flatnonzero(np.diff(sizes >= min_size, prepend=False))
    firsts, afters = edges[::2], edges[1::2]
    peaks = np.maximum.reduceat(sizes, edges)[::2] if len(edges) else edges
    return Meetings(groups[firsts], steps[firsts], steps[afters], peaks)


def members_of(meetings: Meetings, stays: Stays) -> tuple[Indices, Indices]:
    """Return a meeting and an id for each who took part in one, in the order that they came.

    The meetings must be in the order of `meetings_of`.
    """
    first = np.searchsorted(
        _keys(meetings.groups, meetings.ends), _keys(stays.groups, stays.starts), "right"
    )
    after = np.searchsorted(
        _keys(meetings.groups, meetings.starts), _keys(stays.groups, stays.ends)
    )
    counts = after - first
    numbers = np.arange(counts.sum()) + np.repeat(after - np.cumsum(counts), counts)
    ids = np.repeat(stays.ids, counts)
    distinct = np.sort(np.unique(_keys(numbers, ids), return_index=True)[1])
    return numbers[distinct], ids[distinct]
