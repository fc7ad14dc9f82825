"""Arrays of coordinates."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def wrapped(longitudes: Floats) -> Floats:
    """Bring longitudes into GeoJSON's range, from -180 to 180."""
    return np.where(np.abs(longitudes) > 180, longitudes - np.copysign(360, longitudes), longitudes)
