"""Formats and notations whose own rules say how they are read."""

import datetime
import json
import tracemalloc
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

from diskgraph_tables.surfaces import SKY
from tests.support.files import (
    EARTH,
    counts,
    csv_rows,
    geometry,
    read_files,
    refusal,
    run,
    write,
)

CASES = Path(__file__).parent / "cases"
DISKS = np.array([[0, 0, 1], [2, 0, 1], [9, 0, 1]])


class Wkb(pa.ExtensionType):
    """PyArrow writes this as Parquet's own GEOMETRY or GEOGRAPHY."""

    def __init__(self, about):
        self.about = about
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return self.about

    @classmethod
    def __arrow_ext_deserialize__(cls, storage, about):
        return cls(about)


def points(columns, crs=4326):
    places = shapely.points([(10, 50), (10.02, 50)])
    return geopandas.GeoDataFrame(columns, [0, 1], geometry=places, crs=4326).to_crs(crs)


@pytest.mark.parametrize(
    ("about", "crs"),
    [
        ({"crs": "EPSG:3857"}, 3857),
        ({"crs": "srid:3857"}, 3857),
        ({"crs": "OGC:CRS84"}, 4326),
        ({"crs": "OGC:CRS84", "edges": "spherical"}, 4326),
    ],
)
def test_parquets_own_geometry_declares_its_system(about, crs):
    wkb = pa.array(points({}, crs).geometry.to_wkb(), pa.binary())
    shapes = pa.ExtensionArray.from_storage(Wkb(json.dumps(about).encode()), wkb)
    pq.write_table(pa.table({"at": shapes, "r": [800, 800]}), "in.parquet", store_schema=False)
    found, said = counts("in.parquet")
    assert found == "2/1/2"
    assert "on Earth" in said


@pytest.mark.parametrize("sphere", ["earth", "moon", "mars", "sky", "6378137"])
@pytest.mark.parametrize(
    "kind", ["geojson", "parquet", "geoparquet", "gpkg", "fgb", "csv", "jsonl"]
)
def test_a_round_trip_keeps_the_surface(sphere, kind):
    source = write("id,x,y,radius\na,10,0,0.5\nb,11,0,0.5\n")
    first = run("label", source, "--sphere", sphere, "-o", f"out.{kind}").stderr
    flags = []
    if kind in ("csv", "jsonl"):
        flags = first.partition("read the output back, give ")[2].split()[:2] or [
            "--sphere",
            "earth",
        ]
    surface = first.splitlines()[0].rpartition("; ")[2]
    assert counts(f"out.{kind}", *flags)[1].splitlines()[0].endswith(surface)


@pytest.mark.parametrize(
    ("name", "metres"),
    [("radius [k.m.]", 1000), ("radius (kilo metres)", 1000), ("r_max_km", 1000)],
)
def test_a_unit_is_read_whole(name, metres, capsys):
    assert geometry(f"x,y,{name}\n0,0,1\n", sphere=EARTH, radius=name) == [(0, 0, metres)]
    assert "Warning" not in capsys.readouterr().err


@pytest.mark.parametrize(
    "name", ["radius [10^3 m]", "radius_k_m", "radius (m x 1000)", "r_100m", "range (ft in m)"]
)
def test_a_unit_that_is_read_in_part_is_named_in_a_warning(name):
    source = write(f"lon,lat,{name}\n0,0,1\n")
    assert "though it says" in counts(source, "--sphere", "earth", "--radius", name)[1]


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
@pytest.mark.parametrize(
    ("name", "is_doubted"),
    [("diameter_mm", True), ("crown_diam_cm", True), ("diameter", False), ("radius_nmi", False)],
)
def test_a_name_that_a_shapefile_cut(name, is_doubted):
    points({name: 400}, 32632).to_file("stems.shp")
    assert ("may have been cut off" in counts("stems.shp")[1]) == is_doubted


@pytest.mark.parametrize(
    ("town", "encoding", "flags"),
    [
        ("Köln", "ISO-8859-1", []),
        ("Köln", "UTF-8", []),
        ("Köln", "ISO-8859-1", ["--encoding", "latin-1"]),
        ("Łódź", "CP1250", ["--encoding", "windows-1250"]),
    ],
)
def test_a_shapefile_that_names_no_encoding(town, encoding, flags):
    points({town: town, "r": 1}).to_file("towns.shp", encoding=encoding)
    Path("towns.cpg").unlink()
    result = run("label", "towns.shp", *flags)
    assert csv_rows(result.stdout)[0][town] == town
    assert ("--encoding" in result.stderr) == (not flags and encoding != "UTF-8")


def test_a_shapefile_that_names_the_wrong_encoding():
    points({"name": "Köln", "r": 1}).to_file("towns.shp", encoding="ISO-8859-1")
    write("UTF-8", "towns.cpg")
    assert "--encoding" in run("label", "towns.shp", status=1).stderr
    assert "Köln" in run("label", "towns.shp", "--encoding", "cp1252").stdout


