"""Declared coordinate systems: in one file, in several, in a tenant, and in the output."""

import json
import sys

import geopandas
import numpy as np
import pytest

from diskgraph_engine import components
from diskgraph_tables.read import parquet
from diskgraph_tables.schema.crs import system_of
from tests.support.files import EARTH, run, write

# Three pairs, 150 m apart, with disks that touch, that just fail to, and that are far from it.
LONS = 11.9 + np.array([0, 0.0027, 0.1, 0.1027, 0.2, 0.2027])
RADII = [76, 76, 74, 74, 40, 40]
COUNTS = {"disks": 6, "components": 5, "largest": 2}


def masts(crs=4326):
    columns = {"id": list("abcdef"), "radius_m": RADII}
    points = geopandas.points_from_xy(LONS, np.full(6, 60.0), crs=4326)
    return geopandas.GeoDataFrame(columns, geometry=points).to_crs(crs)


def save(frame, name):
    (frame.to_parquet if name.endswith("parquet") else frame.to_file)(name)
    return name


def opened(name):
    return (geopandas.read_parquet if name.endswith("parquet") else geopandas.read_file)(name)


def label(*arguments):
    result = run("label", *arguments, "--summary")
    return json.loads(result.stdout), result.stderr


def test_the_masts_are_as_described():
    assert components(LONS, np.full(6, 60), RADII, sphere="earth").tolist() == [0, 0, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("crs", "said"),
    [
        (4326, "on Earth"),
        (4807, "on Earth"),
        (3857, "taken from EPSG:3857 to longitude and latitude"),
        (3035, "in the plane of EPSG:3035"),
        (32632, "in the plane of EPSG:32632"),
        (32636, "taken from EPSG:32636"),
        ("+proj=tmerc +lon_0=12 +datum=WGS84 +units=us-ft", "converted from m to US survey foot"),
    ],
)
def test_any_system_gives_the_same_components(crs, said):
    counts, notes = label(save(masts(crs), "in.gpkg"))
    assert counts == COUNTS
    assert said in notes
    assert "Warning" not in notes


def test_web_mercator_is_not_true_even_at_the_equator():
    assert "on Earth" in label(write("x,y,r\n0,0,1\n"), "--crs", "EPSG:3857")[1]


def test_another_body_has_its_own_sphere():
    write("lon,lat,r\n0,0,16000\n1,0,16000\n")
    assert label("disks.csv", "--crs", "IAU_2015:30100")[0]["components"] == 1
    assert label("disks.csv", "--crs", "EPSG:4326")[0]["components"] == 2


def test_the_whole_file_decides_whether_a_plane_is_true(monkeypatch):
    monkeypatch.setattr(parquet, "_ROWS_PER_CHUNK", 2)
    frame = masts(32632)
    frame.loc[5, "geometry"] = geopandas.points_from_xy([2e6], [6e6])[0]
    assert "on Earth" in label(save(frame, "in.parquet"))[1]


def test_plane_and_crs_overrule_the_file():
    save(masts(3857), "in.fgb")
    assert label("in.fgb", "--plane")[0]["components"] == 6
    save(masts(3857).set_crs(32632, allow_override=True), "wrong.fgb")
    counts, notes = label("wrong.fgb", "--crs", "3857")
    assert (counts, "overrules" in notes) == (COUNTS, True)
    assert "not a known coordinate" in run("label", "in.fgb", "--crs", "nowhere", status=1).stderr


def test_files_of_one_call_are_brought_together():
    files = save(masts(32632)[::2], "a.parquet"), save(masts(32633)[1::2], "b.parquet")
    assert label(*files, "-o", "out.gpkg")[0] == COUNTS
    assert sorted(opened("out.gpkg").geometry.x) == pytest.approx(LONS)
    masts()[1::2].assign(lon=LONS[1::2], lat=60).drop(columns="geometry").to_csv("c.csv")
    assert label(files[0], "c.csv", "--crs", "EPSG:4326")[0] == COUNTS
    assert "--crs EPSG:4326" in run("label", files[0], "c.csv", status=1).stderr


def test_files_that_cannot_be_brought_together_are_refused():
    moon = save(masts().set_crs("IAU_2015:30100", allow_override=True), "moon.gpkg")
    assert "no surface in common" in run("label", save(masts(), "a.gpkg"), moon, status=1).stderr
    plain = write("x,y,r\n1,2,3\n")
    assert "declares no coordinate system" in run("label", "a.gpkg", plain, status=1).stderr


