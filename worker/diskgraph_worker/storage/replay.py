"""The net effect of a run of format 2 log entries: only each id's last rows count."""

from typing import NamedTuple

import numpy as np

from diskgraph_worker.tenant.ids import Ints
from diskgraph_worker.tenant.journal import REMOVED

NO_ROW = -1


class NetChange(NamedTuple):
    """Ids go by number: first those of the disks that were there before, then the log's own."""

    removed: Ints  # disks from before, though their ids may have come back as new disks
    kept: Ints  # the other disks from before
    added: Ints  # the new disks that are still there, oldest first
    last_row: Ints  # by number: the log's last row for it, or NO_ROW


def net_change(numbers: Ints, lifetimes: Ints, disks_before: int, id_count: int) -> NetChange:
    """`numbers` and `lifetimes` have an item for each row of the log."""
    rows, is_removal = np.arange(len(numbers)), lifetimes == REMOVED
    last_row, last_removal = np.full((2, id_count), NO_ROW)
    np.maximum.at(last_row, numbers, rows)
    np.maximum.at(last_removal, numbers[is_removal], rows[is_removal])
    is_kept = last_removal == NO_ROW
    is_kept[disks_before:] = False

    # A new disk is as old as its first row after its id's last removal.
    of_new_disks = rows[(rows > last_removal[numbers]) & ~is_kept[numbers]]
    first_row = np.full(id_count, len(rows))
    np.minimum.at(first_row, numbers[of_new_disks], of_new_disks)
    added = numbers[first_row[numbers] == rows]
    removed = np.flatnonzero(~is_kept[:disks_before])
    return NetChange(removed, np.flatnonzero(is_kept), added, last_row)
