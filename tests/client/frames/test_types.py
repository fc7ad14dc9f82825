"""Geometries, indexes and columns of any type in a dataframe."""

import datetime
import decimal
import io
from contextlib import suppress

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

import diskgraph
from diskgraph import TableError, TableWarning
from tests.support.files import in_empty_folder, run  # noqa: F401

# In Web Mercator, at 60° north, the first two are 150 m apart on the ground.
MERCATOR = shapely.points([(1e6, 8.4e6), (1e6 + 300, 8.4e6), (1e6 + 9000, 8.4e6)])
DISKS = {"id": list("abc"), "x": [0, 2, 9], "y": [0, 0, 0], "r": [1, 1, 1]}
COLUMNS = [
    pa.array(["p", "q", "a text of more than twelve bytes"], pa.string_view()),
    pa.array([b"p", None, b"\xff"], pa.binary_view()),
    pa.array([["p"], [], None], pa.list_(pa.string_view())),
    pa.array([{"k": "p"}] * 3, pa.struct([("k", pa.string_view())])),
    pa.array([[1], [2, 3], None], pa.list_view(pa.int8())),
    pa.array([[1.0, 2.0]] * 3, pa.list_(pa.float32(), 2)),
    pa.array([[("k", 1)]] * 3, pa.map_(pa.string(), pa.int8())),
    pa.array(["p", "q", "p"]).dictionary_encode(),
    pa.array(np.ones(3, np.float16)),
    pa.array([decimal.Decimal("1.5")] * 3),
    pa.array([1, 2, 3], pa.duration("ns")),
    pa.array([[1], [2], [3]], pa.list_(pa.timestamp("ns"))),
    pa.array([bytes(16)] * 3, pa.binary(16)).cast(pa.uuid()),
    pa.nulls(3),
    pa.array([1, 2, 2**62], pa.timestamp("s")),
]


def mercator():
    return geopandas.GeoDataFrame({"radius": [100.0] * 3}, geometry=MERCATOR, crs=3857)


def sizes(frame, **keywords):
    return np.asarray(diskgraph.label(frame, **keywords)["component_size"]).tolist()


@pytest.mark.parametrize("make", [lambda table: table, pl.from_arrow], ids=["pyarrow", "polars"])
@pytest.mark.parametrize(
    "how",
    [
        {},
        {"geometry_encoding": "geoarrow"},
        {"geometry_encoding": "geoarrow", "interleaved": False},
    ],
)
@pytest.mark.parametrize("radius", [None, 50], ids=["points", "polygons"])
def test_geoarrow_declares_its_system(make, how, radius):
    frame = mercator()
    if radius:
        frame = frame.assign(x=frame.geometry.x, y=frame.geometry.y, geometry=frame.buffer(radius))
    assert sizes(make(pa.table(frame.to_arrow(**how)))) == [2, 2, 1]


def test_polars_reads_geoparquet_with_its_system():
    mercator().to_parquet(file := io.BytesIO())
    assert sizes(pl.read_parquet(io.BytesIO(file.getvalue()))) == [2, 2, 1]


def test_centres_that_are_not_in_the_shapes_system_get_a_warning():
    points = mercator()
    degrees = points.to_crs(4326).geometry
    frame = points.assign(x=degrees.x, y=degrees.y, geometry=points.buffer(50))
    with pytest.warns(TableWarning) as said:
        diskgraph.label(frame)
    assert "do not lie at the geometry" in str(said[0].message)
    assert sizes(frame, sphere="earth") == sizes(frame, crs=4326) == [2, 2, 1]
    assert sizes(frame.to_crs(4326), x="x", y="y") == [2, 2, 1]


@pytest.mark.parametrize("crs", ["IAU_2015:49900", "IAU_2015:49901", "IAU_2015:49902"])
@pytest.mark.parametrize("name", ["lon", "Longitude (°W)"])
def test_planets_whose_axes_are_in_another_order(crs, name):
    craters = pd.DataFrame({name: [137, 138], "lat": 70, "radius_km": 15})
    labelled = diskgraph.label(craters, crs=crs, x=name)
    (summary,) = diskgraph.summarize(labelled).itertuples()
    is_west = crs.endswith("01") or "W" in name
    assert summary.size == 2
    assert summary.west < (-137.5 if is_west else 137.5) < summary.east
    own = -137.5 if "W" in name and not crs.endswith("01") else 137.5
    assert diskgraph.outlines(labelled).contains(shapely.Point(own, 70)).all()


