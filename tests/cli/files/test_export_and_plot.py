"""`diskgraph export` and `diskgraph plot`."""

import json
import os
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread
from shapely.geometry import shape

from diskgraph import Client
from diskgraph_maps import picture
from diskgraph_protocol.limits import PAGE_ROWS
from tests.support.disks import scatter
from tests.support.files import BRIDGED, csv_rows, run, write

FORMATS = ["out.csv", "out.tsv.gz", "out.jsonl", "out.geojson", "out.parquet", "out.gpkg"]


@pytest.fixture
def bridged(on_tenant):
    on_tenant("load", write(BRIDGED))


@pytest.mark.usefixtures("bridged")
def test_export_writes_csv_to_stdout(on_tenant):
    assert on_tenant("export").stdout.splitlines() == [
        "id,x,y,r,component,component_size",
        "a,0.0,0.0,1.0,a,3",
        "b,4.0,0.0,1.0,a,3",
        "c,99.0,0.0,1.0,c,1",
        "d,2.0,0.0,1.0,a,3",
    ]


@pytest.mark.parametrize("name", FORMATS)
def test_an_export_loads_into_an_equal_tenant(on_tenant, tenant, url, name):
    disks = scatter(200)
    tenant.insert_many([f"{n:03}" for n in range(200)], *disks[1:])
    assert on_tenant("export", "-o", name).stderr == f"Wrote 200 disks to {name}.\n"
    run("load", f"{tenant.name}-copy", name, "--url", url)
    with Client(url) as client:
        (page,) = client.tenant(f"{tenant.name}-copy").pages()
    assert list(zip(page.ids, page.components, strict=True)) == list(tenant.labels())
    assert np.array_equal([page.xs, page.ys, page.rs], disks[1:])


def test_an_export_shows_one_moment_while_the_tenant_grows(on_tenant, tenant, monkeypatch):
    count, pages = PAGE_ROWS + 5, type(tenant).pages
    tenant.insert_many(range(count), 3 * np.arange(count), np.zeros(count), 1)

    def growing(self, **options):
        for page in pages(self, **options):
            yield page
            tenant.insert("joins all", 0, 0, 1e9)

    monkeypatch.setattr(type(tenant), "pages", growing)
    rows = csv_rows(on_tenant("export").stdout)
    assert [(row["component"], row["component_size"]) for row in rows] == [
        (str(number), "1") for number in range(count)
    ]


@pytest.mark.parametrize("name", ["out.csv", "out.geojson", "out.parquet", "out.gpkg"])
def test_an_empty_tenant_exports_a_file_of_no_disks(on_tenant, tenant, name):
    tenant.create()
    on_tenant("export", "-o", name)
    assert json.loads(run("label", name, "--summary").stdout)["disks"] == 0


@pytest.mark.parametrize("command", ["export", "plot"])
def test_an_unknown_tenant_leaves_no_file(on_tenant, command):
    assert "unknown_tenant" in on_tenant(command, "-o", "out", status=1).stderr
    assert os.listdir() == []


@pytest.mark.usefixtures("bridged")
def test_outlines_as_a_collection_and_as_lines(on_tenant):
    collection = json.loads(on_tenant("export", "--outlines").stdout)
    features = collection["features"]
    assert collection["crs"] is None
    assert [each["properties"] for each in features] == [
        {"component": "a", "component_size": 3},
        {"component": "c", "component_size": 1},
    ]
    areas = [shape(each["geometry"]).area for each in features]
    assert areas == pytest.approx([3 * np.pi, np.pi], rel=0.002)
    lines = on_tenant("export", "--outlines", "--json").stdout.splitlines()
    assert list(map(json.loads, lines)) == features
    assert "not csv" in on_tenant("export", "--outlines", "-o", "out.csv", status=2).stderr


def test_outlines_on_a_sphere_are_split_at_the_antimeridian(on_tenant, tenant):
    tenant.create(sphere="earth")
    tenant.insert_many(["a", "b"], [179.99, -179.99], [0, 0], 1200)
    collection = json.loads(on_tenant("export", "--outlines").stdout)
    (outline,) = (shape(each["geometry"]) for each in collection["features"])
    assert "crs" not in collection
    assert outline.is_valid
    assert sorted(round(part.centroid.x) for part in outline.geoms) == [-180, 180]


