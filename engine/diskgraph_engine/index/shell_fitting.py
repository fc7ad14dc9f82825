"""When a node of an AWNN gets a shell, and of what shape.

Searches that find nothing below a node earn it credit, and the credit pays for one pass over its
disks. So shells cost a bounded share of the search time, and easy input has none.
"""

import math

from diskgraph_engine.compiler.intrinsics import greater, lesser
from diskgraph_engine.compiler.jit import routine
from diskgraph_engine.compiler.structs import Row
from diskgraph_engine.compiler.vectors import extend, pop, push
from diskgraph_engine.geometry.boxes import breadth, widest_axis
from diskgraph_engine.geometry.space import AXES, R, Space, X, Y, Z, length
from diskgraph_engine.index import shells
from diskgraph_engine.index.arena import Arena, Node, read
from diskgraph_engine.index.shells import BoundingShell, dot, offset
from diskgraph_engine.index.splits import OBLIQUE, all_overlap, axis_across_normal

DISKS_PER_STEP = 2
FITTING_STEPS = 128
"""The price of a shell, in search steps: so many disks for each, and so many for the fit."""

MAX_COST_FACTOR = 64
"""Each new shell of a node costs four times the last, up to this factor."""

REBUILDING_COST_FACTOR = 16
"""By this factor the credit would also pay for building the subtree anew."""

_SAMPLE = 24
_ROUNDS = 20