@pytest.mark.parametrize("level", ["frame", "Slide Name", "Metadata_Well", "ImageNumber", "time"])
def test_overlaid_rows_get_their_warning_in_an_index_too(level):
    spots = pd.DataFrame(
        {level: [0, 0, 1, 1], "particle": [0, 1, 0, 1], "x": [0, 5, 1, 6], "y": 0, "r": 2}
    )
    for frame in (spots, spots.set_index([level, "particle"]), spots.set_index(level)):
        with pytest.warns(TableWarning, match=f"by='{level}'"):
            assert sizes(frame) == [4] * 4
        assert sizes(frame, by=level) == [1] * 4


@pytest.mark.parametrize("column", COLUMNS, ids=lambda column: str(column.type))
def test_a_column_of_any_type_is_carried_along_or_refused_in_words(column):
    table = pa.table(DISKS | {"r": [1, 1, -1], "extra": column})
    with pytest.warns(TableWarning, match="skipped 1"):
        labelled = diskgraph.label(table, skip_bad_rows=True)
    assert labelled["extra"].combine_chunks().equals(column[:2])
    for role in ("id", "by", "x", "radius"):
        with suppress(TableError):
            diskgraph.label(pa.table(DISKS | {"extra": column}), **{role: "extra"})


@pytest.mark.parametrize("column", COLUMNS[:-1], ids=lambda column: str(column.type))
def test_a_column_of_any_type_is_written_in_any_format(column):
    pq.write_table(pa.table(DISKS | {"extra": column}), "in.parquet")
    for kind in ("csv", "jsonl", "parquet", "gpkg"):
        assert "3 disks" in run("label", "in.parquet", "-o", f"out.{kind}").stderr


def test_ids_of_string_view():
    labelled = diskgraph.label(pa.table(pl.DataFrame(DISKS)))
    assert labelled["component"].to_pylist() == list("aac")
    assert diskgraph.summarize(labelled)["component"].to_pylist() == list("ac")


@pytest.mark.parametrize(
    "cell", [np.zeros((2, 2)), np.zeros(3), np.array(["p", 1], object), pd.Series([1, 2])]
)
def test_a_column_of_arrays(cell):
    for library, objects in ((pd, object), (pl, pl.Object)):
        arrays = library.Series([cell] * 3, dtype=objects)
        assert sizes(library.DataFrame(DISKS | {"mask": arrays, "frame": arrays})) == [2, 2, 1]


def test_a_centre_that_is_an_array():
    frame = pd.DataFrame({"centre": list(np.array([[0, 0], [2, 0], [9, 0.0]])), "r": 1})
    with pytest.raises(TableError, match=r"x='centre\.0' y='centre\.1'"):
        diskgraph.label(frame)
    assert sizes(frame, x="centre.0", y="centre.1") == [2, 2, 1]


def test_angles_that_a_spreadsheet_made_durations():
    dec = [datetime.timedelta(hours=41, minutes=30), -datetime.timedelta(hours=5, seconds=36)]
    frame = pd.DataFrame({"ra": [datetime.time(0, 42)] * 2, "dec": dec, "r": 0})
    summary = diskgraph.summarize(diskgraph.label(frame, sphere="sky"))
    assert summary["west"].tolist() == pytest.approx([10.5, 10.5])
    assert summary["south"].tolist() == pytest.approx([41.5, -5.01])


def test_a_users_text_is_not_taken_for_an_option():
    with pytest.raises(TableError, match=r"'see --plane' is not a number.* skip_bad_rows=True"):
        diskgraph.label(pd.DataFrame({"x": ["see --plane"], "y": 0, "r": 1}))
    assert sizes(pd.DataFrame(DISKS), strict=True) == [2, 2, 1]