@pytest.mark.parametrize(
    ("arguments", "module", "extra"),
    [
        (["plot"], "matplotlib", "plot"),
        (["export", "--outlines"], "shapely", "outlines"),
        (["export", "-o", "out.gpkg"], "pyogrio", "gis"),
    ],
)
def test_a_missing_extra_is_named(on_tenant, monkeypatch, arguments, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"'.[{extra}]'" in on_tenant(*arguments, status=1).stderr


def coloured_areas(path):
    """Count the blue and the orange pixels of the map, which is left of the legend."""
    image = imread(path)
    red, _, blue, _ = np.moveaxis(image[:, : int(0.78 * image.shape[1])], 2, 0)
    return np.sum(blue - red > 0.25), np.sum(red - blue > 0.25)


@pytest.mark.parametrize("sphere", [None, "earth"])
@pytest.mark.parametrize("most_shapes", [picture.MOST_SHAPES, 0], ids=["shapes", "pixels"])
def test_components_are_drawn_to_scale_in_their_colours(
    on_tenant, tenant, monkeypatch, sphere, most_shapes
):
    monkeypatch.setattr(picture, "MOST_SHAPES", most_shapes)
    tenant.create(sphere=sphere)
    degree = 111_196 if sphere else 1
    tenant.insert_many(["a", "b", "c"], [178, 180, 184], [0, 0, 0], degree)
    report = json.loads(on_tenant("plot", "--width", 800, "--json").stdout)
    assert report == {"file": f"{tenant.name}.png", "disks": 3, "components": 2}
    assert imread(report["file"]).shape[1] == 800
    blue, orange = coloured_areas(report["file"])
    assert blue / orange == pytest.approx(2, rel=0.03)
    on_tenant("plot", "--width", 800, "-o", "part.png", "--bounds", 182, -2, 186, 2)
    blue, orange = coloured_areas("part.png")
    assert blue == 0 < orange


def test_an_svg_of_many_disks_stays_small(on_tenant, tenant):
    tenant.insert_many(*scatter(picture.MOST_SHAPES + 1))
    on_tenant("plot", "-o", "many.svg", "--width", 400)
    assert len(ElementTree.parse("many.svg").findall(".//{*}image")) == 1
    assert Path("many.svg").stat().st_size < 400_000


@pytest.mark.parametrize(
    ("sphere", "disks"),
    [
        (None, []),
        (None, [(0, 0, 0)]),
        (None, [(-1e150, 0, 1e150), (1e150, 1e150, 0)]),
        (None, [(0, 0, 1e-200), (3e-200, 0, 1e-200)]),
        (None, [(1e15, 5, 0), (1e15, 5, 1e-9)]),
        ("earth", []),
        ("earth", [(0, 90, 0)]),
        ("earth", [(0, -90, 1e6), (10, 0, 1e9)]),
    ],
)
def test_degenerate_tenants_still_give_a_picture(on_tenant, tenant, recwarn, sphere, disks):
    tenant.create(sphere=sphere)
    for number, disk in enumerate(disks):
        tenant.insert(number, *disk)
    on_tenant("plot", "-o", "out.png", "--width", 400)
    assert (coloured_areas("out.png")[0] > 0) == bool(disks)
    assert not recwarn.list


@pytest.mark.usefixtures("bridged")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--bounds", 5, 0, 1, 1], "in that order"),
        (["--bounds", 0, 0, "nan", 1], "in that order"),
        (["--bounds", 0, 0, 1], "give four numbers"),
        (["-o", "out.jpg"], "end it in .png, .svg"),
        (["-o", "-", "--json"], "cannot both"),
    ],
)
def test_plot_options_that_cannot_work_are_refused(on_tenant, flags, message):
    assert message in on_tenant("plot", *flags, status=2).stderr


def svg_texts(path):
    return [element.text for element in ElementTree.parse(path).findall(".//{*}text")]


@pytest.mark.usefixtures("bridged")
def test_a_plot_counts_and_lists_what_is_in_view(on_tenant):
    result = on_tenant("plot", "-o", "out.svg", "--bounds", 3.5, -1, 50, 1)
    assert result.stderr == "Drew 1 of 4 disks in out.svg.\n"
    assert {"a", "1 of 3 disks"} <= set(svg_texts("out.svg"))
    assert "c" not in svg_texts("out.svg")
    swapped = on_tenant("plot", "-o", "out.svg", "--bounds", -1, 98, 1, 100, "--json")
    assert json.loads(swapped.stdout) == {"file": "out.svg", "disks": 0, "components": 0}
    assert "no disk is within these bounds. The axes seem to be swapped" in swapped.stderr


@pytest.mark.filterwarnings("ignore::diskgraph.DegreesWarning")  # the same numbers serve both
@pytest.mark.parametrize("sphere", [None, "earth"])
def test_bounds_are_taken_as_largest_prints_them(on_tenant, tenant, sphere):
    tenant.create(sphere=sphere)
    tenant.insert_many(
        ["a", "b", "c"], [-179.99, -179.99, -5], [-3, -3, -9], [1, 5000 if sphere else 2, 0]
    )
    for line, count in zip(on_tenant("largest").stdout.splitlines(), (2, 1), strict=True):
        printed = line.partition("bounds ")[2]
        for pasted in (printed.split(), [printed]):
            result = on_tenant("plot", "--bounds", *pasted, "--json", "--width", 400)
            assert json.loads(result.stdout)["disks"] == count


@pytest.mark.usefixtures("bridged")
@pytest.mark.parametrize("most_asked", [0, 9])
def test_an_export_of_a_box_gives_whole_components_sizes(on_tenant, monkeypatch, most_asked):
    monkeypatch.setattr("diskgraph_maps.scene._MOST_ASKED", most_asked)
    rows = on_tenant("export", "--bounds", "3.5,-1,98,1").stdout.splitlines()
    assert rows[1:] == ["b,4.0,0.0,1.0,a,3", "c,99.0,0.0,1.0,c,1"]