def test_kmz_and_the_layers_of_gpx():
    with zipfile.ZipFile("masts.kmz", "w") as archive:
        archive.write(CASES / "masts.kml", "doc.kml")
        archive.writestr("files/icon.png", "")
    rows = csv_rows(run("label", "masts.kmz", "--fixed-radius", 100, "--id", "name").stdout)
    assert [row["component"] for row in rows] == ["m0", "m0", "m2"]
    assert list(rows[0]) == ["Name", "geometry.x", "geometry.y", "component", "component_size"]
    fix = '<trkpt lat="1" lon="2"><time>2020-01-01T10:00:00Z</time></trkpt>'
    track = f"<trk><trkseg>{fix}</trkseg></trk></gpx>"
    both = write((CASES / "waypoints.gpx").read_text().replace("</gpx>", track))
    assert "--layer" in run("label", both, "--fixed-radius", 1, status=1).stderr
    chosen = run("label", both, "--fixed-radius", 1, "--layer", "track_points").stdout
    assert pd.Timestamp(csv_rows(chosen)[0]["time"]) == pd.Timestamp("2020-01-01T10:00Z")
    assert "not GPX or KML" in refusal("<?xml version='1.0'?><osm/>")


@pytest.mark.parametrize("kind", [">f8", "<f4", "u1", "U3"])
def test_numpy_arrays(kind):
    np.save("bare.npy", np.asfortranarray(DISKS.astype(kind)))
    assert counts("bare.npy", "--x", 1, "--y", 2, "--radius", 3)[0] == "3/2/2"
    fields = [("id", "S2"), *((name, kind) for name in "xyr"), ("spin", "f8", 3)]
    np.save("named.npy", np.array([(f"d{x}", x, y, r, 0) for x, y, r in DISKS], fields))
    assert read_files("named.npy")[1] == ("d2", 2, 0, 1)


def test_numpy_arrays_that_are_no_tables_are_refused():
    np.save("objects.npy", DISKS.astype(object))
    assert "never unpickled" in run("label", "objects.npy", status=1).stderr
    np.save("cube.npy", np.zeros((2, 2, 2)))
    assert "shape (2, 2, 2)" in run("label", "cube.npy", status=1).stderr
    assert "not a readable NumPy" in refusal(Path("cube.npy").read_bytes()[:-9])


def test_a_folder_of_partitions():
    for part, x in (
        ("day=2/part-10", 3),
        ("day=2/part-2", 2),
        ("day=1/part-0", 1),
        ("day=10/p", 4),
    ):
        Path(f"disks/site=a%20b/{part}").parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table({"x": [x], "y": [0], "r": [1]}), f"disks/site=a%20b/{part}.parquet")
    write("", "disks/_SUCCESS")
    run("label", "disks/", "--by", "day", "--strict", "-o", "out.parquet")
    found = pq.read_table("out.parquet").to_pydict()
    assert (found["x"], found["day"], found["site"]) == ([1, 2, 3, 4], [1, 2, 2, 10], ["a b"] * 4)
    assert found["component"] == ["disks:1", "disks:2", "disks:2", "disks:4"]
    write("x,y,r\n", "disks/more.csv")
    assert "'more.csv' is not Parquet, and is left out" in counts("disks")[1]
    Path("disks/_delta_log").mkdir()
    assert "Delta table" in run("label", "disks", status=1).stderr


def test_a_folder_with_no_partition_columns():
    Path("parts").mkdir()
    assert "no Parquet" in run("label", "parts", status=1).stderr
    points({"r": 800}).to_parquet("parts/0.parquet")
    assert counts("parts")[0] == "2/1/2"
    points({"r": 800}, 32632).to_parquet("parts/1.parquet")
    assert "different coordinate systems" in run("label", "parts", status=1).stderr


@pytest.mark.parametrize(
    "content",
    [
        'lat_lon,r\n"45.5, 4.25",9\n',
        'LngLat,r\n"(4.25,45.5)",9\n',
        "latlng,r\n45.5 4.25,9\n",
        'lat/long,r\n"45.5°N, 4.25°E",9\n',
        "site_long,site_lat,r\n4.25,45.5,9\n",
        "longitudeE7,latitudeE7,r\n42500000,455000000,9\n",
    ],
)
def test_names_that_say_where_the_longitude_is(content):
    assert geometry(content, sphere=EARTH) == [pytest.approx((4.25, 45.5, 9))]
    assert "--sphere" in refusal(content)


def test_a_duration_in_a_workbook_is_an_angle():
    book = openpyxl.Workbook()
    book.active.append(["ra", "dec", "r"])
    book.active.append([datetime.time(0, 42), datetime.timedelta(hours=41, seconds=36), 1])
    book.save("stars.xlsx")
    assert read_files("stars.xlsx", sphere=SKY)[0][1:] == pytest.approx((10.5, 41.01, 1))


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint16(), pa.string()])
def test_components_can_keep_the_type_of_the_ids(kind):
    columns = dict(zip("xyr", DISKS.T, strict=True), id=pa.array([7, 8, 9]).cast(kind))
    pq.write_table(pa.table(columns), "in.parquet")
    for flags, wanted in (([], pa.string()), (["--keep-id-type"], kind)):
        run("label", "in.parquet", "-o", "out.parquet", *flags)
        assert pq.read_table("out.parquet")["component"][1] == pa.scalar(7).cast(wanted)


