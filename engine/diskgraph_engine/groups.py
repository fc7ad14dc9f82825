"""Groups: numbers that stay with the bulk of a component. `sets.numbering` has the rule."""

import ctypes
import operator
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

import diskgraph_engine.kernels as kernels
from diskgraph_engine.compiler.arrays import Ints
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.connectivity.buffers import Buffers, release_vectors
from diskgraph_engine.queries import GraphQueries
from diskgraph_engine.results import Changes
from diskgraph_engine.sets.numbering import NO_GROUP, Groups
from diskgraph_engine.validation import checked_sites

_LAST_GROUP = 2**62
_NOTHING = np.frombuffer(b"", np.int64)
_NO_CHANGES = Changes(_NOTHING, _NOTHING, _NOTHING)


class GraphGroups(GraphQueries):
    """The part of `DiskGraph` that tells of groups."""

    __slots__ = ()

    @property
    def has_groups(self) -> bool:
        """Whether the graph keeps groups: it was made with `groups=True`, or `start_groups` ran."""
        with self._lock:
            return bool(self._settled().groups.kept)

    @property
    def last_group(self) -> int:
        """The highest number that a group has ever had, or 0. The next new group gets one more."""
        with self._lock:
            return self._settled().groups.last

    @property
    def changes(self) -> Changes:
        """The sites whose group the last changing call changed, and their groups before and after.

        Raises ValueError if the graph has no groups.

        >>> graph = DiskGraph(groups=True)
        >>> _ = graph.insert_many([0, 2, 4], [0, 0, 0], [1, 1, 1]), graph.move(0, -9, 0, 1)
        >>> graph.changes
        Changes(sites=array([0]), before=array([1]), after=array([2]))
        """
        with self._lock:
            buffers = self._with_groups()
            count = buffers.groups.change_count
            if count == 0:
                return _NO_CHANGES
            table = np.empty(3 * count, np.int64)
            kernels.write_changes.run(buffers.address, table)
        return Changes(table[:count], table[count : 2 * count], table[2 * count :])

    def group(self, site: int) -> int:
        """Return the group of a site: a number that stays with the bulk of its component.

        Raises IndexError if the site is unknown or was removed, and ValueError without groups.
        """
        with self._lock:
            return kernels.group.run(self._with_groups().address, self._site(site))

    def groups(self) -> Ints:
        """Return an array of each site's group; 0 if removed. Raises ValueError without groups."""
        with self._lock:
            buffers = self._with_groups()
            out = np.empty(buffers.parents.length, np.int64)
            kernels.write_groups.run(buffers.address, out)
        return out

    def start_groups(self, groups: ArrayLike | None = None, last_group: int | None = None) -> None:
        """Keep groups from now on, numbering the components from 1, oldest first.

        That does nothing if the graph has groups already. Given the `groups()` and `last_group` of
        a graph with the same components, take over those numbers instead. It is a ValueError, and
        nothing changes, if they do not fit the components.
        """
        if (groups is None) != (last_group is None):
            raise TypeError("start_groups takes both `groups` and `last_group`, or neither")
        with self._alone():
            if groups is None and self.has_groups:
                return
            labels = self.labels()
            is_name = labels == np.arange(len(labels))
            if groups is None or last_group is None:
                numbers, last = np.cumsum(is_name, dtype=np.int64), self.component_count
            else:
                numbers, last = _checked_groups(groups, last_group, len(labels))
                _require_fit(numbers, labels, is_name)
            kernels.adopt_groups.run(self._buffers.address, numbers, last)

    def _with_groups(self) -> Buffers:
        buffers = self._settled()
        if not buffers.groups.kept:
            raise ValueError(
                "this graph has no groups: make it with groups=True, or call start_groups()"
            )
        return buffers


def groups_named_by(graph: GraphGroups, sites: Ints) -> Ints:
    """Return the group of each site that names a component, and 0 for the others. Not public."""
    with graph._lock:
        buffers = graph._with_groups()
        checked, out = checked_sites(sites, buffers.parents.length), np.empty(len(sites), np.int64)
        kernels.write_groups_named.run(buffers.address, checked, out)
    return out


def next_groups(before: ArrayLike, labels: ArrayLike, last_group: int) -> tuple[Ints, int]:
    """Return each disk's group after a step, and the last group, with no graph.

    There is a row for each disk that is there after the step, oldest first. `before` is its group,
    or 0 for a new disk, and `labels` is what `components` gives.

    >>> next_groups([1, 1, 1, 0], [0, 1, 1, 3], 1)
    (array([2, 1, 1, 3]), 3)
    """
    names = np.array(labels, np.int64)
    numbers, last = _checked_groups(before, last_group, names.size)
    if names.ndim != 1 or (len(names) and not 0 <= names.min() <= names.max() < len(names)):
        raise ValueError("labels must be a flat sequence of rows")
    scratch, after = Groups(), np.empty_like(names)
    scratch.last = last
    try:
        kernels.next_groups.run(ctypes.addressof(cast(Any, scratch)), numbers, names, after)
    finally:
        release_vectors(scratch)
    return after, scratch.last


def _checked_groups(groups: ArrayLike, last_group: int, count: int) -> tuple[Ints, int]:
    array, last = np.asarray(groups), operator.index(last_group)
    if array.shape != (count,) or (count and array.dtype.kind not in "iu"):
        raise ValueError(f"groups must hold one integer for each of the {count} sites")
    if not 0 <= last <= _LAST_GROUP:
        raise ValueError(f"last_group must be from 0 to 2**62, got {last}")
    numbers = np.array(array, np.int64)
    if count and not 0 <= numbers.min() <= numbers.max() <= last:
        raise ValueError(f"groups must be from 0 to last_group, which is {last}")
    return numbers, last


def _require_fit(groups: Ints, labels: Ints, is_name: np.ndarray[Any, Any]) -> None:
    present = labels != NONE
    unfit = np.flatnonzero(((groups != NO_GROUP) != present) | present & (groups != groups[labels]))
    if len(unfit):
        raise ValueError(
            f"the groups do not fit the components: site {unfit[0]} has {groups[unfit[0]]}, but "
            "only a removed site has 0, and the sites of a component share one group"
        )
    used = np.sort(groups[is_name])
    if len(shared := used[1:][used[1:] == used[:-1]]):
        raise ValueError(f"the groups do not fit the components: two of them have {shared[0]}")
