"""The calls for dataframes."""

import json
import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure

import diskgraph
from diskgraph import TableError, TableWarning
from diskgraph_engine import DiskGraph
from tests.support.files import EARTH

pytestmark = pytest.mark.filterwarnings("error::diskgraph.TableWarning")

BRIDGED = {"id": list("abcd"), "x": [0, 4, 99, 2], "y": [0, 0, 0, 0], "r": [1, 1, 1, 1]}
CROWNS = {"X": [10.0, 10.0025, 10.1], "Y": [60, 60, 60], "crown": [200, 200, 200]}
ON_EARTH = {"sphere": "earth", "diameter": "crown"}
any_library = pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])


def columns(frame):
    return pa.table(frame.reset_index(drop=True) if hasattr(frame, "loc") else frame).to_pydict()


def crowns(crs):
    points = geopandas.points_from_xy(CROWNS["X"], CROWNS["Y"], crs=4326)
    frame = geopandas.GeoDataFrame({"radius_m": [100] * 3}, geometry=points, index=list("pqs"))
    return frame.to_crs(crs)


@any_library
def test_label_adds_two_columns_to_a_frame_of_the_same_type(make):
    frame = make(BRIDGED)
    labelled = diskgraph.label(frame)
    assert type(labelled) is type(frame)
    assert columns(labelled) == BRIDGED | {
        "component": list("aaca"),
        "component_size": [3, 3, 1, 3],
    }
    assert columns(frame) == BRIDGED
    assert list(columns(diskgraph.label(labelled)))[4:6] == [
        "input_component",
        "input_component_size",
    ]


@any_library
def test_an_empty_frame(make):
    labelled = diskgraph.label(make(BRIDGED)[:0])
    assert (len(labelled), len(diskgraph.summarize(labelled))) == (0, 0)


@pytest.mark.parametrize(
    ("index", "names"),
    [
        ([40, 30, 20, 10], [40, 40, 20, 40]),
        (list("wxyz"), list("wwyw")),
        ([7, 7, 7, 7], [0, 0, 2, 0]),
        (pd.MultiIndex.from_product([[1, 2], ["a", "b"]]), [0, 0, 2, 0]),
    ],
)
def test_the_index_is_kept_and_names_the_disks(index, names):
    frame = pd.DataFrame(BRIDGED, index=index).drop(columns="id")
    labelled = diskgraph.label(frame)
    pd.testing.assert_frame_equal(labelled[frame.columns], frame)
    assert (labelled["component"].tolist(), frame.attrs) == (names, {})


def test_columns_of_any_name_and_type():
    frame = pd.DataFrame([[0, "0,5", 1, {1}], [2, "0,5", 1, object()]]).astype(
        {0: "Int8", 2: "category"}
    )
    assert diskgraph.label(frame, x=0, y=1, radius=2)["component_size"].tolist() == [2, 2]


@pytest.mark.parametrize("crs", [4326, 3857, 32632])
def test_a_geodataframe_keeps_its_system_and_needs_no_sphere(crs):
    frame = crowns(crs)
    labelled = diskgraph.label(frame)
    assert isinstance(labelled, geopandas.GeoDataFrame)
    assert (labelled.crs, labelled["component"].tolist()) == (frame.crs, list("pps"))
    assert labelled.geometry.equals(frame.geometry)
    shapes = diskgraph.outlines(labelled)
    assert (shapes.crs, shapes["component_size"].tolist()) == (frame.crs, [2, 1])
    assert shapes.geometry[0].contains(frame.geometry[:2].union_all())
    assert shapes.to_crs(32632).area[1] == pytest.approx(np.pi * 100**2, rel=0.01)


@pytest.mark.parametrize(
    "column",
    [[0, np.nan, 9], pd.array([0, None, 9], "Int64"), np.array([0, pd.NA, "9"], object)],
)
def test_a_missing_value_is_a_bad_row_named_by_its_index(column):
    frame = pd.DataFrame({"x": column, "y": 0, "r": 1}, index=list("pqs"))
    with pytest.raises(TableError, match=r"index 'q', column 'x'.*give skip_bad_rows=True"):
        diskgraph.label(frame)
    with pytest.warns(TableWarning, match="skipped 1 bad row"):
        assert diskgraph.label(frame, skip_bad_rows=True).index.tolist() == ["p", "s"]


@any_library
def test_errors_and_warnings_speak_of_keywords(make):
    with pytest.raises(TableError, match="Give sphere='earth'"):
        diskgraph.label(make({"lon": [1], "lat": [2], "r": [3]}))
    with pytest.raises(TableError, match="index 1, column 'r'"):
        diskgraph.label(make(BRIDGED | {"r": [1, None, 1, 1]}))
    with pytest.warns(TableWarning, match="give by='frame'") as caught:
        diskgraph.label(make(BRIDGED | {"frame": [0, 0, 1, 1]}))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("frame", "options", "error", "message"),
    [
        ("disks.csv", {}, TypeError, "not str"),
        (pl.LazyFrame(BRIDGED), {}, TypeError, "collect"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), {}, TableError, "columns of one name"),
        (pd.DataFrame(BRIDGED), {"gap": -1}, ValueError, "gap: -1 is not a number from 0"),
        (pd.DataFrame(BRIDGED), {"sphere": "venus"}, ValueError, "earth, moon"),
        (pd.DataFrame(BRIDGED), {"radius": "r", "area": "r"}, ValueError, "only one of radius="),
    ],
)
def test_what_cannot_work_is_refused(frame, options, error, message):
    with pytest.raises(error, match=message):
        diskgraph.label(frame, **options)