@pytest.mark.parametrize("kind", ["fgb", "gpkg", "parquet", "csv"])
@pytest.mark.parametrize("zone", ["+02:00", "Z", ""])
def test_times_keep_their_zone(kind, zone):
    time = pd.Timestamp(f"2020-01-01T10:00:00{zone}")
    points({"seen": time, "r": 1}).to_file("in.fgb")
    run("label", "in.fgb", "-o", f"out.{kind}")
    read = {"parquet": pd.read_parquet, "csv": pd.read_csv}.get(kind, geopandas.read_file)
    assert pd.Timestamp(read(f"out.{kind}")["seen"][0]) == time


@pytest.mark.parametrize("kind", ["jsonl", "csv", "parquet"])
def test_rare_keys_come_back_in_their_own_rows(kind):
    records = [{"x": 9 * n, "y": 0, "r": 1 - 2 * (n == 5), f"k{n}": f"v{n}"} for n in range(150)]
    source = write("\n".join(map(json.dumps, records)))
    run("label", source, "--skip-bad-rows", "-o", f"out.{kind}")
    read = {"parquet": pd.read_parquet, "csv": pd.read_csv}.get(kind)
    frame = read(f"out.{kind}") if read else pd.read_json("out.jsonl", lines=True)
    tags = frame.filter(regex=r"^k\d").stack().dropna()
    assert tags.tolist() == [f"v{n}" for n in range(150) if n != 5]
    assert tags.index.get_level_values(0).tolist() == list(range(149))


def test_rare_keys_take_no_room_in_the_rows_that_lack_them():
    write("\n".join(json.dumps({"x": n, "y": 0, "r": 1, f"k{n % 500}": 1}) for n in range(5000)))
    tracemalloc.start()
    try:
        assert len(read_files("disks.csv")) == 5000
        assert tracemalloc.get_traced_memory()[1] < 8 * 500 * 5000
    finally:
        tracemalloc.stop()


def test_a_workbook_with_a_stray_cell_is_refused_but_one_with_empty_rows_is_read():
    book = openpyxl.Workbook()
    for row in (["x", "y", "r"], [0, 0, 1]):
        book.active.append(row)
    book.active["CQ1048576"].number_format = "0.00"
    book.save("styled.xlsx")
    assert len(read_files("styled.xlsx")) == 1
    book.active["CQ1048576"] = "."
    book.save("stray.xlsx")
    cell = '<table:table-cell office:value-type="string"><text:p>x</text:p></table:table-cell>'
    blank = '<table:table-cell table:number-columns-repeated="94"/>'
    with zipfile.ZipFile("stray.ods", "w") as archive:
        archive.writestr(
            "content.xml",
            f"<table:table><table:table-row>{cell}</table:table-row>"
            '<table:table-row table:number-rows-repeated="1048574"/>'
            f"<table:table-row>{blank}{cell}</table:table-row></table:table>",
        )
    for name in ("stray.xlsx", "stray.ods"):
        assert "1,048,576 rows by 95 columns" in run("label", name, status=1).stderr


def test_the_partitions_of_polars_and_of_pandas():
    columns = dict(zip("xyr", DISKS.T, strict=True), day=[1, 1, 2], site=["007", "007", None])
    pl.DataFrame(columns).write_parquet("polars", partition_by=["day", "site"])
    pq.write_to_dataset(pa.table(columns), "arrow", partition_cols=["day", "site"])
    for folder in ("polars", "arrow"):
        run("label", folder, "-o", "out.parquet")
        found = pq.read_table("out.parquet").to_pydict()
        assert (found["day"], found["site"]) == (columns["day"], columns["site"])


@pytest.mark.parametrize("kind", ["geojson", "fgb", "shp"])
@pytest.mark.parametrize("crs", [3857, 4326])
def test_centres_beside_polygons_are_in_their_system(kind, crs):
    disks = points({"radius": 800}, crs)
    shapes = shapely.buffer(disks.geometry.array, 0.001)
    disks.assign(cx=disks.geometry.x, cy=disks.geometry.y, geometry=shapes).to_file(f"in.{kind}")
    for flags in ([], ["--x", "cx", "--y", "cy"]):
        found, said = counts(f"in.{kind}", *flags, "--strict")
        assert (found, "on Earth" in said) == ("2/1/2", True)
    for out in ("out.geojson", "out.parquet", "out.gpkg"):
        run("label", f"in.{kind}", "-o", out)
        assert counts(out)[0] == "2/1/2"


def test_output_of_files_in_different_units_gets_a_warning():
    for name, crs in (("feet.fgb", 2263), ("metres.fgb", 32632)):
        points({"radius": 800}, crs).to_file(name)
    assert "different units" in run("label", "feet.fgb", "metres.fgb", "-o", "out.fgb").stderr
