import math

import numpy as np
import pytest

from diskgraph_engine import DiskGraph
from tests.oracle import touch_exactly


def _nudged(rng, value):
    return max(value + math.ulp(value) * int(rng.integers(-2, 3)), 0.0)


def _almost_tangent(rng, exponents):
    """Return two disks and a gap, each number at a scale of its own."""
    x, y, u, v = rng.uniform(-1, 1, 4) * 2.0 ** rng.choice(exponents, 4)
    apart = math.hypot(x - u, y - v)
    r, gap = apart * rng.choice([0, 1e-17, 1e-5, 0.4], 2) * rng.random(2)
    return (x, y, r), (u, v, _nudged(rng, apart - r - gap)), gap


def _pythagorean(rng, exponents):
    """Return exactly tangent disks, or ones that a far smaller number parts or joins."""
    m, n = (int(value) for value in rng.integers(1, 2**25, 2))
    unit, speck = 2.0 ** np.sort(rng.choice(exponents, 2))[::-1] * [2.0**-52, 2.0**-200]
    x, y, r, gap = max(speck, 5e-324) * rng.integers(0, 2, 4)
    far = (m * m - n * n) * unit, 2 * m * n * unit, (m * m + n * n) * unit
    return (x, -y, r), far, gap


@pytest.mark.parametrize("pair", [_almost_tangent, _pythagorean])
@pytest.mark.parametrize(
    "exponents", [[0], [496], [-520], [-1020], [-60, 0, 60], [-1060, -500, 0, 496]], ids=str
)
def test_the_last_bit_decides_as_in_rational_arithmetic(pair, exponents):
    rng, answers = np.random.default_rng(1), set()
    for _ in range(400):
        a, b, gap = pair(rng, exponents)
        graph = DiskGraph(gap=gap)
        graph.insert(*a)
        expected = touch_exactly(a, b, gap)
        assert graph.probe(*b) == ([0] if expected else []), (a, b, gap)
        answers.add(expected)
    assert answers == {False, True}
