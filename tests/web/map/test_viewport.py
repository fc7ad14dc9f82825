import numpy as np

from diskgraph_web.map.viewport import Viewport
from tests.support.globe import points_seen


def test_the_box_of_a_plane_is_the_picture():
    assert Viewport(10, 20, 0.5, 8, 4).bounds(None) == (8, 19, 12, 21)
    assert Viewport(1e150, 0, 1e150, 8, 4).bounds(None) == (-1e150, -1e150, 1e150, 1e150)


def test_the_box_of_a_globe_holds_every_pixel():
    rng = np.random.default_rng(3)
    for _ in range(400):
        x = rng.choice([rng.uniform(-180, 180), 180, -179.99])
        y = rng.choice([rng.uniform(-90, 90), 0, 90, -90, 90 - 10 ** rng.uniform(-3, 1)])
        viewport = Viewport(x, y, 10 ** rng.uniform(-5, -1), *2 * rng.integers(5, 40, 2))
        west, south, east, north = viewport.bounds(1.0)
        xs, ys = (each[~np.isnan(each)] for each in points_seen(*viewport, 1.0))
        assert south <= ys.min() and ys.max() <= north, viewport
        assert ((xs - west) % 360 <= ((east - west) % 360 or 360)).all(), viewport


def test_the_box_of_a_globe_is_little_more_than_the_picture():
    west, south, east, north = Viewport(180, 60, np.radians(0.01), 100, 50).bounds(1.0)
    assert np.allclose([west, south, east, north], [179, 59.75, -179, 60.25], atol=0.02)
