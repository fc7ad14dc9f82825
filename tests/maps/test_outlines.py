"""Outlines are valid, hold all of their disks, and hold little else."""

import json
import math

import numpy as np
import pytest
import shapely
from shapely.geometry import shape

from diskgraph_engine import DiskGraph
from diskgraph_maps import outlines
from diskgraph_maps.scene import Scene
from tests.support.files import EARTH


def shapes_of(disks, *, sphere=None, gap=0.0):
    xs, ys, rs = np.array(disks, dtype=float).T
    graph = DiskGraph(sphere=sphere, gap=gap)
    graph.insert_many(xs, ys, rs)
    names, components = np.unique(graph.labels(), return_inverse=True)
    scene = Scene(xs, ys, rs, components, list(map(str, names)), sphere, gap)
    features = [each for run in outlines.outline_features(scene) for each in run]
    assert [each["id"] for each in features] == scene.names
    assert sum(each["properties"]["component_size"] for each in features) == len(disks)
    shapes = [shape(json.loads(json.dumps(each["geometry"]))) for each in features]
    assert all(each.is_valid and not each.is_empty for each in shapes)
    return shapes


@pytest.mark.parametrize("scale", [1, 1e-100, 1e100])
def test_disks_that_only_touch_make_one_polygon(scale):
    scale = 2.0 ** round(math.log2(scale))
    (outline,) = shapes_of(np.array([(0, 0, 2), (3, 4, 3), (-3, 0, 1)]) * scale)
    assert outline.geom_type == "Polygon"
    assert outline.area == pytest.approx(14 * math.pi * scale**2, rel=0.002, abs=0)


def test_rings_wind_as_geojson_asks():
    (outline,) = shapes_of([(0, 0, 1), (2, 0, 1), (2, 2, 1), (0, 2, 1)])
    (hole,) = outline.interiors
    assert outline.exterior.is_ccw
    assert not hole.is_ccw


def test_disks_without_area_are_points_unless_something_holds_them():
    disks = [(0, 0, 0), (0, 0, 0), (5, 0, 1), (6, 0, 0), (9, 9, 0), (1e9, 1e9, 1e-9)]
    assert [each.geom_type for each in shapes_of(disks)] == ["Point", "Polygon", "Point", "Point"]


def test_a_gap_is_bridged():
    (outline,) = shapes_of([(0, 0, 0), (2, 0, 0)], gap=2)
    assert outline.geom_type == "Polygon"
    assert outline.area == pytest.approx(2 * math.pi, rel=0.002)


def test_a_large_component_is_merged_in_parts(monkeypatch):
    monkeypatch.setattr(outlines, "_DISKS_PER_RUN", 10)
    lattice = [(x, y, 0.5) for x in range(8) for y in range(8)]
    outline, *others = shapes_of(lattice + [(20 + 3 * n, 0, 1) for n in range(25)])
    assert len(outline.interiors) == 49
    assert [round(each.centroid.x) for each in others] == [20 + 3 * n for n in range(25)]


def unit_vectors(longitudes, latitudes):
    east, north = np.radians(longitudes), np.radians(latitudes)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def assert_right_on_the_globe(disks):
    """Compare the outlines with great-circle distance, everywhere and close around each rim."""
    shapes = shapes_of(disks, sphere=EARTH)
    longitudes, latitudes, radii = np.array(disks, dtype=float).T
    centres, angles = unit_vectors(longitudes, latitudes), radii / EARTH
    rng = np.random.default_rng(1)
    points = [rng.normal(size=(1000, 3))]
    for centre, angle in zip(centres, angles, strict=True):
        sideways = np.cross(centre, rng.normal(size=(400, 3)))
        sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
        reach = angle * rng.choice([0.5, 1 - 1e-6, 1.004], size=(400, 1))
        points.append(np.cos(reach) * centre + np.sin(reach) * sideways)
    points = np.concatenate(points)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    chords = np.linalg.norm(points[:, None] - centres, axis=2)
    share = (2 * np.arcsin(np.minimum(chords / 2, 1)) / angles).min(axis=1)
    x, y, z = points.T
    east, north = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    covered = np.any([shapely.intersects_xy(each, east, north) for each in shapes], axis=0)
    assert covered[share <= 1].all()
    assert not covered[share > 1.003].any()
    assert all(shapely.box(-180, -90, 180, 90).covers(each) for each in shapes)
    return shapes


QUARTER = math.pi / 2 * EARTH


@pytest.mark.parametrize(
    ("disks", "parts"),
    [
        ([(179.99, 0, 1200), (-179.99, 0, 1200)], 2),
        ([(180, 60, 5)], 2),
        ([(350, 10, 1000)], 1),
        ([(0, 89.9, 12000), (180, 89.9, 12000)], 1),
        ([(33.3, 90, 50)], 1),
        ([(0, -90, 1e6)], 1),
        ([(10.1, 89, math.radians(1) * EARTH)], 1),
        ([(10.1, 89, math.radians(0.9999) * EARTH)], 1),
        ([(0, 0, QUARTER)], 1),
        ([(0, 90, QUARTER)], 1),
        ([(20.7, 10, 1.5 * QUARTER)], 1),
        ([(-170, -80, 1.99 * QUARTER)], 1),
        ([(5, 5, 3 * QUARTER), (100, 0, 10)], 1),
        ([(n * 10, 0, math.radians(5) * EARTH + 0.01) for n in range(36)], 1),
    ],
)
def test_the_awkward_places_of_a_sphere(disks, parts):
    (outline,) = assert_right_on_the_globe(disks)
    assert shapely.get_num_geometries(outline) == parts


@pytest.mark.parametrize("seed", range(10))
def test_random_caps_of_every_size(seed):
    rng = np.random.default_rng(seed)
    latitudes = rng.choice([-1, 1], 6) * (90 - 10 ** rng.uniform(-4, 1.95, 6))
    radii = 10 ** rng.uniform(0, 7.2, 6)
    assert_right_on_the_globe(np.column_stack([rng.uniform(-180, 360, 6), latitudes, radii]))
