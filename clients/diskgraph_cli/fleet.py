"""The demo's made-up fleet: boats whose radios reach each other, or not, as they sail about."""

import math
from typing import NamedTuple

import numpy as np

from diskgraph_tables.arrays import Floats

_CENTRE = (2.8, 56.4)  # in the North Sea
_KM_PER_DEGREE = 111.2
_SQUADRONS = (
    *("albatross", "petrel", "gannet", "fulmar", "tern", "puffin", "skua", "eider"),
    *("heron", "osprey", "plover", "curlew", "kittiwake", "shearwater"),
)
_LONE_BOATS = 36
_PLATFORMS = ((-62, 30, 15), (8, -6, 19), (70, 38, 13), (58, -44, 12), (-48, -46, 11))  # x, y, r


class Positions(NamedTuple):
    """The arguments of `put_many`: longitudes, latitudes and radio ranges in metres."""

    ids: list[str]
    xs: Floats
    ys: Floats
    rs: Floats


class Fleet:
    """Squadrons in loose file and lone boats, each on a looping course, among fixed platforms."""

    def __init__(self, seed: int = 7) -> None:
        rng = np.random.default_rng(seed)
        sizes = [*rng.integers(9, 24, len(_SQUADRONS)), *[1] * _LONE_BOATS]
        self._ids = [f"platform-{number}" for number in range(1, len(_PLATFORMS) + 1)]
        for name, size in zip(_SQUADRONS, sizes, strict=False):
            self._ids += [f"{name}-{number}" for number in range(1, size + 1)]
        self._ids += [f"trawler-{number}" for number in range(1, _LONE_BOATS + 1)]

        # In kilometres, with a row for x and one for y. Boats of one squadron share a course.
        courses = np.repeat(np.arange(len(sizes)), sizes)
        places_in_file = np.concatenate([np.arange(size) for size in sizes])
        self._reach = (rng.uniform(0.45, 1, (2, len(sizes))) * [[128], [100]])[:, courses]
        self._radians_per_km = rng.uniform(0.55, 1, (2, len(sizes)))[:, courses] / self._reach
        self._start_km = rng.uniform(0, 5000, len(sizes))[courses] - 4.2 * places_in_file
        self._km_per_second = rng.uniform(1.0, 1.8, len(sizes))[courses]
        self._drift_phases = rng.uniform(0, 2 * math.pi, (2, len(courses)))
        self._drift_rates = rng.uniform(0.04, 0.12, (2, len(courses)))
        self._ranges = rng.uniform(2.8, 5.0, len(courses)) + 1.2 * (places_in_file == 0)

    def at(self, seconds: float) -> Positions:
        """Return where everything is, that long after the start."""
        sailed = self._start_km + self._km_per_second * seconds
        boats = self._reach * np.sin(self._radians_per_km * sailed)
        boats += 3.4 * np.sin(self._drift_phases + self._drift_rates * seconds)
        east, north, ranges = np.hstack([np.transpose(_PLATFORMS), [*boats, self._ranges]])
        latitudes = _CENTRE[1] + north / _KM_PER_DEGREE
        longitudes = _CENTRE[0] + east / _KM_PER_DEGREE / np.cos(np.radians(latitudes))
        return Positions(self._ids, longitudes, latitudes, 1000 * ranges)
