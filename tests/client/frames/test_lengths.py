"""A length keeps its meaning, whatever its table is loaded into or projected to."""

import math
import random
import warnings

import geopandas
import pandas as pd
import polars as pl
import pytest

import diskgraph
from diskgraph import TableError, TableWarning
from tests.support.files import geometry, read_files, write

pytestmark = pytest.mark.filterwarnings("error::diskgraph.TableWarning")

FOOT = 1200 / 3937
# Systems that cover New York, with the metres in the unit of a size that names none.
SYSTEMS = {4326: 1, 3857: 1, 32618: 1, 32118: 1, 2263: FOOT}


def mast(name, crs, **size):
    points = geopandas.points_from_xy([-73.98], [40.75], crs=4326)
    return geopandas.GeoDataFrame({"id": [name], **size}, geometry=points).to_crs(crs)


def some_size(rng, crs):
    """Return a length in metres, and it as a table in `crs` might give it: columns and keywords."""
    metres = rng.uniform(20, 200)
    bare = metres / SYSTEMS[crs]
    return metres, *rng.choice(
        [
            ({"radius": bare}, {}),
            ({"diameter": 2 * bare}, {}),
            ({"size": math.pi * bare**2}, {"area": "size"}),
            ({"radius": bare / 4}, {"radius_scale": 4}),
            ({"radius_km": metres / 1000}, {}),
            ({"radius": f"{metres} m"}, {}),
            ({}, {"fixed_radius": bare}),
        ]
    )


@pytest.mark.parametrize("seed", range(25))
def test_a_size_is_the_same_in_any_tenant(tenant, seed):
    rng = random.Random(seed)
    first, second = rng.choices([*SYSTEMS, 2263], k=2)
    metres, columns, keywords = some_size(rng, second)
    diskgraph.load(tenant, mast("first", first, radius=1))
    with warnings.catch_warnings(action="ignore"):
        diskgraph.load(tenant, mast("second", second, **columns), **keywords)
    assert tenant.disk("second").r * SYSTEMS[first] == pytest.approx(metres)


@pytest.mark.parametrize("seed", range(25))
def test_an_outline_is_the_same_after_any_projection(seed):
    rng = random.Random(seed)
    first, second = rng.choices([*SYSTEMS, 2263], k=2)
    metres, columns, keywords = some_size(rng, first)
    labelled = diskgraph.label(mast("a", first, **columns), gap=60 / SYSTEMS[first], **keywords)
    shapes = diskgraph.outlines(labelled.to_crs(second))
    assert shapes.crs == second
    assert shapes.to_crs(32618).area.sum() == pytest.approx(math.pi * (metres + 30) ** 2, rel=0.01)


def test_an_exported_frame_keeps_its_unit_too(tenant):
    diskgraph.load(tenant, mast("a", 2263, radius=100))
    shapes = diskgraph.outlines(diskgraph.export(tenant, "geopandas").to_crs(32618))
    assert shapes.area.sum() == pytest.approx(math.pi * (100 * FOOT) ** 2, rel=0.01)


def test_a_projected_frame_is_labelled_again_in_its_first_unit():
    pair = pd.concat([mast("a", 32618, radius=100), mast("b", 32618, radius=100)])
    pair.geometry = geopandas.points_from_xy(pair.geometry.x + [0, 150], pair.geometry.y, crs=32618)  # noqa: RUF005
    in_feet = diskgraph.label(pair).to_crs(2263)
    with pytest.warns(TableWarning, match="as when the frame was labelled"):
        assert diskgraph.label(in_feet)["component"].tolist() == ["a", "a"]


def test_columns_of_centres_keep_their_system_when_the_shapes_are_projected():
    point = mast("a", 2263, radius=100)
    ring = point.assign(x=point.geometry.x, y=point.geometry.y).set_geometry(point.buffer(100))
    shapes = diskgraph.outlines(diskgraph.label(ring).to_crs(4326))
    assert shapes.to_crs(2263).contains(point.geometry[0]).all()


def test_one_radius_for_a_tenant_in_another_unit_gets_a_warning(tenant):
    diskgraph.load(tenant, mast("first", 2263, radius=1))
    with pytest.warns(TableWarning, match="read in m, .* give radius_scale="):
        diskgraph.load(tenant, mast("a", 4326), fixed_radius=100)
    diskgraph.load(tenant, mast("b", 4326), fixed_radius=100, radius_scale=FOOT)
    assert tenant.disk("b").r == pytest.approx(100)


def test_files_with_different_units_on_their_axes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = write("x_km,y_km,r\n1,0,2\n", "a.csv"), write("x_m,y_m,r\n1000,0,2000\n", "b.csv")
    assert [disk[1:] for disk in read_files(*files)] == [(1, 0, 2)] * 2
    in_feet = "x,y,r\n990000,210000,100\n"
    for scale in ({}, {"radius_scale": 0.3048}):
        disks = geometry(in_feet, crs="EPSG:2263", sphere=6_371_008.8, **scale)
        assert disks[0][2] == pytest.approx(30.48, rel=1e-5)


def test_keywords_that_were_lost_get_a_warning_until_they_are_given():
    labelled = diskgraph.label(pd.DataFrame({"x": [0, 5], "y": 0, "r": 100}), radius_scale=0.01)
    merged = labelled.merge(diskgraph.summarize(labelled)[["component", "size"]])
    with pytest.warns(TableWarning, match="lost the keywords .* gets the defaults"):
        diskgraph.outlines(merged)
    with pytest.warns(TableWarning, match="do not yield its components"):
        diskgraph.outlines(merged, gap=0)
    with pytest.raises(TableError, match="lost the keywords"):
        diskgraph.outlines(merged, strict=True)
    assert diskgraph.outlines(merged, radius_scale=0.01).area.max() == pytest.approx(3.15, abs=0.01)


def test_a_lost_gap_is_noticed_but_a_lost_bridge_is_no_fault():
    disks = pl.DataFrame({"x": [0, 3, 6], "y": 0, "r": 1})
    labelled = diskgraph.label(disks, gap=1)
    with pytest.warns(TableWarning, match="do not yield"):
        diskgraph.summarize(labelled.clone(), plane=True)
    assert diskgraph.summarize(labelled[::2], gap=1)["size"].to_list() == [2]
    assert len(diskgraph.summarize(diskgraph.label(disks).clone(), gap=0)) == 3
