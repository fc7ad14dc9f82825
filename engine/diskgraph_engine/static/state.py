"""What the threads of one pass share, and what each keeps to itself.

Building reorders the disks so that every node holds a range of them. A disk's place in that order
is its position.

On the sphere, bounds take a disk for the ball in space that cuts it out, whose radius is the chord
of the disk's angle. Disks that touch have balls that touch, so bounds need no trigonometry.
"""

from typing import Annotated

from diskgraph_engine.compiler.structs import Int32, Row, struct
from diskgraph_engine.geometry.boxes import Box
from diskgraph_engine.geometry.metric import Metric
from diskgraph_engine.geometry.space import AXES, Disk

LEAF_SIZE = 32
"""A set of a leaf's disks is a mask, with a bit for each."""

MAX_DEPTH = 512

KEEP_ALL, KEEP_DISTINCT, KEEP_LARGEST = range(3)
"""What a tree holds of a crowd of concentric disks. The rest are united with what it holds."""


@struct
class Direction:
    """A unit vector."""

    x: float
    y: float
    z: float


@struct
class OrientedBox:
    """A box whose X, Y and Z are measured along directions of its own."""

    box: Box
    along: Direction
    across: Direction
    up: Direction


@struct
class PackedNode:
    """A node of a k-d tree, which holds the `size` disks from position `start` on."""

    box: Box
    start: Int32
    size: Int32
    child: Int32  # the first of two adjacent nodes, or NONE in a leaf
    parent: Int32
    connected: Int32  # so many of its first disks are known to be in one component
    credit: Annotated[Row[Int32], 1]  # see `oriented_boxes`
    marks: Annotated[Row[Int32], 3]  # see `walking`
    oriented: OrientedBox


@struct
class Forest:
    """The disks, and a k-d tree over each subset of them. Python owns the memory."""

    columns: Annotated[Row[Row[float]], AXES]  # by position, and readable for a leaf beyond
    angles: Row[float]  # by position: on the sphere the true radii, else the column of radii
    sites: Row[Int32]  # by position
    parents: Row[Int32]  # by position: the disjoint sets
    scratch: Row[Int32]  # by position
    nodes: Row[PackedNode]
    keeps: int
    via: Row[Int32]  # as the columns: a neighbour that does not count as one, if `has_via`
    has_via: int
    steps_left: int  # negative once the pass is given up
    stopped: Annotated[Row[Int32], 1]  # set on Ctrl-C


@struct
class Sweep:
    """How far the leaves below one node have got in searching another node."""

    pending: Annotated[Row[Int32], MAX_DEPTH + 1]
    count: int
    target: int
    steps: int
    disks_left: int
    recent_steps: float
    recent_disks: float


@struct
class Walk:
    """How far some disks of one leaf have got in looking for the leaves near them."""

    leaf: int
    alive: int  # the disks that still look
    other: int  # the leaf last found
    found: int  # the disks that are near that
    mark: int  # which of a node's marks counts
    ignored: int  # nodes with this mark are passed over
    has_labels: int  # whether each disk also passes over nodes that are marked with its label
    onward: int  # whether only later positions count
    nearest_first: int
    climbed: int  # the node whose subtree is done
    copies: int  # a bit for each copy of the box that is still to search, or NONE at first
    began: int  # the task's steps at the start
    count: int
    margin: float  # the widest gap
    core: Box  # around the disks
    window: Box  # the core, widened and shifted
    labels: Annotated[Row[Int32], LEAF_SIZE]
    gaps: Annotated[Row[float], LEAF_SIZE]  # in the user's units, for those who vary them
    reach: Annotated[Row[float], LEAF_SIZE]  # each disk's radius and gap
    chords: Annotated[Row[float], LEAF_SIZE]  # the same as bounds see it, toward one node


@struct
class Task:
    """The scratch of one thread."""

    metric: Metric
    sets: Row[Int32]  # where joins unite disks: as a rule the forest's `parents`
    sides: Annotated[Row[int], 2]  # added to the positions of a join's first and second node there
    disk: Disk
    sample: Box
    trial: OrientedBox
    upright: OrientedBox  # along the axes
    random: int
    steps: int  # not yet taken from the forest's
    pairs: Annotated[Row[Int32], 4 * MAX_DEPTH + 2]
    pending: Annotated[Row[int], 2 * MAX_DEPTH + 2]
    masks: Annotated[Row[int], LEAF_SIZE]  # one for each disk of a leaf
    sweeps: Annotated[Row[Sweep], 2]
    walk: Walk
