"""Measure the percolation threshold of equal disks, on the server in DISKGRAPH_URL.

Each trial drops random disks on a square until they connect its left side to its right, and notes
their total area over the square's. The larger the square, the more sharply that happens at
1.12808737 (Mertens and Moore, Phys. Rev. E 86, 061109).
"""

import argparse
import math
import secrets

import numpy as np
from matplotlib.figure import Figure

from diskgraph import Client, Tenant

PUBLISHED = 1.12808737
RADIUS = math.sqrt(1 / math.pi)  # of a disk of area 1
WALL_RADIUS = 1e9  # so large that the disk's edge is as good as straight


def crossing_area(tenant: Tenant, side: int, rng: np.random.Generator) -> float:
    """Return the disks' total area, over the square's, when they first cross it."""
    tenant.insert("left", -WALL_RADIUS, side / 2, WALL_RADIUS)
    tenant.insert("right", side + WALL_RADIUS, side / 2, WALL_RADIUS)
    sent, step = 0, side**2 // 2
    # The tenant remembers which disk made the link, so there is no need to ask after each one.
    while not (link := tenant.connected_since("left", "right")):
        xs, ys = rng.uniform(0, side, (2, step))
        tenant.insert_many(range(sent, sent + step), xs, ys, RADIUS)
        sent += step
    return (int(link.disk) + 1) / side**2


def run_trials(client: Client, side: int, trials: int, rng: np.random.Generator) -> list[float]:
    areas = []
    for _ in range(trials):
        tenant = client.tenant(f"percolation-{secrets.token_hex(6)}")
        try:
            areas.append(crossing_area(tenant, side, rng))
        finally:
            tenant.drop(missing_ok=True)
    return areas


def draw(areas_by_side: dict[int, list[float]], path: str) -> None:
    figure = Figure(figsize=(7, 4), dpi=130, layout="constrained")
    axes = figure.subplots()
    for side, areas in areas_by_side.items():
        axes.ecdf(areas, label=f"side {side}")
    axes.axvline(PUBLISHED, color="black", linestyle=":", label=f"published: {PUBLISHED:.4f}")
    axes.set(xlabel="total area of the disks, over the square's", ylabel="share of trials crossed")
    axes.set_title("Disks of area 1 crossing a square")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sides", type=int, nargs="+", default=[30, 60, 120])
    parser.add_argument("--trials", type=int, default=200, help="for each side")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plot", default="percolation.png")
    arguments = parser.parse_args()
    if min(*arguments.sides, arguments.trials) < 2:
        parser.error("sides and trials must be 2 or more")

    rng, areas_by_side = np.random.default_rng(arguments.seed), {}
    with Client() as client:
        for side in arguments.sides:
            areas = areas_by_side[side] = run_trials(client, side, arguments.trials, rng)
            error = np.std(areas, ddof=1) / math.sqrt(len(areas))
            print(f"side {side}: threshold {np.mean(areas):.4f} +- {error:.4f}", flush=True)
    draw(areas_by_side, arguments.plot)
    print(f"published: {PUBLISHED}; plot in {arguments.plot}")


if __name__ == "__main__":
    main()
