"""JSON as programs and map services write it."""

import json

import pandas as pd
import pytest

from diskgraph_tables.read import text
from diskgraph_tables.read.json_files import values as json_values
from tests.support.files import EARTH, geometry, read, refusal

DISKS = [(10.0, 50.0, 500), (10.5, 51.0, 20), (11.0, 52.0, 7)]
FLAT = [{"lon": x, "lat": y, "radius": r} for x, y, r in DISKS]


def each(make):
    return [make(x, y, r) for x, y, r in DISKS]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def point(x, y):
    return {"type": "Point", "coordinates": [x, y]}


def place(x, y, r):
    corners = {"northeast": {"lat": y + 1, "lng": x + 1}, "southwest": {"lat": y - 1, "lng": x}}
    where = {"location": {"lat": y, "lng": x}, "viewport": corners}
    return {"name": "n", "geometry": where, "radius": r, "photos": [{"width": 3}]}


DOCUMENTS = {
    "under any key": {"count": 3, "geofences": FLAT, "links": [{"rel": "next"}]},
    "deep": {"ttl": 0, "data": {"stations": FLAT}},
    "beside the query's centre": {"lat": 1.0, "lon": 2.0, "radius": 9, "results": FLAT},
    "after an empty list": {"items": [], "towers": FLAT},
    "by id": dict(zip("abc", FLAT, strict=True)),
    "by id, under a key": {"version": 2, "zones": dict(zip("abc", FLAT, strict=True))},
    "lists by column": {name: [row[name] for row in FLAT] for name in FLAT[0]},
    "points by column": {
        "shape": dict(enumerate(each(lambda x, y, r: f"POINT ({x} {y})"))),
        "radius": dict(enumerate(each(lambda x, y, r: r))),
    },
    "Google Sheets": {"range": "A1:C4", "values": [list(FLAT[0]), *DISKS]},
    "named rows": {"columns": [{"name": name} for name in FLAT[0]], "rows": DISKS},
    "CKAN": {"success": True, "result": {"fields": [{"id": "lon"}], "records": FLAT}},
    "nested centre": each(lambda x, y, r: {"center": {"lat": y, "lng": x}, "radius": r}),
    "nested circle": each(
        lambda x, y, r: {"circle": {"center": {"latitude": y, "longitude": x}, "radius": r}}
    ),
    "MongoDB": each(lambda x, y, r: {"loc": point(x, y), "radius": r}),
    "size with its unit": each(
        lambda x, y, r: {"lon": x, "lat": y, "radius": {"value": r * 100, "unit": "cm"}}
    ),
    "Google Places": {"html_attributions": [], "results": each(place), "status": "OK"},
    "Overpass": {
        "version": 0.6,
        "elements": each(lambda x, y, r: {"lat": y, "lon": x, "tags": {"radius": f"{r} m"}}),
    },
    "Nominatim": each(
        lambda x, y, r: {"lat": str(y), "lon": str(x), "radius": r, "boundingbox": ["1"] * 4}
    ),
    "Elasticsearch": {
        "took": 1,
        "hits": {
            "hits": each(
                lambda x, y, r: {"_source": {"location": {"lat": y, "lon": x}, "radius": r}}
            )
        },
    },
    "Bing": {"resourceSets": [{"resources": FLAT}]},
    "ArcGIS": {
        "spatialReference": {"wkid": 4326},
        "fields": [{"name": "radius"}],
        "features": each(
            lambda x, y, r: {"attributes": {"radius": r}, "geometry": {"x": x, "y": y}}
        ),
    },
}
LINES = {
    "a list under features": [row | {"features": []} for row in FLAT],
    "objects under data": [row | {"data": [{"at": 1}]} for row in FLAT],
    "places under items": [row | {"items": [FLAT[0]]} for row in FLAT],
    "a nested centre": each(lambda x, y, r: {"center": {"lat": y, "lon": x}, "r": r, "rows": []}),
    "pages": [{"page": 0, "results": []}, {"results": FLAT[:2]}, {"results": FLAT[2:]}],
}


@pytest.fixture(params=["whole", "in parts"])
def _any_length(request, monkeypatch):
    if request.param == "in parts":
        monkeypatch.setattr(text, "BLOCK_BYTES", 64)
        monkeypatch.setattr(json_values, "LONG_LIST", 2)
        monkeypatch.setattr("diskgraph_tables.read.formats._ENOUGH_TO_TELL", 20)


