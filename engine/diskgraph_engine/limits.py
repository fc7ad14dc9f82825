"""The values that the engine accepts. Importing this loads neither NumPy nor Numba."""

LARGEST_VALUE = 1e150
SPHERES = {"earth": 6_371_008.8, "moon": 1_737_400.0, "mars": 3_389_500.0}
"""Mean radii in metres."""

MOST_PAIRS = 50_000_000
"""The default `limit` of `pairs`."""


def centre_limits(on_sphere: bool) -> tuple[float, float]:
    """Return the largest magnitudes of x and y."""
    return (360.0, 90.0) if on_sphere else (LARGEST_VALUE, LARGEST_VALUE)
