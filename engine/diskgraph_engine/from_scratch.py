"""Making a graph's buffers anew: from stored columns, or to finish a step that ran over budget."""

from typing import Any, NamedTuple

import numpy as np

import diskgraph_engine.kernels as kernels
from diskgraph_engine.compiler.arrays import Bools, Floats, Int32s, Ints
from diskgraph_engine.compiler.structs import NONE
from diskgraph_engine.connectivity.buffers import Buffers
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
    buffers.sets.merge_count = old.sets.merge_count
    return buffers


def labels_of(disks: Disks, present: Bools, settings: Settings, threads: int | None = None) -> Ints:
    """Return the labels that a graph of these sites has."""
    options: dict[str, Any] = {"gap": settings.gap, "sphere": settings.sphere, "threads": threads}
    if present.all():
        return components(*disks, **options)
    labels, live = np.full(len(present), NONE), np.flatnonzero(present)
    labels[live] = live[components(*(column[live] for column in disks), **options)]
    return labels


def require_fit(labels: Ints, disks: Disks, settings: Settings, *, wholly: bool) -> None:
    """Refuse labels that part disks which touch, and if `wholly`, that join any which do not."""
    actual = labels_of(disks, labels != NONE, settings)
    unfit = np.flatnonzero(labels != (actual if wholly else labels[actual]))
    if len(unfit):
        site = unfit[0]
        raise ValueError(
            f"the labels or history do not fit these disks: site {site} is in the component of "
            f"site {actual[site]}, not of {labels[site]}; pass the `gap` and `sphere` of the graph "
            "that they came from"
        )


def after_step(old: Buffers, settings: Settings) -> Buffers:
    """Return the buffers that an unfinished step leads to. It may be called again."""
    present = np.empty(old.engine.journal.is_noted.length, np.bool_)
    kernels.apply_to_columns.run(old.address, present)
    disks = old.x[: len(present)], old.y[: len(present)], old.r[: len(present)]
    return with_labels(old, settings, disks, labels_of(disks, present, settings, 1))
