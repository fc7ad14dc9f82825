"""Workbooks, GIS files and zip archives."""

import gzip
import io
import sys
import zipfile
from pathlib import Path

import geopandas
import openpyxl
import pytest

from diskgraph_tables.read import archives
from tests.support.files import BRIDGED, read, read_files, refusal

DISKS = [("007", 9.5, 47.25, 30), ("Müller", -120, 5, 0.1 + 0.2)]
TABLE = [("id", "x", "y", "r"), *DISKS]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def gis_file(name, disks=DISKS, **how):
    ids, xs, ys, rs = zip(*disks, strict=True)
    points = geopandas.points_from_xy(xs, ys, crs=4326)
    geopandas.GeoDataFrame({"id": ids, "r": rs}, geometry=points).to_file(name, **how)
    return name


def near(disks):
    return [(name, *map(pytest.approx, numbers)) for name, *numbers in disks]


def test_a_sheet_with_a_title_units_and_totals():
    top = [(), (None, "Survey"), (None, "id", "x", "y", "r\n(cm)"), (None, None, "m", "m")]
    rows = [(None, name, x, y, 100 * r) for name, x, y, r in DISKS]
    content = workbook(Notes=[("Read me",)], Trees=[*top, *rows, (None, "Total", None, None, 3030)])
    assert read(content) == near(DISKS)


def test_a_bad_cell_is_named_by_its_row_in_the_sheet():
    content = workbook(Trees=[(), (), *TABLE, ("two\nlines", 1, 1, 1), ("c", 1, True, 1)])
    assert "row 7, column 'y': 'TRUE' is not a number" in refusal(content)
    assert read(content, skip_bad_rows=True)[-1][0] == "two\nlines"


def test_of_several_sheets_the_user_chooses():
    content = workbook(North=TABLE[:2], South=[TABLE[0], TABLE[2]])
    assert "Choose with --sheet\nSheets: 1 'North', 2 'South'" in refusal(content)
    assert read(content, sheet="south") == read(content, sheet="2") == near(DISKS[1:])
    assert "--sheet 'East' is not" in refusal(content, sheet="East")


@pytest.mark.parametrize("name", ["t.gpkg", "t.fgb", "t.shp"])
def test_gis_files(name):
    assert sorted(read_files(gis_file(name))) == near(DISKS)


@pytest.mark.parametrize("name", ["t.gpkg", "t.fgb"])
def test_gis_files_under_any_name_and_compressed(name):
    assert sorted(read(gzip.compress(Path(gis_file(name)).read_bytes()))) == DISKS


def test_of_several_layers_the_user_chooses():
    gis_file("t.gpkg", DISKS[:1], layer="masts")
    content = Path(gis_file("t.gpkg", DISKS[1:], layer="trees")).read_bytes()
    assert "Choose with --layer" in refusal(content)
    assert read(content, layer="trees") == DISKS[1:]


def test_shapes_that_are_not_points_are_refused():
    frame = geopandas.GeoDataFrame(
        {"r": [1]}, geometry=geopandas.points_from_xy([0], [0]).buffer(1)
    )
    frame.set_crs(32632).to_file("t.gpkg")
    assert "the geometry is not points" in refusal(Path("t.gpkg").read_bytes())


def test_zipped_shapefiles():
    gis_file("masts.shp", DISKS[:1])
    gis_file("trees.shp", DISKS[1:])
    both = {f"../data/{path.name}": path.read_bytes() for path in Path().iterdir()}
    one = {name: content for name, content in both.items() if "masts" in name}
    assert read(zipped(one | {"README.txt": "hello", "__MACOSX/._masts.shp": ""})) == DISKS[:1]
    assert "Choose with --layer" in refusal(zipped(both))
    assert read(zipped(both), layer="trees") == near(DISKS[1:])
    assert "side by side" in refusal(both["../data/masts.shp"])


def test_a_zipped_table():
    assert read(zipped({"disks.csv": BRIDGED})) == read(BRIDGED)


@pytest.mark.parametrize("member", ["disks.csv", "xl/workbook.xml"])
def test_an_archive_that_inflates_too_far_is_refused(member, monkeypatch):
    assert "past the limit" in refusal(zipped({member: bytes(33 << 20)}))
    monkeypatch.setattr(archives, "MOST_INFLATED_BYTES", 10)
    assert "past the limit" in refusal(zipped({member: BRIDGED}))


def test_a_sheet_with_one_far_cell_is_refused():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(file)
    assert "1,048,576 rows by 16,384 columns" in refusal(file.getvalue())


@pytest.mark.parametrize("start", [b"SQLite format 3\x00", b"fgb\x03fgb\x00", b"\xd0\xcf\x11\xe0"])
def test_a_damaged_file_is_refused(start):
    assert "is not a readable" in refusal(start + bytes(200))


@pytest.mark.parametrize(
    ("module", "extra", "content"),
    [("pyogrio", "gis", b"fgb\x03"), ("python_calamine", "excel", b"\xd0\xcf\x11\xe0")],
)
def test_a_missing_extra_is_one_line(monkeypatch, module, extra, content):
    monkeypatch.setitem(sys.modules, module, None)
    (line,) = refusal(content).splitlines()
    assert f"pip install '.[{extra}]'" in line