@pytest.mark.parametrize("first", [32632, 4326])
@pytest.mark.parametrize("later", [32632, 32633, 3857, 4326])
def test_a_later_load_is_brought_to_the_tenant_s_system(on_tenant, tenant, first, later):
    on_tenant("load", save(masts(first)[::2], "a.parquet"))
    on_tenant("load", save(masts(later)[1::2], "b.parquet"))
    stats = tenant.stats()
    assert (stats.sphere, stats.crs) == ((None, "EPSG:32632") if first == 32632 else (EARTH, None))
    assert (stats.components, tenant.connected("a", "b")) == (5, True)


def test_a_later_load_that_does_not_fit_is_refused(on_tenant, tenant):
    on_tenant("load", save(masts(32632), "a.parquet"))
    far = write("id,lon,lat,r\nz,40,10,5\n")
    assert "--sphere earth" in on_tenant("load", far, "--crs", 4326, status=1).stderr
    assert tenant.stats().disks == 6


def test_after_a_load_into_the_wrong_surface_every_error_names_drop(on_tenant, tenant):
    on_tenant("load", write("X,Y,r\n9.159,47.739,6\n9.158,47.74,3\n"))
    named = write("lon,lat,r\n9,47,5\n", "b.csv")
    for again in (["disks.csv", "--sphere", "earth"], [named], [save(masts(), "c.fgb")]):
        message = on_tenant("load", *again, status=1).stderr
        assert f"diskgraph drop {tenant.name}" in message
        assert "Leave out" not in message


@pytest.mark.parametrize("output", ["o.geojson", "o.parquet", "o.gpkg", "o.fgb"])
@pytest.mark.parametrize(
    ("source", "crs"), [("i.parquet", 3857), ("i.geojson", 32632), ("i.gpkg", 4326)]
)
def test_output_keeps_the_geometry_and_its_system(source, crs, output):
    frame = opened(save(masts(crs), source))
    run("label", source, "-o", output)
    labelled = opened(output)
    assert labelled.crs == frame.crs
    assert labelled.geometry.geom_equals_exact(frame.geometry, 0).all()
    assert labelled["component"].tolist() == list("aacdef")
    assert not any(name.startswith("geometry.") for name in labelled.columns)


@pytest.mark.parametrize("output", ["o.geojson", "o.geoparquet", "o.gpkg", "o.fgb"])
def test_a_plain_table_gets_a_geometry(output):
    write("fid,WKT,r,R\n1,POINT (350 10),5,x\n")
    run("label", "disks.csv", "--sphere", "earth", "--radius", "r", "-o", output)
    assert opened(output).to_crs(4326).get_coordinates().values.tolist() == [[-10, 10]]


def test_heights_and_other_shapes_are_kept():
    frame = masts(32632)
    for shapes in (frame.geometry.force_3d(7), frame.buffer(9)):
        save(frame.assign(e=frame.geometry.x, n=frame.geometry.y, geometry=shapes), "in.gpkg")
        run("label", "in.gpkg", "--x", "e", "--y", "n", "-o", "out.fgb")
        assert opened("out.fgb").geometry.to_wkt().tolist() == shapes.to_wkt().tolist()


@pytest.mark.parametrize("crs", [32632, 3857])
def test_exports_open_in_the_right_place(on_tenant, crs):
    on_tenant("load", save(masts(crs), "in.parquet"))
    for name in ("o.geojson", "o.parquet", "o.gpkg", "o.fgb"):
        on_tenant("export", "-o", name)
        assert opened(name).to_crs(4326).geometry.x.tolist() == pytest.approx(LONS)
        on_tenant("export", "--outlines", "-o", name)
        shapes = opened(name).to_crs(4326)
        assert shapes["component_size"].tolist() == [2, 1, 1, 1, 1]
        assert shapes.geometry[0].contains(masts().geometry[:2].union_all())


def test_common_systems_need_no_extra(monkeypatch):
    files = [save(masts(crs), f"{crs}.parquet") for crs in (4326, 32632, 3857)]
    system_of.cache_clear()
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert [label(name, "-o", "out.parquet")[0] for name in files[:2]] == [COUNTS, COUNTS]
    assert "pip install '.[gis]'" in run("label", files[2], status=1).stderr