@pytest.mark.usefixtures("_any_length")
@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("form", DOCUMENTS)
def test_the_records_of_a_document_are_found(form, indent):
    assert geometry(json.dumps(DOCUMENTS[form], indent=indent), sphere=EARTH) == DISKS


@pytest.mark.usefixtures("_any_length")
@pytest.mark.parametrize("form", LINES)
def test_every_line_is_read(form):
    assert geometry(lines(LINES[form]), sphere=EARTH) == DISKS


def test_one_record_with_a_list_is_a_record():
    assert geometry(lines([{"id": "a", **FLAT[0], "data": FLAT}]), sphere=EARTH) == DISKS[:1]
    assert geometry(lines(LINES["a list under features"][:1]), sphere=EARTH) == DISKS[:1]


def test_records_with_unusual_names_are_not_taken_for_empty_pages():
    content = lines(each(lambda x, y, r: {"e": int(x), "n": int(y), "r": r, "features": []}))
    assert "Give --x and --y" in refusal(content)
    assert len(read(content, x="e", y="n")) == 3


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records", "values"])
def test_each_orientation_of_pandas(orient):
    content = pd.DataFrame(FLAT, index=pd.Index(list("pqs"), name="id")).to_json(orient=orient)
    columns = {"x": "1", "y": "2", "radius": "3"} if orient == "values" else {}
    disks = read(content, sphere=EARTH, **columns)
    assert [disk[1:] for disk in disks] == DISKS
    assert (disks[0][0] == "p") == (orient not in ("records", "values"))


def test_a_list_of_two_numbers_does_not_say_which_is_which():
    content = json.dumps(each(lambda x, y, r: {"center": [y, x], "radius": r}))
    assert "'center.0', 'center.1'" in refusal(content, sphere=EARTH)
    assert geometry(content, sphere=EARTH, x="center.1", y="center.0") == DISKS


def test_a_column_comes_before_a_nested_field():
    records = [row | {"center": {"lon": 0, "lat": 0, "radius": 1}} for row in FLAT]
    assert geometry(json.dumps(records), sphere=EARTH) == DISKS


def test_of_two_lists_of_disks_the_user_chooses():
    content = json.dumps({"masts": FLAT[:1], "trees": FLAT[1:]})
    assert "Choose with --layer" in refusal(content, sphere=EARTH)
    assert geometry(content, sphere=EARTH, layer="trees") == DISKS[1:]


@pytest.mark.usefixtures("_any_length")
def test_a_list_that_is_passed_over_is_named(capsys):
    assert geometry(json.dumps({"data": FLAT, "removed": FLAT[:1]}), sphere=EARTH) == DISKS
    assert "read from 'data', not 'removed'" in capsys.readouterr().err


def test_esri_s_coordinate_system_and_its_limit_are_heeded(capsys):
    feature = {"attributes": {"r": 5}, "geometry": {"x": 1113194.9079327357, "y": 0}}
    reply = {"spatialReference": {"wkid": 102100}, "features": [feature]}
    assert geometry(json.dumps(reply | {"exceededTransferLimit": True})) == [
        pytest.approx((10, 0, 5))
    ]
    assert "cut this reply short" in capsys.readouterr().err


def test_a_coordinate_system_after_a_long_list_is_not_missed(monkeypatch):
    features = each(lambda x, y, r: {"geometry": point(x, y), "properties": {"r": r}}) * 20
    content = json.dumps({"features": features, "crs": {"properties": {"name": "EPSG:32632"}}})
    assert len(read(content)) == 60
    monkeypatch.setattr(text, "BLOCK_BYTES", 64)
    monkeypatch.setattr(json_values, "LONG_LIST", 2)
    assert "Give --crs 'EPSG:32632'" in refusal(content)
    assert len(read(content, crs="EPSG:32632")) == 60


@pytest.mark.parametrize(
    ("document", "said"),
    [
        ({"unit": "km", "zones": FLAT}, "unit: km"),
        ({"data": {"zones": FLAT}, "meta": {"units": {"radius": "miles"}}}, "meta.units.radius"),
        ({"note": "Radii are in feet", "data": FLAT}, "Radii are in feet"),
        ({"unit": "m", "name": "10 km grid", "zones": FLAT}, None),
    ],
)
def test_a_unit_that_is_named_beside_the_records_is_not_passed_over(capsys, document, said):
    assert geometry(json.dumps(document), sphere=EARTH) == DISKS
    warnings = [line for line in capsys.readouterr().err.splitlines() if "Warning" in line]
    assert [said in line and "--radius-scale" in line for line in warnings] == [True] * bool(said)
