"""JSON Lines, JSON, GeoJSON and Parquet as input."""

import gzip
import io
import json
import struct
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from diskgraph_tables.read import text
from tests.support.files import EARTH, geometry, read, refusal

DISKS = [("007", 9.5, 47.25, 30), ("8", -120, 5, 0.5)]
RECORDS = [{"id": "007", "x": 9.5, "y": 47.25, "r": 30}, {"r": "0.5", "y": 5, "x": -120, "id": 8}]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)


def feature(x, y, properties, **members):
    point = {"type": "Point", "coordinates": [x, y]}
    return {"type": "Feature", "geometry": point, "properties": properties, **members}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", **members, "features": features})


def parquet(table: pa.Table) -> bytes:
    file = io.BytesIO()
    pq.write_table(table, file, row_group_size=1)
    return file.getvalue()


FEATURES = [feature(x, y, {"radius": r}, id=name) for name, x, y, r in DISKS]
TABLE = pa.table(dict(zip(["id", "x", "y", "r"], zip(*DISKS, strict=True), strict=True)))
FORMS = {
    "lines": LINES,
    "lines with blanks and a comment": "// made today\n" + LINES.replace("\n", "\r\n \r\n"),
    "lines in utf-16": LINES.encode("utf-16"),
    "array": json.dumps(RECORDS),
    "indented array": json.dumps(RECORDS, indent=2),
    "array with a record a line": "[" + LINES.replace("\n", ",\n") + "]",
    "indented objects": "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    "wrapped array": json.dumps({"count": 1234567.5, "data": RECORDS, "next": None}),
    "geojson": collection(*FEATURES, bbox=[0, 1, 2, 3]),
    "indented geojson": json.dumps({"features": FEATURES, "type": "FeatureCollection"}, indent=2),
    "geojson sequence": "".join(f"\x1e{json.dumps(each)}\n" for each in FEATURES),
    "ids among the properties": collection(
        *(feature(x, y, {"id": name, "r": r, "x": 0}, id="index") for name, x, y, r in DISKS)
    ),
    "parquet": parquet(TABLE),
    "gzipped parquet": gzip.compress(parquet(TABLE)),
}


@pytest.mark.parametrize("block_bytes", [5, 1 << 20])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_disks(form, block_bytes, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    assert read(FORMS[form], sphere=EARTH) == DISKS


def test_a_long_document_is_read_in_pieces(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1009)
    disks = [(n / 100, 1.5, n) for n in range(3000)]
    content = collection(*(feature(x, y, {"r": r}) for x, y, r in disks))
    assert geometry(content, sphere=EARTH) == disks


def test_arrays_are_rows_without_a_header():
    for content in (json.dumps(DISKS), "\n".join(map(json.dumps, DISKS))):
        assert read(content, id="1", x="2", y="3", radius="4") == DISKS


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"id":"b","x":true,"y":1,"r":1}', "column 'x': 'True' is not a number"),
        ('{"id":"b","x":NaN,"y":1,"r":1}', "column 'x': 'nan' is not a number"),
        ('{"id":"b","x":1,"y":1}', "column 'r': the value is empty"),
        ('{"id":"b","x":1' + "0" * 400 + ',"y":1,"r":1}', "is too large"),
        ('{"id":null,"x":1,"y":1,"r":1}', "is no id"),
        ('{"id":"\\ud800","x":1,"y":1,"r":1}', "is not valid Unicode"),
        ('{"id":"b","x":1,', "not valid JSON"),
        ("12", "not a JSON object"),
        ("[" * 500_000, "too deep"),
    ],
    ids=range(9),
)
def test_a_bad_line_is_named_or_skipped(line, message):
    content = LINES + "\n" + line + "\n"
    assert "disks.csv, line 4" in refusal(content)
    assert message in refusal(content)
    assert read(content, skip_bad_rows=True) == DISKS


def test_a_damaged_first_line_can_be_skipped():
    assert read('{"id":"b","x"\n' + LINES, skip_bad_rows=True) == DISKS


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (None, "has no geometry"),
        ({"type": "Polygon", "coordinates": []}, "is a Polygon"),
        ({"type": "Point", "coordinates": []}, "coordinates are '[]'"),
    ],
)
def test_a_feature_that_is_no_point_is_a_bad_row(shape, message):
    odd = FEATURES[0] | {"geometry": shape}
    assert "feature 3" in refusal(collection(*FEATURES, odd), sphere=EARTH)
    assert message in refusal(collection(odd), sphere=EARTH)
    assert read(collection(odd, *FEATURES), sphere=EARTH, skip_bad_rows=True) == DISKS


@pytest.mark.parametrize("cut", [1, 2, 30])
def test_a_document_cut_short_is_an_error(cut):
    assert "not valid JSON" in refusal(collection(*FEATURES)[:-cut], sphere=EARTH)


def test_geojson_is_a_plane_only_if_something_says_so(capsys):
    assert read(collection(*FEATURES)) == DISKS
    assert capsys.readouterr().err.endswith("on Earth\n")
    assert read(collection(*FEATURES), x="x", y="y") == DISKS
    assert read(collection(*FEATURES, crs={"properties": {"name": "EPSG:32632"}})) == DISKS
    assert geometry(collection(feature(512000, 5280000, {"r": 1}))) == [(512000, 5280000, 1)]


def test_parquet_columns_of_any_numeric_type():
    table = pa.table(
        {
            "ID": pa.array([2**62 + 1]),
            "x": pa.array([1.5], pa.float32()),
            "y": pa.array([Decimal("2.25")]),
            "r": pa.array(["3"]).dictionary_encode(),
        }
    )
    assert read(parquet(table)) == [(str(2**62 + 1), 1.5, 2.25, 3)]


def test_a_null_in_parquet_is_a_bad_row():
    content = parquet(pa.table({"x": [1, None, 3], "y": [1, 2, 3], "r": [1, 1, 1]}))
    assert "row 2, column 'x'" in refusal(content)
    assert geometry(content, skip_bad_rows=True) == [(1, 1, 1), (3, 3, 1)]


def test_geoparquet_points(capsys):
    points = [struct.pack("<BIdd", 1, 1, x, y) for _, x, y, _ in DISKS]
    geo = {"primary_column": "geom", "columns": {"geom": {"encoding": "WKB"}}}
    table = TABLE.select(["id", "r"]).append_column("geom", pa.array(points))
    content = parquet(table.replace_schema_metadata({"geo": json.dumps(geo)}))
    assert read(content, sphere=EARTH) == read(content) == DISKS
    assert capsys.readouterr().err.count("on Earth") == 2


def test_damaged_parquet_is_refused():
    assert "not readable Parquet" in refusal(parquet(TABLE)[:-20])
