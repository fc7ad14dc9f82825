"""Finding columns and units by name, and never guessing the surface."""

import math

import pytest

from tests.support.files import EARTH, geometry, read, read_files, refusal, write


@pytest.mark.parametrize(
    ("header", "radius"),
    [
        ("lon,lat,r", 3),
        ("LNG,LAT,RANGE", 3),
        ("Long,Lat,Radius (m)", 3),
        ("Longitude,Latitude,Diam_km", 1500),
        ("X,Y,diameter", 1.5),
        ("lon_deg,lat_deg,radiusKm", 3000),
        ("decimalLongitude,decimalLatitude,radius in km", 3000),
        ("Longitude (°E),Latitude (°N),Diameter [cm]", 0.015),
        ("center_x,center_y,radiuskm", 3000),
        ("site_lon,site_lat,crown_radius_ft", 0.9144),
        ("lon,lat,Range (nautical miles)", 5556),
        ("lon,lat,radius_deg", math.radians(3) * EARTH),
    ],
)
def test_usual_names_and_units_on_a_sphere(header, radius):
    assert geometry(f"{header}\n1,2,3\n", sphere=EARTH) == [(1, 2, pytest.approx(radius))]


def test_columns_come_in_any_order_among_others():
    content = "radius_error,Name_lat,R,long_name,Y,ID,X\n9,Alnus,3,alder,2,a,1\n"
    assert read(content, sphere=EARTH) == [("a", 1, 2, 3)]


def test_a_row_of_units_counts():
    assert geometry("lon,lat,radius\ndeg,deg,km\n1,2,3\n", sphere=EARTH) == [(1, 2, 3000)]
    assert geometry("lon lat radius (km)\n1 2 3\n", sphere=EARTH) == [(1, 2, 3000)]


@pytest.mark.parametrize("name", ["radius_px", "radius (furlongs)", "range_nm"])
def test_a_unit_that_is_no_length_needs_a_scale(name):
    content = f"lon,lat,{name}\n1,2,3\n"
    assert "--radius-scale" in refusal(content, sphere=EARTH)
    assert geometry(content, sphere=EARTH, radius_scale=10) == [(1, 2, 30)]


def test_a_scale_multiplies_but_does_not_repeat_the_unit(capsys):
    content = "lon,lat,r_km\n1,2,3\n"
    assert geometry(content, sphere=EARTH, radius_scale=1000) == [(1, 2, 3000)]
    assert geometry(content, sphere=EARTH, radius_scale=2) == [(1, 2, 6000)]
    assert "and also multiplied by 2" in capsys.readouterr().err


def test_in_the_plane_a_unit_converts_only_to_that_of_the_axes():
    assert geometry("x,y,r_km\n1,2,3\n") == [(1, 2, 3)]
    assert geometry("x_m,y_m,diam_cm\n1,2,300\n") == [(1, 2, 1.5)]
    assert geometry("x_m,y_m,diam_cm\n1,2,300\n", radius_scale=0.01) == [(1, 2, 1.5)]


def test_options_name_columns_in_any_case_or_by_number():
    content = "Key,East,North,Size,r\nk,1,2,6,9\n"
    assert read(content, id="key", x="EAST", y="3", diameter="Size") == [("k", 1, 2, 3)]
    assert geometry(content, x="2", y="3", fixed_radius=0) == [(1, 2, 0)]


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("x,y,radius,diameter", {}, "could be 'radius' or 'diameter'. Choose with --radius"),
        ("x,y,r,r", {}, "could be 'r' or 'r#2'"),
        ("x,y,lon,r", {}, "could be 'x' or 'lon'. Choose with --x"),
        ("x,y,size,weight", {}, "--fixed-radius"),
        ("x,y,radius_error,weight", {}, "--fixed-radius"),
        ("a,b,c,r", {}, "Give --x and --y"),
        ("x,y,r,z", {"radius": "size"}, "--radius 'size' is not a column"),
        ("x,y,r,z", {"x": "5"}, "--x '5' is not a column"),
        ("x,y,r,z", {"x": "1", "y": "x"}, "three different columns"),
    ],
)
def test_an_unclear_header_lists_the_columns_and_the_flag(header, options, message):
    said = refusal(f"{header}\n1,2,3,4\n", **options)
    assert message in said
    assert f"1 '{header[0]}', 2 '" in said


