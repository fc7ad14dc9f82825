"""A table that may mean something else gets a warning, which names the option that helps."""

import pytest

from diskgraph_tables.read import text
from diskgraph_tables.surfaces import SKY
from tests.support.files import EARTH, geometry

SIGHTINGS = "0,1,0,0,1\n0,2,5,0,1\n1,1,1,0,1\n1,2,6,0,1\n"
HOURS = "ra,dec,r\n" + "".join(f"{2 * n + 1},{10 * n - 50},1\n" for n in range(12))


@pytest.fixture
def warnings_of(capsys):
    def warnings(content, **options):
        geometry(content, **options)
        return capsys.readouterr().err.partition("Warning")[2]

    return warnings


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        ("x,y,diameter,crown_diameter\n0,0,1,8\n", {}, "not 'crown_diameter'"),
        ("x,y,radius,CanopyWidth\n0,0,1,8\n", {}, "not 'CanopyWidth'"),
        ("x,y,r,search_radius\n0,0,1,8\n", {}, "not 'search_radius'"),
        ("x,y,r,g,b,dot_radius\n0,0,255,0,0,1\n", {}, "from 'dot_radius', not 'r'"),
        ("x,y,R,G,B,size\n0,0,255,0,0,1\n", {}, "may be a colour"),
        ("x,y,radius,max_radius\n0,0,1,8\n", {}, "not 'max_radius'"),
        ("x,y,r,theta\n3,4,5,0.9\n", {}, "may be a polar coordinate"),
        ("frame,particle,x,y,r\n" + SIGHTINGS, {}, "--by 'frame'"),
        ("Slice,n,X,Y,R\n" + SIGHTINGS, {}, "--by 'Slice'"),
        ("time,track_id,x,y,r\n" + SIGHTINGS, {}, "--by 'time'"),
        ("year,tree,x,y,r\n" + SIGHTINGS, {}, "--by 'year'"),
        ("PlotID,n,x,y,r\n" + SIGHTINGS, {}, "--by 'PlotID'"),
        ("x,y,Z,r\n0,0,0,1\n0,0,9,1\n", {}, "'Z' varies"),
        ("pos_x,pos_y,pos_z,r\n0,0,0,1\n0,0,9,1\n", {}, "'pos_z' varies"),
        ("x [nm],y [nm],z [nm],r\n0,0,0,1\n0,0,9,1\n", {}, "'z [nm]' varies"),
        ("at,r\nPOINT Z (0 0 0),1\nPOINT Z (0 0 9),1\n", {}, "'at.z' varies"),
        ("lon,lat,r\n0,0,1\n0.0,-0.0,2\n5,5,1\n", {"sphere": EARTH}, "2 rows lie at 0, 0"),
        ("RAJ2000,DEJ2000,r\n1,2,3\n", {"x": "1", "y": "2"}, "--sphere sky"),
        (HOURS, {"sphere": SKY}, "If it is in hours"),
    ],
)
def test_a_doubt_is_voiced(warnings_of, content, options, said):
    assert said in warnings_of(content, **options)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("x,y,diameter,crown_diameter\n0,0,1,8\n", {"diameter": "diameter"}),
        ("x,y,radius,radius_error\n0,0,1,8\n", {}),
        ("frame,particle,x,y,r\n" + SIGHTINGS, {"by": "frame"}),
        ("frame,x,y,r\n3,0,0,1\n3,5,0,1\n", {}),
        ("year,tree,x,y,r\n1990,1,0,0,1\n2001,2,5,0,1\n", {}),
        ("plot,x,y,r\na,0,0,1\na,1,1,1\nb,50,0,1\nb,51,1,1\n", {}),
        ("x,y,z,r\n0,0,0,1\n5,0,0.0,1\n5,0,,1\n", {}),
        ("ra,dec,z,r\n1,1,0.1,1\n5,1,0.2,1\n", {"sphere": SKY}),
        ("x,y,r\n0,0,1\n0,0,2\n", {}),
        ("ra,dec,r\n1,2,3\n", {"plane": True}),
    ],
)
def test_an_ordinary_table_gets_no_warning(warnings_of, content, options):
    assert warnings_of(content, **options) == ""


def test_a_second_frame_is_seen_however_late_it_comes(warnings_of, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 4000)
    assert "--by 'frame'" in warnings_of("frame,x,y,r\n" + "0,1,1,1\n" * 2000 + "1,1,1,1\n")


def test_rows_at_zero_can_be_left_out():
    content = "lon,lat,r\n0,0,1\n0,5,1\n0,0,1\n"
    assert geometry(content, sphere=EARTH, skip_null_island=True) == [(0, 5, 1)]
