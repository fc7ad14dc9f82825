"""Published probabilities of wrapping. Those of the public data sets are tested on frames."""

import math

import numpy as np

from diskgraph_engine import wrapping


def share_wrapped(dimensions, radius, count, trials):
    """Return whether each trial wraps along each axis. A trial has about `count` disks."""
    rng = np.random.default_rng(1)
    subsets = np.repeat(np.arange(trials), rng.poisson(count, trials))
    x, y, *z = rng.random((dimensions, len(subsets)))
    settings = {"z": z[0]} if z else {}
    found = wrapping(x, y, 0 * x + radius, box=[1] * dimensions, subsets=subsets, **settings)
    return np.logical_or.reduceat(found.wraps, np.searchsorted(subsets, range(trials)))


def test_disks_at_their_threshold_wrap_as_often_as_pinson_found():
    wraps = share_wrapped(2, math.sqrt(1.12808737 / (math.pi * 400)), 400, 3000)
    shares = wraps[:, 0].mean(), wraps.any(axis=1).mean(), wraps.all(axis=1).mean()
    np.testing.assert_allclose(shares, [0.521, 0.690, 0.352], atol=0.025)


def test_spheres_first_wrap_at_the_volume_that_lorenz_and_ziff_found():
    for volume, share in ((0.97 * 0.341889, 0), (1.03 * 0.341889, 1)):
        wraps = share_wrapped(3, (volume * 3 / (4 * math.pi * 200_000)) ** (1 / 3), 200_000, 2)
        assert wraps.any(axis=1).mean() == share
