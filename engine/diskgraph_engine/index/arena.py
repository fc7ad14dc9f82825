"""The nodes and buckets of every k-d tree in a graph. A tree is the index of its root."""

import math
from typing import Annotated

from diskgraph_engine.compiler.intrinsics import greater, lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import NONE, Int32, Row, Vector, struct
from diskgraph_engine.compiler.vectors import extend, pop, push
from diskgraph_engine.geometry.boxes import Box, empty, padded, widen
from diskgraph_engine.geometry.space import Disk, R, X, Y, Z
from diskgraph_engine.index.shells import BoundingShell

BUCKET_SIZE = 32


@struct
class Node:
    """A node of a k-d tree. Its first child holds the disks below (`split`, `split_site`)."""

    split: float
    split_site: Int32
    axis: Int32  # see `splits`
    child: Int32  # the first of two adjacent nodes, or the complement of a bucket's index
    size: Int32
    uniform_site: Int32  # one of the disks below, if all are known to be of its component
    shell: Int32  # its index, or the complement of the credit earned toward one


@struct
class Bucket:
    """The disks of a leaf node, as columns."""

    x: Annotated[Row[float], BUCKET_SIZE]
    y: Annotated[Row[float], BUCKET_SIZE]
    r: Annotated[Row[float], BUCKET_SIZE]
    site: Annotated[Row[Int32], BUCKET_SIZE]


@struct
class BucketZ:
    """The third coordinates of a bucket, which only a sphere pays for."""

    z: Annotated[Row[float], BUCKET_SIZE]


@struct
class Arena:
    """Allocates the nodes, buckets and shells that all k-d trees of a graph share."""

    nodes: Vector[Node]
    boxes: Vector[Box]  # by node
    buckets: Vector[Bucket]
    bucket_z: Vector[BucketZ]  # by bucket
    shells: Vector[BoundingShell]
    unused_pairs: Vector[Int32]
    unused_buckets: Vector[Int32]
    unused_shells: Vector[Int32]
    has_z: int
    # Scratch for rebuilding.
    loose: Vector[Disk]  # disks that wait to be built into a tree
    pending: Vector[Int32]
    inner: Vector[Int32]
    sample: Box
    extent: Box
    random: int


@routine
def new_pair(arena: Arena) -> int:
    if arena.unused_pairs.length:
        return pop(arena.unused_pairs)
    extend(arena.boxes, 2)
    return extend(arena.nodes, 2)


@routine
def new_bucket(arena: Arena) -> int:
    if arena.unused_buckets.length:
        return pop(arena.unused_buckets)
    extend(arena.bucket_z, arena.has_z)
    return extend(arena.buckets, 1)


@routine
def drop_shell(arena: Arena, node: Node) -> None:
    if node.shell >= 0:
        push(arena.unused_shells, node.shell)
    node.shell = NONE


@routine(inline=True)
def z_at(arena: Arena, bucket: int, slot: int) -> float:
    return arena.bucket_z[bucket].z[slot] if arena.has_z else 0.0


@routine(inline=True)
def read(arena: Arena, bucket: int, slot: int, disk: Disk) -> None:
    source = arena.buckets[bucket]
    disk.at[X], disk.at[Y], disk.at[R] = source.x[slot], source.y[slot], source.r[slot]
    disk.at[Z], disk.site = z_at(arena, bucket, slot), source.site[slot]


@routine(inline=True)
def write(arena: Arena, bucket: int, slot: int, disk: Disk) -> None:
    target = arena.buckets[bucket]
    target.x[slot], target.y[slot], target.r[slot] = disk.at[X], disk.at[Y], disk.at[R]
    target.site[slot] = disk.site
    if arena.has_z:
        arena.bucket_z[bucket].z[slot] = disk.at[Z]


@routine(inline=True)
def _fit_axis(box: Box, axis: int, centres: Row[float], radii: Row[float], count: int) -> None:
    low, high = math.inf, -math.inf
    for slot in range(count):
        pad = padded(centres[slot], radii[slot])
        low, high = lesser(low, centres[slot] - pad), greater(high, centres[slot] + pad)
    box.low[axis], box.high[axis] = low, high


@routine
def fit_box(arena: Arena, index: int) -> None:
    """Make a node's box tight around its bucket, or around its children's boxes."""
    node, box = arena.nodes[index], arena.boxes[index]
    if node.child >= 0:
        arena.boxes[index] = arena.boxes[node.child]
        widen(box, arena.boxes[node.child + 1].low, arena.boxes[node.child + 1].high)
        return
    empty(box)
    if node.size == 0:
        return
    bucket, least, most = arena.buckets[~node.child], math.inf, 0.0
    for slot in range(node.size):
        least, most = lesser(least, bucket.r[slot]), greater(most, bucket.r[slot])
    box.low[R], box.high[R] = least, most
    _fit_axis(box, X, bucket.x, bucket.r, node.size)
    _fit_axis(box, Y, bucket.y, bucket.r, node.size)
    if arena.has_z:
        _fit_axis(box, Z, arena.bucket_z[~node.child].z, bucket.r, node.size)
    else:
        box.low[Z], box.high[Z] = -padded(0.0, most), padded(0.0, most)