def test_longitude_and_latitude_need_a_decision():
    content = "long,lat,r\n1,2,3\n"
    assert "--sphere earth" in refusal(content)
    assert "--x 'long' --y 'lat'" in refusal(content)
    assert geometry(content, x="long", y="lat") == [(1, 2, 3)]


def test_a_sphere_prefers_angles_to_a_grid():
    assert geometry("x,y,lon,lat,r\n7,8,1,2,3\n", sphere=EARTH) == [(1, 2, 3)]


@pytest.mark.parametrize(
    ("rows", "warned"),
    [
        ("9.159,47.739,6\n9.158,47.74,3\n", True),
        ("-79.85,-2.07,1000\n-78.5,-0.22,2500\n", True),
        ("0,0,100\n1,1,20\n", False),
        ("0.1,0.3,1\n5.7,4.1,2\n", False),
        ("512000.3,5280000.1,30\n512001.3,5280002.1,30\n", False),
    ],
)
def test_a_plane_that_looks_like_degrees_gets_a_warning(rows, warned, capsys):
    read("X,Y,r\n" + rows)
    assert ("looks like degrees" in capsys.readouterr().err) == warned


def test_an_impossible_latitude_hints_at_swapped_axes():
    assert "swapped" in refusal("x,y,r\n30.6,-96.3,10\n", sphere=EARTH)
    assert "not a longitude" in refusal("x,y,r\n512000,5280000,10\n", sphere=EARTH)


def test_the_reading_is_said_on_stderr(capsys):
    read("Title\nLon;Lat;Diam_km\n1;2;3\n", sphere=EARTH)
    assert capsys.readouterr() == (
        "",
        "disks.csv: split by semicolons, 1 line skipped at the top; longitude 'Lon', "
        "latitude 'Lat', diameter 'Diam_km' in km, ids disks.csv:ROW; on Earth\n",
    )


def ids(*paths, **options):
    return [disk[0] for disk in read_files(*paths, **options)]


def test_ids_come_from_the_name_and_row_wherever_the_file_is():
    content = "x,y,r\n\n1,2,3\n1,2,bad\n# note\n4,5,6\n"
    for name in ("trees.csv", "far/away/trees.csv"):
        assert ids(write(content, name), skip_bad_rows=True) == ["trees.csv:1", "trees.csv:3"]


def test_files_of_one_name_are_told_apart_by_folder():
    names = ["a/1/t.csv", "b/1/t.csv", "b/2/t.csv", "b/2/u.csv"]
    paths = [write("x,y,r\n1,2,3\n", name) for name in names]
    assert ids(*paths) == ["a/1/t.csv:1", "b/1/t.csv:1", "2/t.csv:1", "u.csv:1"]
    assert ids(paths[0], "./" + paths[0]) == ["t.csv:1", "t.csv:1"]


def test_a_very_long_file_name_still_makes_ids():
    first, second = ids(*(write("x,y,r\n1,2,3\n", start + "é" * 126) for start in "ab"))
    assert first != second
    assert len(first.encode()) <= 256


def test_row_ids_and_a_prefix():
    path = write("id,x,y,r\na,1,2,3\n")
    assert ids(path, id_prefix="2020/") == ["2020/a"]
    assert ids(path, row_ids=True) == ["disks.csv:1"]


def test_each_file_of_a_call_has_its_own_columns():
    paths = write("y;x;Krone\n2;1;6\n", "a.csv"), write('{"x":4,"y":5,"r":6}\n', "b.jsonl")
    assert read_files(*paths, diameter="krone") == [("a.csv:1", 1, 2, 3), ("b.jsonl:1", 4, 5, 6)]
