"""A size's unit is converted wherever the table gives it, and is never guessed in silence."""

import math

import pytest

from diskgraph_tables.surfaces import SKY
from tests.support.files import EARTH, geometry, refusal

MILE, FOOT = 1609.344, 0.3048


def radius(content, **options):
    return pytest.approx(geometry(content, **options)[0][2], rel=1e-12)


@pytest.mark.parametrize(
    ("name", "metres"),
    [
        ("km_radius", 1000),
        ("KmRadius", 1000),
        ("KMRADIUS", 1000),
        ("miles_radius", MILE),
        ("radiusmiles", MILE),
        ("RADIUSFT", FOOT),
        ("rkm", 1000),
        ("radius/km", 1000),
        ("Radius (US survey feet)", 1200 / 3937),
        ("Range (NM)", 1852),
        ("radius [0.1 km]", 100),
        ("radius_arcseconds", math.radians(1 / 3600) * EARTH),
        ("Radius (arc min)", math.radians(1 / 60) * EARTH),
    ],
)
def test_a_unit_in_the_name(name, metres):
    assert radius(f"lon,lat,{name}\n1,2,2\n", sphere=EARTH) == 2 * metres


@pytest.mark.parametrize(
    ("name", "metres"),
    [("miles", MILE), ("KM", 1000), ("distkm", 1000), ("reachmiles", MILE), ("crown_rad", 1)],
)
def test_a_unit_in_the_name_of_a_chosen_column(name, metres):
    assert radius(f"lon,lat,{name}\n1,2,2\n", sphere=EARTH, radius=name) == 2 * metres


@pytest.mark.parametrize("name", ["radius_unit", "RadiusUnits", "unit", "UOM", "unit_of_measure"])
def test_a_column_of_units(name):
    content = f"lon,lat,{name},radius\n1,2,km,2\n1,2,Miles,2\n1,2,m,2\n"
    assert [r for _, _, r in geometry(content, sphere=EARTH)] == [2000, 2 * MILE, 2]
    assert "is in 'cubits'" in refusal(content + "1,2,cubits,2\n", sphere=EARTH)
    assert "has no unit" in refusal(content + "1,2,,2\n", sphere=EARTH)


@pytest.mark.parametrize("column", ["height_unit,ft", "unit,Ward 7", "sex,M"])
def test_other_columns_are_not_the_size_s_unit(column):
    name, cell = column.split(",")
    assert radius(f"lon,lat,radius,{name}\n1,2,2,{cell}\n", sphere=EARTH) == 2


@pytest.mark.parametrize(
    ("cell", "metres"),
    [
        ("2km", 2000),
        ("0,5 km", 500),
        ("1.5 mi.", 1.5 * MILE),
        ("30 Feet", 30 * FOOT),
        ("1e3 m", 1e3),
    ],
)
def test_a_unit_in_the_cell(cell, metres):
    assert radius(f"lon;lat;radius_cm\n1;2;{cell}\n", sphere=EARTH) == metres


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("x_um,y_um,radius_nm", "0,0,250", 0.25),
        ("X (µm),Y (µm),Diameter (mm)", "0,0,1", 500),
        ("x [nm],y [nm],r [Å]", "0,0,5", 0.5),
        ("x,y,xy_unit,radius_m", "0,0,km,500", 0.5),
        ("xmm,ymm,rum", "0,0,500", 0.5),
        ("x,y,r", "1 km,2 km,500 m", 0.5),
        ("x_ft,y_ft,dbh_radius_in", "0,0,6", 0.5),
    ],
)
def test_in_a_plane_sizes_take_the_unit_of_the_axes(header, row, expected):
    assert radius(f"{header}\n{row}\n") == expected


def test_y_takes_the_unit_of_x():
    assert geometry("x_m,y_km,r_m\n1,2,3\n") == [(1, 2000, 3)]


@pytest.mark.parametrize(
    ("content", "sphere"),
    [
        ("lon,lat,radius_furlongs\n1,2,3\n", EARTH),
        ("lon,lat,leagues_radius\n1,2,3\n", EARTH),
        ("lon,lat,radius\ndeg,deg,cubit\n1,2,3\n", EARTH),
        ("x_um,y_um,radius_px\n1,2,3\n", None),
        ("x_km,y_km,radius_nm\n1,2,3\n", None),
        ("ra,dec,radius_kpc\n1,2,3\n", SKY),
        ("ra,dec,radius_km\n1,2,3\n", SKY),
    ],
)
def test_a_unit_that_cannot_be_converted_needs_a_scale(content, sphere):
    assert "--radius-scale" in refusal(content, sphere=sphere)
    assert radius(content, sphere=sphere, radius_scale=2) == 6


@pytest.mark.parametrize(
    ("content", "sphere", "said"),
    [
        ("lon,lat,radius_vara\n1,2,3\n", EARTH, "'vara' may be its unit"),
        ("lon,lat,radius,unit\n1,2,3,vara\n", EARTH, "'vara', which is not a known unit"),
        ("# radius is in km\nlon,lat,radius\n1,2,3\n", EARTH, "a line above the header says"),
        ("lon,lat,radius\n1,2,3\n1,2,3 km\n", EARTH, "those with none are read in m"),
        ("x,y,radius_cm\n1,2,3\n", None, "x and y name no unit"),
    ],
)
def test_a_unit_in_doubt_gets_a_warning(content, sphere, said, capsys):
    assert radius(content, sphere=sphere) == 3
    assert said in capsys.readouterr().err.partition("Warning")[2]


@pytest.mark.parametrize(
    ("name", "cell", "square_metres"),
    [
        ("area", "7", 7),
        ("area_ha", "7", 7e4),
        ("Area (km²)", "7", 7e6),
        ("area_sqft", "7", 7 * FOOT**2),
        ("acres", "7", 7 * 4046.8564224),
        ("size", "7 sq km", 7e6),
    ],
)
def test_areas(name, cell, square_metres):
    assert radius(f"x_m,y_m,{name}\n1,2,{cell}\n", area=name) == math.sqrt(square_metres / math.pi)


def test_an_area_on_a_sphere_is_that_of_a_cap():
    hemisphere = 2 * math.pi * EARTH**2
    content = f"lon,lat,a\n1,2,{hemisphere}\n"
    assert radius(content, sphere=EARTH, area="a") == math.pi / 2 * EARTH
    assert "is negative" in refusal("lon,lat,a\n1,2,-1\n", sphere=EARTH, area="a")


@pytest.mark.parametrize(
    ("name", "cell"),
    [("r", "0.05"), ("r_arcmin", "3"), ("r (')", "3"), ("radius_mas", "180000"), ("r", "180″")],
)
def test_sizes_on_the_sky_are_angles(name, cell):
    assert radius(f"ra,dec,{name}\n1,2,{cell}\n", sphere=SKY) == 0.05
