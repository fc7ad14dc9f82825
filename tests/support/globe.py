"""The inverse orthographic projection, in its textbook form, to check the map's own against."""

import numpy as np


def points_seen(longitude, latitude, scale, width, height, sphere):
    """Return the longitude and the latitude of each pixel, in degrees; NaN beside the globe."""
    x, y = np.meshgrid(np.arange(width) + 0.5 - width / 2, height / 2 - 0.5 - np.arange(height))
    rho, middle = np.hypot(x, y), np.radians(latitude)
    with np.errstate(invalid="ignore"):
        c = np.arcsin(rho * scale / sphere)
    north = np.arcsin(np.cos(c) * np.sin(middle) + y * np.sin(c) * np.cos(middle) / rho)
    east = np.arctan2(
        x * np.sin(c), rho * np.cos(c) * np.cos(middle) - y * np.sin(c) * np.sin(middle)
    )
    return longitude + np.degrees(east), np.degrees(north)
