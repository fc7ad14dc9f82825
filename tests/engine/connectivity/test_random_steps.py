"""Seeded histories of every kind of change, against all pairs and the invariants at each step."""

import os

import numpy as np
import pytest

from diskgraph_engine import graph as graph_module
from tests.engine import cases
from tests.engine.mirror import Mirror

SEEDS = range(int(os.environ.get("DISKGRAPH_TEST_SEEDS", "1")))


def nested(rng, n):
    """Covers within covers, with duplicates and points."""
    x, y = rng.integers(0, 4, (2, n)) * 8 + rng.integers(0, 3, (2, n))
    return x * 1.0, y * 1.0, rng.choice([0, 0, 0.5, 0.5, 1, 2, 3, 5], n)


def crowds(rng, n):
    """Two cliques that a few disks can join, so that whole nodes are of one component."""
    x = rng.choice([0, 0, 0, 0, 3.5, 3.5, 3.5, 3.5, 1.75, 9], n) + rng.random(n) / 10
    return x, rng.random(n) / 10, np.where((x > 1) & (x < 2), rng.choice([0.1, 0.1, 1], n), 1.0)


def belt(rng, n):
    """Caps along the equator, whose components go most of the way round."""
    return rng.uniform(-360, 360, n), rng.uniform(-2, 2, n), rng.random(n) * 8e7 / n


INPUTS = {
    **{name: (build, {}) for name, build in cases.PLANAR.items() if name not in ("vast", "tiny")},
    **{name: (build, {"sphere": "earth"}) for name, build in cases.SPHERICAL.items()},
    "nested": (nested, {}),
    "crowds": (crowds, {}),
    "belt": (belt, {"sphere": "earth"}),
    "ties with a gap": (cases.ties, {"gap": 1.0}),
    "poles with a gap": (cases.poles, {"sphere": "earth", "gap": 40.0}),
}


def run_history(name, seed, eager, size, steps, groups=True):
    build, settings = INPUTS[name]
    rng, mirror = np.random.default_rng(seed), Mirror(eager=eager, groups=groups, **settings)
    stock = np.column_stack(build(rng, size)).tolist()

    def disks(count):
        return [stock[row] for row in rng.integers(0, size, count)]

    def sites(count):
        live = list(mirror.model.disks)
        among = 3 if rng.random() < 0.3 else len(live)  # the oldest are the covers and the names
        return [live[row] for row in rng.integers(0, min(among, len(live)), count)]

    def moves(count):
        rows = []
        for site, (x, y, r) in zip(sites(count), disks(count), strict=True):
            u, v, s = mirror.model.disks[site]
            rows.append((site, *[(x, y, r), (x, y, s), (u, v, r), (u, v, s)][rng.integers(4)]))
        return rows

    kinds = []
    mirror.insert(disks(size))
    for _ in range(steps):
        count = rng.choice([1, 1, 1, 2, 5, size // 4])
        action = rng.choice(
            ["remove"] * 6 + ["move"] * 8 + ["put"] * 3 + ["insert"] * 3 + ["step"] * 2 + ["other"]
        )
        if action == "insert" or len(mirror.graph) <= size // 3:
            mirror.insert(disks(count))
        elif action == "remove":
            kinds += mirror.remove(*sites(count))
        elif action == "move":
            kinds += mirror.move(*moves(count))
        elif action == "put":
            new = [(site, *disk) for site, disk in enumerate(disks(count), mirror.graph.site_count)]
            kinds += mirror.put(
                *new[:1], *moves(rng.integers(count + 1)), *new, (new[0][0], *stock[0])
            )
        elif action == "step":
            new = [(site, *disk) for site, disk in enumerate(disks(count), mirror.graph.site_count)]
            rows = [*moves(count), *new[: rng.integers(count + 1)]]
            kept = {row[0] for row in rows}
            kinds += mirror.step(rows, [site for site in sites(count) if site not in kept])
        else:
            rng.choice([mirror.compact, mirror.pickle])()
        if rng.random() < 0.25:
            mirror.check_questions(*sites(2))
        else:
            mirror.check_bounds(*sites(1))
    return kinds


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("eager", [False, True])
@pytest.mark.parametrize("name", INPUTS)
def test_every_step_agrees_with_all_pairs(name, eager, seed):
    assert run_history(name, seed, eager, size=40 if eager else 120, steps=60)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["ties", "nested", "crowds", "antimeridian"])
@pytest.mark.parametrize("work_per_disk", [0, 1])
@pytest.mark.parametrize("groups", [False, True])
def test_steps_that_run_over_their_budget_agree_too(name, groups, work_per_disk, seed, monkeypatch):
    monkeypatch.setattr(graph_module, "WORK_PER_DISK", work_per_disk)
    assert run_history(name, seed, False, size=120, steps=40, groups=groups)
