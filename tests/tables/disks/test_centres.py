"""Coordinates in every usual notation."""

import math
import struct

import pytest

from diskgraph_tables.surfaces import SKY
from tests.support.files import EARTH, geometry, refusal

CENTRE = pytest.approx((-74.175, -40.51))


def centre(header, row, sphere=EARTH, **options):
    return geometry(f"{header}\n{row}\n", sphere=sphere, fixed_radius=1, **options)[0][:2]


@pytest.mark.parametrize(
    "row",
    [
        "-74.175°;-40.51°",
        "74.175 W;40.51 S",
        "W74.175;S40.51",
        "74,175° W;40,51° S",
        "74°10'30\"W;40°30'36\"S",
        "74° 10\u2032 30\u2033 W;40º 30\u2032 36\u2033 S",
        "W 74°10.5';S 40°30.6'",
        "-74:10:30;-40:30:36",
        "74 10 30 W;40 30 36 S",
        "074-10-30.0W;40-30-36.0S",
        "-74d10m30s;-40d30m36s",
        "74 deg 10' 30.00\" West;40 deg 30' 36.00\" South",
        "-0.74175D+02;-0.4051D+02",
    ],
)
def test_an_angle_in_one_cell(row):
    assert centre("lon;lat", row) == CENTRE


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("lon_deg,lon_min,lon_sec,lat_deg,lat_min,lat_sec", "-74,10,30,-40,30,36"),
        ("LatD,LatM,LatS,NS,LonD,LonM,LonS,EW", "40,30,36,S,74,10,30,W"),
        ("lat_d,lat_m,lon_d,lon_m", "-40,30.6,-74,10.5"),
        (
            "Lat Degrees,Lat Minutes,Lat Dir,Long Degrees,Long Minutes,Long Dir",
            "40,30.6,S,74,10.5,W",
        ),
        ("GPSLatitude,GPSLatitudeRef,GPSLongitude,GPSLongitudeRef", "40.51,South,74.175,West"),
        ("lon,min,sec,lat,min,sec", "-74,10,30,-40,30,36"),
        ("lon°,lon',lat°,lat'", "-74,10.5,-40,30.6"),
        ("lat,a,lon,b", "40.51,S,74.175,W"),
        ("Longitude (°W),Latitude (°S)", "74.175,40.51"),
        ("lon,lat,lon_min,lat_min", "-74.175,-40.51,10,30"),
        ("lon,lat,direction", "-74.175,-40.51,N"),
    ],
)
def test_an_angle_in_several_columns(header, row):
    assert centre(header, row) == CENTRE


def test_less_than_a_degree_keeps_its_sign():
    assert centre("lon_deg,lon_min,lat_deg,lat_min", "-0,30,0,-15") == (-0.5, -0.25)
    assert centre("lon,lat", "-0:30:00,-00 15 00") == (-0.5, -0.25)


def test_metres_beside_whole_degrees_are_not_minutes():
    assert centre("lon,lat,lon_m,lat_m", "10,50,3,4", x="lon", y="lat") == (10, 50)


def test_radians():
    assert centre("lon_rad,lat_rad", f"{math.pi},0", x="1", y="2") == pytest.approx((180, 0))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("ra,dec", "187.5,-0.51"),
        ("RA,Dec", "12:30:00.0,-00:30:36"),
        ("RAJ2000,DEJ2000", "12 30 00.0,-00 30 36"),
        ("RA (J2000),Dec (J2000)", "12h30m00s,-0d30m36s"),
        ("right_ascension,declination", "187d30m,-0°30.6'"),
        ("ra_hours,dec_deg", "12.5,-0.51"),
        ("RAh,RAm,RAs,DE-,DEd,DEm,DEs", "12,30,0,-,0,30,36"),
        ("X_IMAGE,Y_IMAGE,ALPHA_J2000,DELTA_J2000", "5,5,187.5,-0.51"),
        ("glon,glat,ra,dec", "5,5,187.5,-0.51"),
        ("GLON,GLAT", "187:30:00,-0.51"),
    ],
)
def test_positions_on_the_sky(header, row):
    assert centre(header, row, SKY) == pytest.approx((187.5, -0.51))


@pytest.mark.parametrize(
    "cell",
    [
        "POINT (10 60.5)",
        "point(10 60.5)",
        "POINT Z (10 60.5 7)",
        "SRID=4326;POINT(10 60.5)",
        "MULTIPOINT ((10 60.5))",
        struct.pack("<BIIdd", 1, 0x20000001, 4326, 10, 60.5).hex().upper(),
        '"{""type"":""Point"",""coordinates"":[10,60.5]}"',
    ],
)
def test_a_point_in_one_cell(cell):
    assert centre("name,shape", f"a,{cell}") == (10, 60.5)


@pytest.mark.parametrize(
    ("content", "sphere", "message"),
    [
        ("x,y,r\n50°N,10°E,1\n", EARTH, "column 'x': '50°N' names a hemisphere of the other axis"),
        ("x,y,r\n10°,50°,1\n", None, "column 'x': '10°' is an angle"),
        ("lon,lat,r\n10°75',50,1\n", EARTH, "over 60 minutes"),
        ("lon,lat,r\n1,2,3\n10-12,50,1\n", EARTH, "'10-12' is not a number"),
        ("ra,dec,r\n187:30:00,5,1\n", SKY, "over 24 hours"),
        ("ra,dec,r\n1,2,3\n", EARTH, "--sphere sky"),
        ("ra,dec,r\n1,2,3\n", None, "--sphere sky"),
        ("lon_d,lon_m,lat_d,lat_m,r\n1,2,3,4,5\n1,,3,4,5\n", EARTH, "column 'lon_m'"),
        ("lon,lat,lat_dir,r\n1,2,N,5\n1,2,S,5\n1,2,?,5\n", EARTH, "column 'lat_dir'"),
        ('wkt,r\nPOINT (1 2),3\n"LINESTRING (1 2, 3 4)",3\n', None, "line 3: 'wkt' does not hold"),
    ],
)
def test_what_cannot_be_read_names_its_column(content, sphere, message):
    assert message in refusal(content, sphere=sphere)
