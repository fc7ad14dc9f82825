"""`diskgraph pairs`, `links`, `least-gap`, `critical` and `hops`."""

import json

import geopandas
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.files import BRIDGED, SHIPS, csv_rows, run, write

# The box is 10 wide in the first frame, and 12 in the second.
DUMP = "".join(
    f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n3\nITEM: BOX BOUNDS pp pp pp\n0 {side}\n0 20\n"
    "0 20\nITEM: ATOMS id x y z radius\n1 1 0 0 1\n2 9 0 0 1\n3 1 0 6 1\n"
    for step, side in ((0, 10), (5, 12), (9, 10))
)


@pytest.fixture(params=["file", "tenant"])
def source(request):
    if request.param == "file":
        return [write(BRIDGED)]
    tenant, url = map(request.getfixturevalue, ("tenant", "url"))
    run("load", tenant.name, write(BRIDGED), "--url", url)
    return ["--tenant", tenant.name, "--url", url]


def cells(result, *names):
    return [" ".join(row[name] for name in names) for row in csv_rows(result.stdout)]


def test_each_command_on_a_file_and_on_a_tenant(source):
    assert run("pairs", *source).stdout == "a,b,clearance\na,d,0.0\nb,d,0.0\n"
    found = run("links", *source)
    assert found.stdout == "a,b,gap,x,y,components,largest\nb,c,93.0,51.5,0.0,1,4\n"
    assert "1 link, of 93 in all" in found.stderr
    assert cells(run("links", *source, "--max-gap", 92)) == []
    assert run("least-gap", *source, "a", "c").stdout == "93.0\n"
    assert json.loads(run("least-gap", *source, "a", "b", "--json").stdout)["gap"] == 0
    weak = run("critical", *source)
    assert cells(weak, "id", "cuts_off") == ["a 0", "b 0", "c 0", "d 1"]
    assert "1 of 4 disks cut others off; d the most, 1." in weak.stderr
    assert cells(run("critical", "--anchor", "a", "b", *source), "cuts_off") == list("0000")
    assert cells(run("hops", *source, "--anchor", "a"), "hops", "via") == ["0 ", "2 d", " ", "1 a"]
    failed = run("hops", *source, "--anchor", "a", "--anchor", "c", "--without", "d", "c")
    assert cells(failed, "hops") == ["0", "", "", ""]
    assert "no disk has the id 'e'" in run("hops", *source, "--anchor", "e", status=1).stderr
    assert "higher --limit" in run("pairs", *source, "--limit", 1, status=1).stderr


def test_options_that_cannot_work(tenant, url):
    tenant.put("a", 0, 0, 1)
    on_tenant = "links", "--tenant", tenant.name, "--url", url
    assert "either FILE or --tenant" in run("links", status=2).stderr
    assert "either FILE or --tenant" in run(*on_tenant, write(BRIDGED), status=2).stderr
    assert "take no --z and no --box" in run(*on_tenant, "--z", "h", status=2).stderr
    assert "no --by" in run(*on_tenant, "--by", "h", status=2).stderr


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "fgb", "parquet"])
def test_links_are_lines_in_gis_files_and_are_cut_at_the_antimeridian(suffix):
    path = write("id,lon,lat,r\na,170,0,1\nb,179,0,1\nc,181,2,1\n")
    kind = ["--format", "geoparquet"] if suffix == "parquet" else []
    run("links", path, "--sphere", "earth", "-o", f"out.{suffix}", *kind)
    found = (geopandas.read_parquet if kind else geopandas.read_file)(f"out.{suffix}")
    assert found.crs.is_geographic
    assert found[["a", "b"]].to_numpy().tolist() == [["b", "c"], ["a", "b"]]
    assert found["x"][1] == pytest.approx(174.5)
    assert found.geometry.to_wkt().tolist() == [
        "MULTILINESTRING ((179 0, 180 1), (-180 1, -179 2))",
        "LINESTRING (170 0, 179 0)",
    ]


def test_pairs_keep_a_projected_system_and_parquet_keeps_its_ids():
    pq.write_table(
        pa.table({"id": [7, 8], "x": [5e5, 500_002], "y": [0, 0], "r": [1, 1]}), "in.parquet"
    )
    run("pairs", "in.parquet", "--crs", "EPSG:32632", "-o", "out.gpkg")
    found = geopandas.read_file("out.gpkg")
    assert (found.crs, found["a"][0], found.length[0]) == ("EPSG:32632", 7, 2)
    run("hops", "in.parquet", "--anchor", 7, "-o", "out.parquet")
    assert pq.read_table("out.parquet")["via"].to_pylist() == [None, 7]


def test_a_file_with_no_rows():
    path = write("id,x,y,r\n")
    assert run("pairs", path).stdout == "a,b,clearance\n"
    assert run("critical", path).stdout == "id,x,y,r,cuts_off\n"
    run("links", path, "-o", "out.gpkg")
    assert geopandas.read_file("out.gpkg").empty


def test_each_frame_of_a_dump_is_answered_in_its_own_box():
    path = write(DUMP, "balls.dump")
    assert [list(row.values()) for row in csv_rows(run("pairs", path).stdout)] == [
        ["1", "2", "0.0", "0"],
        ["1", "2", "0.0", "9"],
    ]
    assert cells(run("links", path), "b", "gap", "z") == [
        "3 4.0 3.0",
        "2 2.0 0.0",
        "3 4.0 3.0",
        "3 4.0 3.0",
    ]
    assert cells(run("hops", path, "--anchor", 2), "via") == ["2", "", "", "", "", "", "2", "", ""]
    assert cells(run("critical", path, "--gap", 4), "cuts_off") == list("100100100")
    line = json.loads(run("pairs", path, "--format", "geojson").stdout)["features"][0]["geometry"]
    assert line["coordinates"] == [[1, 0, 0], [-1, 0, 0]]


def test_plot_draws_a_tenants_links_and_critical_disks(on_tenant):
    on_tenant("load", write(BRIDGED))
    picture = on_tenant("plot", "--links", "--critical", "--format", "svg", "-o", "-").stdout
    assert ">1 link<" in picture
    assert ">1 critical disk<" in picture


def test_the_links_of_the_towers():
    path = SHIPS.with_name("740.csv.gz")
    if not path.exists():
        pytest.skip(f"../shared/data/{path.name} is absent")
    found = run("links", path, "--x", 7, "--y", 8, "--radius", 9, "--sphere", "earth")
    gaps = list(map(float, cells(found, "gap")))
    assert (len(gaps), round(sum(gaps))) == (37, 1_180_406)
