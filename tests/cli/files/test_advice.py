"""Each message that names an option is followed here, and must lead to the right answer.

Every table has three disks, of which two touch. Other advice is followed beside its own feature:
that on tenants in test_load.py, on lengths in test_lengths.py, and on dumps in test_space.py.
"""

import json
import shlex
from pathlib import Path

import pytest

from tests.support.cli import run as try_running
from tests.support.files import counts, run, write

CASES = Path(__file__).parent / "cases"
PLANE = "0,0,1\n2,0,1\n9,0,1\n"
# The first two are 1,430 m apart on Earth.
GLOBE = "10,50,800\n10.02,50,800\n10.5,50,800\n"
SWAPPED = "50,100,800\n50,100.02,800\n50,100.5,800\n"
KILOMETRES = GLOBE.replace("800", "0.8")
MERCATOR = "1e6,8.4e6,100\n1000300,8.4e6,100\n1009000,8.4e6,100\n"
EARTH = "--sphere earth"


def beside(rows, *cells):
    """Add a cell to each row."""
    lines = rows.splitlines()
    return "".join(f"{line},{cells[n % len(cells)]}\n" for n, line in enumerate(lines))


def geojson(rows, crs):
    features = [
        {"geometry": {"type": "Point", "coordinates": [x, y]}, "properties": {"r": r}}
        for x, y, r in (map(float, row.split(",")) for row in rows.splitlines())
    ]
    return json.dumps({"crs": {"properties": {"name": crs}}, "features": features})


RECORDS = [{"x": x, "y": 0, "r": 1} for x in (0, 2, 9)]
# The table, the options at first, what the message says, and the options that then follow it.
ADVICE = [
    ("a,b,r\n" + PLANE, "", "Give --x and --y", "--x a --y b"),
    ("x,y,r,easting\n" + beside(PLANE, 0), "", "Choose with --x and --y", "--x x --y y"),
    (PLANE, "", "--x 1 --y 2 --radius 3", None),
    ("x,y,s\n" + PLANE, "", "--radius COLUMN", "--radius s"),
    ("x,y,s\n" + PLANE.replace(",1\n", ",2\n"), "", "--diameter COLUMN", "--diameter s"),
    ("x,y,s\n" + PLANE.replace(",1\n", ",3.2\n"), "", "--area COLUMN", "--area s"),
    ("x,y,s\n" + PLANE, "--radius 1.5", "--fixed-radius NUMBER", "--fixed-radius 1.5"),
    ("x,y,r,diam\n" + beside(PLANE, 0), "", "Choose with --radius or", "--radius r"),
    ("x,y,dot_radius,r\n" + beside(PLANE, 0), "", "Choose with --radius", "--radius dot_radius"),
    ("x,y,r,ID,disk_id\n" + beside(beside(PLANE, 1), *"abc"), "", "with --id", "--id disk_id"),
    ("x,y,r,id\n" + beside(PLANE, "a"), "", "--row-ids", None),
    ("x,y,r,id,n\n" + beside(beside(PLANE, "a"), *"abc"), "", "--id COLUMN", "--id n"),
    ("x,y,r,id\n" + beside(PLANE, "a", ""), "", "--row-ids", None),
    ("x,y,r,id,f\n0,0,1,a,1\n2,0,1,b,1\n1,0,1,a,2\n", "", "--by COLUMN", "--by f"),
    ("x,y,r,frame\n0,0,1,1\n2,0,1,1\n1,0,1,2\n", "", "--by 'frame'", None),
    ("x,y,r\n" + PLANE + "5,0,-1\n", "", "--skip-bad-rows", None),
    ('x,y,r\n0,0,"1,000"\n2,0,1\n9,0,1\n', "", "--decimal comma", None),
    ('x,y,r\n0,0,1\n2,0,1\n"1,000",0,1\n', "", "--decimal point", None),
    ("x;y;r\n0;0;1\n2;0;1\n1.000;0;1\n", "", "--decimal comma", None),
    ("lon,lat,r\n" + GLOBE, "", EARTH, None),
    ("lon,lat,r\n" + PLANE, "", "--plane", None),
    ("lon,lat,r\n" + PLANE, "", "--x 'lon' --y 'lat'", None),
    ("x,y,r\n" + GLOBE, "", EARTH, None),
    ("x,y,r\n" + GLOBE.replace(",50,", "°E,50°N,"), "", "give --sphere", EARTH),
    ("ra,dec,r\n0,80,1\n10,80,1\n90,80,1\n", "", "--sphere sky", None),
    ("x,y,r\n" + SWAPPED, EARTH, "(--x is longitude)", f"{EARTH} --x y --y x"),
    (
        "x,y,r\n" + SWAPPED.replace("50,", "50°N,"),
        EARTH,
        "--x is longitude",
        f"{EARTH} --x 2 --y 1",
    ),
    ("x,y,r\n" + MERCATOR, EARTH, "give --crs", f"{EARTH} --crs EPSG:3857"),
    ("lon,lat,r\n" + GLOBE + "0,0,1\n0,0,2\n", EARTH, "--skip-null-island", None),
    ("lon,lat,r_px\n" + KILOMETRES, EARTH, "--radius-scale", f"{EARTH} --radius-scale 1000"),
    ("lon,lat,radius_kilos\n" + KILOMETRES, EARTH, "--radius-scale", f"{EARTH} --radius-scale 1e3"),
    (
        "x,y,r [10^3 m]\n" + KILOMETRES,
        f"{EARTH} --radius 3",
        "--radius-scale",
        "+ --radius-scale 1e3",
    ),
    ("x,y,r,unit\n" + beside(KILOMETRES, "klick"), EARTH, "--radius-scale", "+ --radius-scale 1e3"),
    ("x,y,r_cm\n" + PLANE.replace(",1\n", ",100\n"), "", "--radius-scale", "--radius-scale 0.01"),
    (geojson(MERCATOR, "Mercator?"), "", "Give --crs", "--crs EPSG:3857 "),
    (geojson(PLANE, "Mercator?"), "", "--plane", None),
    (geojson(PLANE, "EPSG:4978"), "", "--plane", None),
    (json.dumps({"masts": RECORDS, "trees": RECORDS[:1]}), "", "with --layer", "--layer masts"),
    (json.dumps({"masts": RECORDS, "data": RECORDS[:1]}), "", "with --layer", "--layer masts"),
    (
        ("x,y,r,n\n" + beside(PLANE, "é")).encode("cp1252"),
        "--encoding ascii",
        "--encoding",
        "--encoding cp1252",
    ),
    (CASES / "fences.csv", EARTH, "--x 'area.1' --y 'area.0' --radius 'area.2'", None),
    (
        CASES / "one_cell.csv",
        f"{EARTH} --fixed-radius 100",
        "--x 'geo_point_2d.1' --y 'geo_point_2d.0'",
        None,
    ),
    (CASES / "mesh_nodes.jsonl", f"{EARTH} --fixed-radius 100", "--coordinate-scale 1e-7", None),
    (CASES / "rims.zip", "", "Give --sphere", "--sphere mars"),
]


