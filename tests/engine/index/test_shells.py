"""A shell of any shape is sound, also where it is tight to the last bit."""

import math

import numpy as np
import pytest

from benchmarks import workloads
from diskgraph_engine.compiler.arrays import Floats
from diskgraph_engine.compiler.intrinsics import lesser
from diskgraph_engine.compiler.jit import EntryPoint
from diskgraph_engine.compiler.vectors import extend
from diskgraph_engine.connectivity.buffers import Buffers
from diskgraph_engine.connectivity.state import Engine
from diskgraph_engine.geometry.space import place, reach_of
from diskgraph_engine.index import shells
from tests.oracle import great_circle, touch_exactly


def _rules_out(engine: Engine, disks: Floats, turn: float, bend: float) -> bool:
    """Take an anchor, a disk and a query. Unturned, the shell faces the query."""
    space, disk, query = engine.index.space, engine.disk, engine.relocating
    engine.index.arena.shells.length = 0
    extend(engine.index.arena.shells, 1)
    shell = engine.index.arena.shells[0]
    place(space, disk, disks[0], disks[1], disks[2])
    place(space, query, disks[6], disks[7], disks[8])
    for axis in range(4):
        shell.anchor[axis] = disk.at[axis]
    x, y, z = shells.offset(shell.anchor, query.at)
    lift = shells.dot(shell.anchor, x, y, z) if space.sphere else 0.0
    x, y, z = x - lift * disk.at[0], y - lift * disk.at[1], z - lift * disk.at[2]
    shells.shape(shell, x - turn * y, y + turn * x, z, bend)
    shell.taper = lesser(abs(turn) * 100, 1.0)
    place(space, disk, disks[3], disks[4], disks[5])
    shells.admit(space, shell, disk)
    return shells.rules_out(space, shell, query.at, reach_of(space, query))


rules_out = EntryPoint(_rules_out, nogil=False)


def _scenes(scale):
    """Yield disks, of which the last two nearly touch, and a turn and a bend for the shell."""
    rng = np.random.default_rng(1)
    for _ in range(1500):
        query, disk = rng.normal(size=2) + 1j * rng.normal(size=2)
        apart, nudge = abs(disk - query), rng.choice([0, 1e-9, 1e-3, 0.5], 3) * rng.normal(size=3)
        centres = np.array([disk + nudge[0] + 1j * nudge[1], disk, query])
        r = apart * rng.choice([0, 0.01, 0.5, 0.99])
        radii = np.array([r * rng.choice([0.5, 1]), r, apart - r])
        bend = rng.choice([0, 1 / apart, -1, 1e-12, 1e6, 1e160, math.inf, math.nan])
        yield (
            (centres.real * scale, centres.imag * scale, radii * scale),
            nudge[2],
            float(bend) / scale,
        )


def assert_sound_and_useful(buffers, scenes):
    misses = 0
    for disks, turn, bend in scenes:
        packed = np.column_stack(disks).ravel()
        assert not rules_out.run(buffers.address, packed, turn, bend), (disks, turn, bend)
        packed[-1] *= 0.999
        misses += rules_out.run(buffers.address, packed, turn, bend)
    assert misses > 500


@pytest.mark.parametrize("scale", [1.0, 1e-200, 1e149])
def test_a_touching_disk_is_never_ruled_out(scale):
    def touching(disks, turn, bend):
        x, y, r = disks
        while not touch_exactly((x[1], y[1], r[1]), (x[2], y[2], r[2])):
            r[2] = math.nextafter(r[2], math.inf)
        return disks, turn, bend

    assert_sound_and_useful(Buffers(0.0, None, False), (touching(*s) for s in _scenes(scale)))


@pytest.mark.parametrize("scale", [1e-6, 0.1, 2.0])
def test_a_touching_cap_is_never_ruled_out(scale):
    def touching(disks, turn, bend):
        x, y, r = workloads.on_sphere(disks, 1.0, 1.0)
        r[2] = max(great_circle(x[1], y[1], x[2], y[2], 1.0) - r[1], 0)
        return (x, y, r), turn, bend / 2

    assert_sound_and_useful(Buffers(0.0, 1.0, False), (touching(*s) for s in _scenes(scale)))
