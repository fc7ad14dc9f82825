"""Making a graph's buffers anew: from stored columns, or to finish a step that ran over budget."""

from typing import NamedTuple

import numpy as np

import diskgraph_engine.kernels as kernels
from diskgraph_engine.compiler.arrays import Floats, Int32s, Ints
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.connectivity.buffers import Buffers
from diskgraph_engine.connectivity.state import REMOVAL
from diskgraph_engine.static.labelling import components

Disks = tuple[Floats, Floats, Floats]


class Settings(NamedTuple):
    """The keywords that a graph was made with, checked."""

    gap: float
    sphere: float | None
    eager: bool


def restore_history(buffers: Buffers, into: Int32s, at: Int32s) -> None:
    """Fill buffers whose disks are staged."""
    chain = np.full(len(at), NONE, np.int32)
    site = kernels.restore_sets.run(buffers.address, into, at, chain, False)
    if site != NONE:
        raise ValueError(f"impossible history: site {site} went into {into[site]} at {at[site]}")


def restore_labels(buffers: Buffers, labels: Int32s) -> None:
    """Fill buffers whose disks are staged."""
    site = kernels.restore_sets.run(buffers.address, labels, labels, labels, True)
    if site != NONE:
        raise ValueError(
            f"impossible labels: site {site} has {labels[site]}, which is not the oldest site "
            "of a component"
        )


def with_labels(old: Buffers, settings: Settings, disks: Disks, labels: Ints) -> Buffers:
    """Return buffers to take the place of `old`, with these disks and components."""
    buffers = Buffers(*settings)
    buffers.stage(*disks)
    restore_labels(buffers, labels.astype(np.int32))
    buffers.engine.index.sets.merge_count = old.engine.index.sets.merge_count
    return buffers


def after_step(
    old: Buffers, settings: Settings, sites: Ints, disks: Disks, added: int
) -> tuple[Buffers, Ints]:
    """Return the buffers and labels that an unfinished step leads to. It may be called again."""
    count = old.engine.index.sets.parents.length
    present = np.ones(count + added, np.bool_)
    kernels.mark_present.run(old.address, present[:count])
    x, y, r = (column[: len(present)] for column in (old.x, old.y, old.r))
    if disks[2][0] == REMOVAL:
        present[sites] = False
    else:
        x[sites], y[sites], r[sites] = disks  # of a repeated site, the last row wins
    labels, live = np.full(len(present), NONE), np.flatnonzero(present)
    gap, sphere, _ = settings
    labels[live] = live[components(x[live], y[live], r[live], gap=gap, sphere=sphere, threads=1)]
    return with_labels(old, settings, (x, y, r), labels), labels
