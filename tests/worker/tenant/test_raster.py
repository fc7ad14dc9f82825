"""The raster job, against a test of every pixel with every disk."""

import numpy as np
import pytest

from diskgraph import InvalidRequestError, UnknownDiskError
from diskgraph_engine.limits import SPHERES
from diskgraph_protocol.raster import MARKED_SHADE, SHADE_BITS, shade_of
from tests.support.globe import points_seen

EARTH = SPHERES["earth"]
WIDTH, HEIGHT = 90, 60
SHADE_MASK = (1 << SHADE_BITS) - 1


def shades_by_disk(tenant):
    return np.array([shade_of(component) for _, component in tenant.labels()])


def expected_shades(inside, shades):
    """`inside` says for each disk which pixels it holds. Disks that overlap share a component."""
    return (inside * shades[:, None, None]).max(axis=0)


def plane_pixels(camera, xs, ys, rs):
    x, y, scale = camera
    across = x + scale * (np.arange(WIDTH) + 0.5 - WIDTH / 2)
    up = y - scale * (np.arange(HEIGHT) + 0.5 - HEIGHT / 2)
    return (
        np.hypot(across - xs[:, None, None], up[:, None] - ys[:, None, None]) <= rs[:, None, None]
    )


@pytest.mark.parametrize("unit", [1, 1e-100, 1e100])
def test_a_plane_is_painted_at_true_size(tenant, unit):
    rng = np.random.default_rng(1)
    xs, ys, rs = (unit * rng.uniform(*span, 60) for span in ((-70, 70), (-50, 50), (1, 6)))
    tenant.put_many([f"é{row}" for row in range(60)], xs, ys, rs)
    tenant.remove_many(["é0", "é1"])
    camera = (3 * unit, -2 * unit, unit)

    raster = tenant.raster(WIDTH, HEIGHT, camera)

    inside = plane_pixels(camera, xs[2:], ys[2:], rs[2:])
    assert np.array_equal(
        raster.pixels & SHADE_MASK, expected_shades(inside, shades_by_disk(tenant))
    )
    seen = [name for (_, name), held in zip(tenant.labels(), inside, strict=True) if held.any()]
    assert (raster.disks, raster.components) == (len(seen), len(set(seen)))
    oldest_first = sorted(set(seen), key=lambda name: int(name[1:]))
    largest = sorted(oldest_first, key=seen.count, reverse=True)[:8]
    assert raster.largest == [(name, seen.count(name)) for name in largest]


@pytest.mark.parametrize(
    ("camera", "disks"),
    [
        ((180, 0, 20_000), [(179.9, 1, 200_000), (-176, -2, 90_000), (0, 0, 500_000)]),
        ((30, 90, 20_000), [(0, 89, 250_000), (-150, 86, 80_000)]),
        ((-40, -80, 250_000), [(0, -90, 2_000_000), (100, 20, 3_000_000)]),
        ((0, 10, 250_000), [(170, 0, 16_000_000)]),
        ((8, 50, 0.01), [(8.000001, 50, 0.2)]),
    ],
    ids=["antimeridian", "pole", "horizon", "more than half", "centimetres"],
)
def test_a_globe_is_painted_at_true_size(tenant, camera, disks):
    tenant.create(sphere="earth")
    xs, ys, rs = np.array(disks, float).T
    tenant.put_many(range(len(disks)), xs, ys, rs)

    raster = tenant.raster(WIDTH, HEIGHT, camera)

    east, north = np.radians(points_seen(*camera, WIDTH, HEIGHT, EARTH))
    x, y = np.radians([xs, ys])[:, :, None, None]
    share = np.sin((north - y) / 2) ** 2 + np.cos(north) * np.cos(y) * np.sin((east - x) / 2) ** 2
    inside = 2 * EARTH * np.arcsin(np.sqrt(share)) <= rs[:, None, None]
    assert 0 < inside.any(axis=0).mean() < 1
    assert np.array_equal(
        raster.pixels & SHADE_MASK, expected_shades(inside, shades_by_disk(tenant))
    )
    assert raster.disks == inside.any(axis=(1, 2)).sum()