@pytest.mark.parametrize(("table", "first", "advice", "then"), ADVICE, ids=[a[2] for a in ADVICE])
def test_following_the_advice_gives_the_right_answer(table, first, advice, then):
    file = table if isinstance(table, Path) else write(table)
    said = try_running("label", file, *first.split(), "--summary", status=None).stderr
    assert advice in "\n".join(e for e in said.splitlines() if e.startswith(("Warn", "Error")))
    # With nothing left to fill in, the advice is added just as it is printed.
    flags = f"{first} {advice}" if then is None else then.replace("+", first)
    found, said = counts(file, *shlex.split(flags))
    assert found == "3/2/2"
    assert advice not in said or "overrules" in said


def test_advice_on_several_files():
    declared = write(geojson("10,50,800\n", "EPSG:4326"), "a.geojson")
    bare = write("x,y,r\n" + GLOBE.split("\n", 1)[1])
    assert "--crs EPSG:4326" in run("label", declared, bare, status=1).stderr
    assert counts(declared, bare, "--crs", "EPSG:4326")[0] == "3/2/2"
    moon = write(geojson("2,0,1\n9,0,1\n", "IAU_2015:30100"), "b.geojson")
    earth = write(geojson("0,0,1\n", "EPSG:4326"), "a.geojson")
    assert "--plane" in run("label", earth, moon, status=1).stderr
    assert counts(earth, moon, "--plane")[0] == "3/2/2"


def test_advice_on_overlaid_slides():
    together, said = counts(CASES / "two_slides.tsv")
    flags = shlex.split(said.rpartition("give ")[2])
    assert (together, counts(CASES / "two_slides.tsv", *flags)[0]) == ("30/24/3", "30/27/2")


def test_advice_on_loading(on_tenant, tenant):
    on_tenant("load", write("x,y,r\n0,0,1\n"))
    moved = write("x,y,r\n2,0,1\n")
    said = on_tenant("load", moved, status=1).stderr
    assert "give --id-prefix" in said
    assert "give --put" in said
    on_tenant("load", moved, "--id-prefix", "new-")
    assert tenant.connected("disks.csv:1", "new-disks.csv:1")
    assert "needs --put" in on_tenant("load", moved, "--expires-in", 600, status=2).stderr
    on_tenant("load", moved, "--expires-in", 600, "--put")
    assert tenant.disk("disks.csv:1").x == 2
    in_degrees = write("lon,lat,r\n" + GLOBE)
    assert f"`diskgraph drop {tenant.name}`" in on_tenant("load", in_degrees, status=1).stderr
    tenant.drop()
    assert "3 disks in 2 components" in on_tenant("load", in_degrees, *EARTH.split()).stdout


def test_advice_on_a_pipe_that_leaves_its_plane(monkeypatch):
    monkeypatch.setattr("diskgraph_tables.read.text.BLOCK_BYTES", 4096)
    rows = "x,y,r\n" + "500000,0,1\n" * 3000 + "2000000,0,1\n"
    command = "label", "-", "--crs", "EPSG:32632", "--summary"
    assert EARTH in run(*command, stdin=rows, status=1).stderr
    assert json.loads(run(*command, *EARTH.split(), stdin=rows).stdout)["components"] == 2


def test_advice_on_a_system_that_is_declared_last(monkeypatch):
    monkeypatch.setattr("diskgraph_tables.read.text.BLOCK_BYTES", 1000)
    monkeypatch.setattr("diskgraph_tables.read.json_files.values.LONG_LIST", 5)
    document = json.loads(geojson(MERCATOR * 30, "EPSG:3857"))
    late = write(json.dumps(dict(reversed(document.items()))))
    assert "Give --crs 'EPSG:3857'" in run("label", late, status=1).stderr
    assert counts(late, "--crs", "EPSG:3857")[0] == "90/2/60"


def test_advice_on_too_many_subsets_for_tenants(on_tenant):
    source = write("f,x,y,r\n" + "".join(f"{n},0,0,1\n" for n in range(1001)))
    assert "use `label`" in on_tenant("load", source, "--by", "f", status=1).stderr
    assert counts(source, "--by", "f")[0] == "1001/1001/1"
