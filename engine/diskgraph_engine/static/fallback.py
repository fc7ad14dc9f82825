"""Labels from the incremental engine, for input on which the packed trees would be slow."""

import numpy as np

import diskgraph_engine.kernels as kernels
from diskgraph_engine.compiler.arrays import Floats, Ints
from diskgraph_engine.connectivity.buffers import Buffers
from diskgraph_engine.validation import check_columns


def labels_by_insertion(x: Floats, y: Floats, r: Floats, gap: float, sphere: float | None) -> Ints:
    """Insert small disks before large ones, the order in which near misses cost least."""
    exponents = (np.abs(r).view(np.int64) >> 52).astype(np.int16)
    count, order = len(x), np.argsort(exponents, kind="stable")
    buffers, names = Buffers(gap, sphere, eager=False), np.empty(count, np.int64)
    buffers.reserve(0, count)
    staged = buffers.x[:count], buffers.y[:count], buffers.r[:count]
    for column, values in zip(staged, (x, y, r), strict=True):
        np.take(values, order, out=column)
    check_columns(*staged, sphere is not None)  # again, as another thread may have changed them
    kernels.insert.run(buffers.address, names)
    kernels.labels.run(buffers.address, 0, count, names)
    oldest, labels = np.full(count, count), np.empty(count, np.int64)
    np.minimum.at(oldest, names, order)
    labels[order] = oldest[names]
    return labels