@any_library
def test_groups_are_labelled_apart(make):
    frame = make({"id": [1, 2, 1, 2], "frame": [7, 7, 8, 8], "x": [0, 2, 0, 3], "y": [0] * 4})
    summary = columns(diskgraph.summarize(diskgraph.label(frame, by="frame", fixed_radius=1)))
    assert summary["component"] == ["7/1", "8/1", "8/2"]
    assert (summary["frame"], summary["size"]) == ([7, 8, 8], [2, 1, 1])


@any_library
def test_a_summary_remembers_how_the_frame_was_labelled(make):
    summary = diskgraph.summarize(diskgraph.label(make(CROWNS), **ON_EARTH))
    graph = DiskGraph(sphere="earth")
    graph.insert_many(CROWNS["X"], CROWNS["Y"], [100] * 3)
    assert type(summary) is type(make(CROWNS))
    assert list(zip(*columns(summary).values(), strict=True)) == [
        pytest.approx((site, size, *graph.component(site).bounds))
        for site, size in ((0, 2), (2, 1))
    ]


@pytest.mark.parametrize(
    ("lons", "west", "east"),
    [([179, -179], 177, -177), (range(0, 300, 3), -2, -61), (range(0, 360, 3), -180, 180)],
)
def test_bounds_on_a_sphere_go_the_short_way(lons, west, east):
    frame = pd.DataFrame({"lon": lons, "lat": 0, "radius_deg": 2})
    summary = diskgraph.summarize(diskgraph.label(frame, sphere="earth"))
    assert summary[["west", "east"]].values.tolist() == [pytest.approx([west, east])]


def test_a_group_may_be_a_truth_value_in_the_index():
    frame = pd.DataFrame(BRIDGED, index=pd.Index([True, True, True, False], name="old"))
    summary = diskgraph.summarize(diskgraph.label(frame, by="old"))
    assert summary["old"].tolist() == [True, True, True, False]


def test_a_geoarrow_table_declares_its_system():
    labelled = diskgraph.label(pa.table(crowns(3857).to_arrow()))
    assert labelled["component_size"].to_pylist() == [2, 2, 1]


def test_some_rows_of_a_labelled_frame_can_be_summarized():
    labelled = diskgraph.label(pd.DataFrame(CROWNS), **ON_EARTH)
    assert diskgraph.summarize(labelled[labelled["component_size"] == 1])["size"].tolist() == [1]
    filtered = diskgraph.label(pl.DataFrame(CROWNS), **ON_EARTH).head(2)
    assert diskgraph.summarize(filtered, **ON_EARTH)["size"].to_list() == [2]
    with pytest.raises(TableError, match="no column 'component'"):
        diskgraph.summarize(pd.DataFrame(BRIDGED))


def test_plot_draws_on_the_given_axes():
    labelled, axes = diskgraph.label(pl.DataFrame(BRIDGED)), Figure().subplots()
    assert diskgraph.plot(labelled, ax=axes) is axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [
        "a\n3 disks",
        "c\n1 disk",
    ]
    assert sorted(axes.collections[0].get_offsets()[:, 0]) == [0, 2, 4, 99]
    with pytest.warns(TableWarning, match="axes seem to be swapped"):
        diskgraph.plot(labelled, ax=axes, bounds=(-5, 90, 5, 100))


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow", "geopandas"])
def test_a_tenant_is_filled_from_a_frame_and_read_back(tenant, library):
    assert diskgraph.load(tenant, crowns(32632)) == diskgraph.Loaded(3, 0, 0, 0, (tenant.name,))
    frame = diskgraph.export(tenant, library)
    assert type(frame).__module__.startswith(library)
    assert list(map(str, frame["component"])) == list("pps")
    assert diskgraph.outlines(frame).crs == crowns(32632).crs
    assert diskgraph.load(tenant, frame, crs=32632).repeated == 3


def test_a_frame_can_move_disks(tenant):
    diskgraph.load(tenant, pd.DataFrame(CROWNS), **ON_EARTH)
    moved = pd.DataFrame(CROWNS).assign(X=10)
    with pytest.raises(TableError, match="give put=True"):
        diskgraph.load(tenant, moved, diameter="crown")
    assert diskgraph.load(tenant, moved, diameter="crown", put=True, expires_in=3600).moved == 2
    assert (tenant.stats().sphere, tenant.stats().components) == (EARTH, 1)
    assert tenant.disk("0").expires_in > 3000


def test_a_missing_extra_is_one_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "narwhals", None)
    with pytest.raises(ImportError, match=r"^[^\n]*pip install '\.\[frames\]'[^\n]*$"):
        diskgraph.label(pd.DataFrame(BRIDGED))


def test_importing_the_client_loads_no_engine_and_no_dataframe_library():
    script = "import diskgraph, json, sys; print(json.dumps(list(sys.modules)))"
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    assert {"numba", "numpy", "pandas", "polars", "pyarrow", "narwhals"}.isdisjoint(loaded)


@pytest.mark.parametrize("size", [500, 1.5])
def test_a_number_in_place_of_a_size_column_points_to_the_right_keyword(size):
    with pytest.raises(TableError, match="For disks of one size, give fixed_radius=NUMBER"):
        diskgraph.label(pd.DataFrame(BRIDGED), radius=size)