def test_disks_smaller_than_a_pixel_show_how_much_they_cover(tenant):
    tenant.put_many(list("abcd"), [-1.5, -0.5, 0.5, 1.5], [0] * 4, [0, 0.15, 0.3, 0.5])
    pixels = tenant.raster(4, 1, (0, 0, 1)).pixels[0]
    assert (pixels >> SHADE_BITS).tolist() == [0, 1, 2, 3]
    assert (pixels & SHADE_MASK).tolist() == list(map(shade_of, "abcd"))


@pytest.mark.filterwarnings("ignore::diskgraph.DegreesWarning")
def test_a_deep_pile_keeps_its_shape_and_hides_no_other_disk(tenant):
    rng = np.random.default_rng(2)
    xs, ys = np.c_[rng.uniform(-10, 10, (2, 2000)), [[230], [0]]]
    tenant.insert_many(range(2001), xs, ys, [150] * 2000 + [12])
    raster = tenant.raster(500, 400, (0, 0, 1))
    distances = np.hypot(*np.meshgrid(np.arange(500) - 249.5, np.arange(400) - 199.5))
    is_pile = raster.pixels & SHADE_MASK == shade_of("0")
    assert is_pile[distances < 158].all() and not is_pile[distances > 165].any()
    assert raster.pixels[200, 480] & SHADE_MASK == shade_of("2000")
    assert raster.largest == [("0", 2000), ("2000", 1)]


@pytest.mark.parametrize(
    ("sphere", "disks"),
    [
        (None, [(-5, 1e6, 1), (900, 1e6, 30)]),
        (None, [(1e150, -1e150, 0)]),
        ("earth", [(179, 10, 9000), (-179, 11, 9000)]),
        ("moon", [(0, 89, 900), (120, 89, 900), (-120, 88, 900)]),
        ("earth", [(5, 5, 0)]),
    ],
)
def test_with_no_camera_every_disk_is_in_the_picture(tenant, sphere, disks):
    tenant.create(sphere=sphere)
    assert tenant.raster(WIDTH, HEIGHT).disks == 0
    tenant.put_many(range(len(disks)), *zip(*disks, strict=True))
    tenant.put("gone", -60, -60, 1)
    tenant.remove("gone")
    raster = tenant.raster(WIDTH, HEIGHT)
    assert raster.disks == len(disks)
    rows, columns = np.nonzero(raster.pixels)
    assert len(disks) == 1 or max(np.ptp(rows) / HEIGHT, np.ptp(columns) / WIDTH) > 0.85


def test_a_marked_component_has_a_shade_of_its_own(tenant):
    tenant.put_many(list("abc"), [-10, -2, 20], [0] * 3, 5)
    row = tenant.raster(WIDTH, 1, (0, 0, 1), mark="b").pixels[0] & SHADE_MASK
    assert row[[35, 43, 65]].tolist() == [MARKED_SHADE, MARKED_SHADE, shade_of("c")]
    with pytest.raises(UnknownDiskError):
        tenant.raster(WIDTH, 1, mark="nobody")


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        ((0, 5), "width"),
        ((5, 2049), "height"),
        ((5, 5, 3), "camera"),
        ((5, 5, (0, 0)), "camera"),
        ((5, 5, (0, 0, 0)), "camera"),
        ((5, 5, (0, 91, 1)), "camera"),
        ((5, 5, (float("nan"), 0, 1)), "camera"),
    ],
)
def test_bad_arguments_are_refused(tenant, arguments, field):
    tenant.create(sphere="earth")
    with pytest.raises(InvalidRequestError) as refusal:
        tenant.raster(*arguments)
    assert refusal.value.field == field
