"""Measure the percolation thresholds of equal disks and of equal spheres. No server is needed.

Each trial scatters centres in a periodic box, and finds the total volume, over the box's, at which
a cluster first wraps round it. The more centres, the more sharply that happens: at 1.12808737 for
disks (Mertens and Moore, 2012), and at 0.341889 for spheres (Lorenz and Ziff, 2001).
"""

import argparse
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from diskgraph_engine import wrapping

# The dimensions, the volume at radius 1, the threshold, and the axes along which a wrap counts.
# Any axes give the same limit. These near it soonest, as about half the trials then wrap.
SHAPES = {
    "disks": (2, math.pi, 1.12808737, [0]),
    "spheres": (3, 4 / 3 * math.pi, 0.341889, [0, 1, 2]),
}
HALVINGS = 10


def wrapping_volumes(shape: str, count: int, trials: int, rng: np.random.Generator) -> np.ndarray:
    """Return the volume at which each trial first wraps. All are bisected at once, as subsets."""
    dimensions, unit_volume, _, axes = SHAPES[shape]
    x, y, *z = rng.random((dimensions, trials * count))
    trial = np.repeat(np.arange(trials), count)
    volumes, step = np.full(trials, 0.6), 0.6  # in logarithm, so the search spans 0.2 to 2
    for _ in range(HALVINGS):
        radii = (volumes[trial] / (count * unit_volume)) ** (1 / dimensions)
        found = wrapping(x, y, radii, z=z[0] if z else None, box=[1] * dimensions, subsets=trial)
        wraps = found.wraps[:, axes].reshape(trials, -1).any(axis=1)
        volumes, step = volumes * np.exp(np.where(wraps, -step, step)), step / 2
    return volumes


def run(shape: str, arguments: argparse.Namespace, axes: Axes) -> None:
    rng, published = np.random.default_rng(arguments.seed), SHAPES[shape][2]
    for count in arguments.counts:
        volumes = wrapping_volumes(shape, count, arguments.trials, rng)
        error = volumes.std(ddof=1) / math.sqrt(len(volumes))
        found = f"threshold {volumes.mean():.4f} +- {error:.4f}"
        print(f"{count:,} {shape}: {found}, published {published:.4f}", flush=True)
        axes.ecdf(volumes, label=f"{count:,} {shape}")
    axes.axvline(published, color="black", linestyle=":", label=f"published: {published:.4f}")
    axes.set(xlabel=f"total size of the {shape}, over the box's", ylabel="share of trials wrapped")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize="small")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[1000, 4000, 16000])
    parser.add_argument("--trials", type=int, default=100, help="for each count")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plot", default="percolation.png")
    arguments = parser.parse_args()
    if min(arguments.counts) < 100 or arguments.trials < 2:
        parser.error("counts must be 100 or more, and trials 2 or more")

    figure = Figure(figsize=(10, 4), dpi=110, layout="constrained")
    for shape, axes in zip(SHAPES, figure.subplots(1, 2), strict=True):
        run(shape, arguments, axes)
    figure.savefig(arguments.plot)
    print(f"plot in {arguments.plot}")


if __name__ == "__main__":
    main()