@routine(inline=True)
def earn(arena: Arena, node: Node, steps: int) -> None:
    if node.shell < 0:
        node.shell -= steps
    else:
        shell = arena.shells[node.shell]
        shell.credit += greater(steps // shell.cost_factor, 1)


@routine(inline=True)
def is_due(arena: Arena, node: Node) -> bool:
    credit = ~node.shell if node.shell < 0 else arena.shells[node.shell].credit
    return (credit - FITTING_STEPS) * DISKS_PER_STEP > node.size


@routine
def _draw_sample(arena: Arena, root: int) -> None:
    """Fill `arena.loose` with disks from all over a subtree."""
    extend(arena.loose, _SAMPLE)
    for drawn in range(_SAMPLE):
        node = arena.nodes[root]
        rank = (2 * drawn + 1) * node.size // (2 * _SAMPLE)
        while node.child >= 0:
            before = arena.nodes[node.child].size
            second = rank >= before
            node, rank = arena.nodes[node.child + second], rank - before * second
        read(arena, ~node.child, rank, arena.loose[drawn])


@routine(inline=False)
def prepare_rebuilding(arena: Arena, root: int) -> bool:
    """Tell whether shells keep failing at a node whose split does not suit its disks.

    If so, leave in its axis whether the new splits are to be oblique.
    """
    node = arena.nodes[root]
    if node.shell < 0 or arena.shells[node.shell].cost_factor < REBUILDING_COST_FACTOR:
        return False
    if not arena.has_z:
        _draw_sample(arena, root)
        disks, nested = arena.loose.items, 0
        for drawn in range(_SAMPLE):
            nested += axis_across_normal(disks, 0, _SAMPLE, disks[drawn].at) < 0
        is_one_sided = all_overlap(disks, _SAMPLE)
        arena.loose.length = 0
        if node.axis < 0:
            if not is_one_sided:
                node.axis = X
            return not is_one_sided
        if is_one_sided and nested >= _SAMPLE // 4:
            node.axis = OBLIQUE
            return True
    box = arena.shells[node.shell].box
    return 2 * breadth(box, node.axis) < breadth(box, widest_axis(box))


@routine
def _anchor(space: Space, arena: Arena, shell: BoundingShell) -> float:
    """Anchor a shell amid the sample, and return the sample's extent."""
    anchor, extent = shell.anchor, 0.0
    for axis in range(AXES):
        low = high = arena.loose[0].at[axis]
        for drawn in range(_SAMPLE):
            value = arena.loose[drawn].at[axis]
            low, high = lesser(low, value), greater(high, value)
        anchor[axis], extent = (low + high) / 2, greater(extent, high - low)
    if space.sphere:
        shells.set_direction(anchor, anchor[X], anchor[Y], anchor[Z])
    return extent


@routine(inline=False)
def _centre_on(space: Space, shell: BoundingShell, at: Row[float], bent: bool) -> None:
    """Make the shell a circle about a point, or that circle's tangent."""
    anchor = shell.anchor
    x, y, z = offset(anchor, at)
    lift = dot(anchor, x, y, z) if space.sphere else 0.0
    x, y, z = x - lift * anchor[X], y - lift * anchor[Y], z - lift * anchor[Z]
    shells.shape(shell, x, y, z, (1 - lift) / length(x, y, z) if bent else 0.0)


@routine(inline=False)
def _refit(
    space: Space, arena: Arena, shell: BoundingShell, extent: float, may_bend: bool
) -> float:
    """Take a Gauss-Newton step toward the circle that every disk of the sample just touches.

    Return the squared misfit from before the step. Lengths are in units of `extent`.
    """
    anchor, normal, unit = shell.anchor, shell.normal, 1 / extent
    up_x, up_y, up_z = (anchor[X], anchor[Y], anchor[Z]) if space.sphere else (0.0, 0.0, 1.0)
    side_x = up_y * normal[Z] - up_z * normal[Y]
    side_y = up_z * normal[X] - up_x * normal[Z]
    side_z = up_x * normal[Y] - up_y * normal[X]
    base = shells.depth(space, shell, anchor)[0]

    # The misfit e, its slopes by turning (t) and by bending (b), and the sums of their products.
    e = t = b = ee = et = eb = tt = tb = bb = 0.0
    for drawn in range(_SAMPLE):
        at = arena.loose[drawn].at
        x, y, z = offset(at, anchor)
        signed = shells.depth(space, shell, at)[0] - base
        misfit, damping = (signed - (at[R] - anchor[R])) * unit, 1 / (1 + shell.bend * signed)
        x, y, z, signed = x * unit, y * unit, z * unit, signed * unit
        turning = (side_x * x + side_y * y + side_z * z) * damping
        bending = (x * x + y * y + z * z - signed * signed) / 2 * damping
        e, t, b = e + misfit, t + turning, b + bending
        ee, et, eb = ee + misfit * misfit, et + misfit * turning, eb + misfit * bending
        tt, tb, bb = tt + turning * turning, tb + turning * bending, bb + bending * bending
    et, eb, tb = et - e * t / _SAMPLE, eb - e * b / _SAMPLE, tb - t * b / _SAMPLE
    tt, bb = tt - t * t / _SAMPLE, bb - b * b / _SAMPLE
    turn, bend, determinant = -et / tt, 0.0, tt * bb - tb * tb
    if may_bend and determinant > 0:
        turn, bend = (eb * tb - et * bb) / determinant, (et * tb - eb * tt) / determinant
    x, y, z = normal[X] + turn * side_x, normal[Y] + turn * side_y, normal[Z] + turn * side_z
    shells.shape(shell, x, y, z, shell.bend + bend * unit)
    return ee - e * e / _SAMPLE


@routine
def _choose_shape(space: Space, arena: Arena, shell: BoundingShell, at: Row[float]) -> None:
    """Follow the curve that the sample lies on. If there is none, follow the query."""
    extent = _anchor(space, arena, shell)
    _centre_on(space, shell, at, True)
    about_query = _refit(space, arena, shell, extent, False)
    _centre_on(space, shell, at, False)
    # Bending while the direction is still far off would lead astray.
    for may_bend in (False, True):
        misfit = math.inf
        for _ in range(_ROUNDS):
            before, misfit = misfit, _refit(space, arena, shell, extent, may_bend)
            if not misfit < 0.7 * before:
                break
    if not misfit * 16 < about_query:
        _centre_on(space, shell, at, True)


@routine
def _choose_taper(arena: Arena, shell: BoundingShell) -> None:
    """Follow the normals that the sample lies on, as they close in on the circle's centre."""
    squares = 0.0
    for drawn in range(_SAMPLE):
        x, y, _ = offset(arena.loose[drawn].at, shell.anchor)
        aside = shells.sideways(shell, x, y)
        squares += aside * aside
    taper = -shell.bend * 2 * math.sqrt(squares / _SAMPLE)
    shell.taper = lesser(taper, 1.0) if taper > 0 else 0.0


@routine(inline=False)
def fit_shell(space: Space, arena: Arena, root: int, at: Row[float]) -> None:
    """Give a node a new shell, against queries like the one centred `at`."""
    top = arena.nodes[root]
    if top.shell < 0:
        unused = arena.unused_shells
        top.shell = pop(unused) if unused.length else extend(arena.shells, 1)
        arena.shells[top.shell].cost_factor = 1
    shell = arena.shells[top.shell]
    shell.credit, shell.cost_factor = 0, lesser(4 * shell.cost_factor, MAX_COST_FACTOR)
    _draw_sample(arena, root)
    _choose_shape(space, arena, shell, at)
    _choose_taper(arena, shell)
    push(arena.pending, root)
    while arena.pending.length:
        node = arena.nodes[pop(arena.pending)]
        if node.child >= 0:
            push(arena.pending, node.child)
            push(arena.pending, node.child + 1)
            continue
        for slot in range(node.size):
            read(arena, ~node.child, slot, arena.loose[0])
            shells.admit(space, shell, arena.loose[0])
    arena.loose.length = 0
