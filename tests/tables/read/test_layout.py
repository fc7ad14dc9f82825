"""Finding the real table among titles, further header rows, rulers and summaries."""

import pytest

from tests.support.files import EARTH, geometry, read, refusal

DISKS = [(1.5, 2, 0.5), (10, 4, 1.5)]
ROWS = "1.5,2,0.5\n10,4,1.5\n"
SPACED = ROWS.replace(",", " ")

FORMS = {
    "tabs, with spaces in cells": "Tree name\tStem X\tStem Y\tRadius\n"
    "Red oak 1\t1.5\t2\t0.5\nRed oak 2\t10\t4\t1.5\n",
    "tabs, with numbers in names": "Plot and tree\tPos X\tPos Y\tr\n"
    "7 12 a\t1.5\t2\t0.5\n7 13 a\t10\t4\t1.5\n",
    "semicolons and spaces": "Tree no; Stem X; Stem Y; Radius\nOak 1 ; 1.5 ; 2 ; 0.5\n"
    "Oak 2 ; 10 ; 4 ; 1.5\n",
    "LAMMPS, with fewer atoms than box lines": "ITEM: TIMESTEP\n100\nITEM: NUMBER OF ATOMS\n2\n"
    "ITEM: BOX BOUNDS pp pp pp\n0.0e+00 2.0e+01\n0.0e+00 2.0e+01\n-5.0e-01 5.0e-01\n"
    "ITEM: ATOMS id x y radius\n1 1.5 2 0.5\n2 10 4 1.5\n",
    "Tecplot": 'TITLE = "grains"\nVARIABLES = "x" "y" "r"\n' + SPACED,
    "W3C log": "#Version: 1.0\n#Fields: x y r\n" + SPACED,
    "instrument preamble": "Calibration,0.5,0.5,1,1\nOrigin,0,0,0,0\nSize,512,512,1,1\n\nx,y,r\n"
    + ROWS,
    "psql": "  x  | y |  r\n-----+---+-----\n 1.5 | 2 | 0.5\n  10 | 4 | 1.5\n(2 rows)\n",
    "mysql": "+-----+---+-----+\n| x   | y | r   |\n+-----+---+-----+\n| 1.5 | 2 | 0.5 |\n"
    "| 10  | 4 | 1.5 |\n+-----+---+-----+\n2 rows in set (0.00 sec)\n",
    "DuckDB": "┌────────┬───────┬────────┐\n│   x    │   y   │   r    │\n"
    "│ double │ int32 │ double │\n├────────┼───────┼────────┤\n│    1.5 │     2 │    0.5 │\n"
    "│   10.0 │     4 │    1.5 │\n└────────┴───────┴────────┘\n",
    "reStructuredText": "=== === ===\nx   y   r\n=== === ===\n" + SPACED + "=== === ===\n",
    "rulers between rows": "x,y,r\n---,---,---\n1.5,2,0.5\n---,---,---\n10,4,1.5\n",
    "IPAC": "\\fixlen = T\n|   x  |   y  |   r  |\n|double|double|double|\n|  null|  null|  null|\n"
    "   1.5     2     0.5\n   10      4     1.5\n",
    "Source Extractor": "#   1 X_IMAGE  Position along x  [pixel]\n"
    "#   2 Y_IMAGE  Position along y  [pixel]\n#   3 FLUX_RADIUS  Half light  [pixel]\n" + SPACED,
    "types under the names": "x,y,r\nfloat64,float64,float64\n" + ROWS,
    "names in a second language": "x,y,r\nRechtswert,Hochwert,Halbmesser\n" + ROWS,
    "HXL tags": "x,y,r\n#geo+x,#geo+y,#radius\n" + ROWS,
    "ImageJ's summary": " ,Label,X,Y,R\n1,,1.5,2,0.5\n2,,10,4,1.5\n3,Mean,5.750,3,1\n"
    "4,SD,6.010,1.414,0.707\n5,Min,1.5,2,0.5\n6,Max,10,4,1.5\n",
    "average and count": "id,x,y,r\na,1.5,2,0.5\nb,10,4,1.5\n\nAverage,5.8,3,1\nCount,2,2,2\n",
    "statistics named under x": "x,y,r\n" + ROWS + "Mean,,1\nMedian,,1\n",
    "pandas's describe": ",x,y,r\n0,1.5,2,0.5\n1,10,4,1.5\ncount,2,2,2\nmean,5.75,3,1\n"
    "25%,3.625,2.5,0.75\nmax,10,4,1.5\n",
    "a total in a phrase": "id,x,y,r\na,1.5,2,0.5\nb,10,4,1.5\nTOTAL (2 trees),11.5,6,2\n",
    "Fortran": "x y r\n0.15D+01 0.2D+01 5.0D-01\n1.0d1 4.D0 0.15D+01\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_the_real_table_is_found(form):
    assert geometry(FORMS[form]) == DISKS


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "title",
    [
        "Positions given as lon, lat",
        "x, y",
        "Survey of x and y",
        "Columns x;y;r follow",
        "Table of x y",
    ],
)
def test_a_title_that_names_the_axes_is_no_header(title, separator):
    table = "Nr,Ost,Nord,Halbmesser\n1,1.5,2,0.5\n2,10,4,1.5\n".replace(",", separator)
    assert geometry(f"{title}\n{table}", x="2", y="3", radius="4") == DISKS
    assert "'Ost'" in refusal(f"{title}\n{table}")


def test_names_that_look_like_sizes_are_still_a_header():
    assert geometry("a,b,c,2m,5m\n1,2,3,4,5\n", x="1", y="2", radius="3") == [(1, 2, 3)]


def test_the_header_row_is_the_one_that_the_options_name():
    content = "POSITION_X,POSITION_Y,RADIUS\nX,Y,Radius\nX,Y,R\n(micron),(micron),(mm)\n1,2,3\n"
    assert geometry(content, x="POSITION_X", y="POSITION_Y") == geometry(content) == [(1, 2, 3000)]


@pytest.mark.parametrize(
    "top",
    [
        "lon,lat,radius\ndegrees_east,degrees_north,km\n",
        "deg,deg,km\nlon,lat,radius\n",
        "lon,lat,radius\nLongitude,Latitude,Radius (km)\n",
        "lon,lat,radius\n#deg,deg,km\n",
        "lon,lat,radius\ndouble,double,double\ndeg,deg,km\n---,---,---\n",
        "# %ECSV 1.0\n# - {name: radius, unit: km, datatype: float64}\nlon,lat,radius\n",
        "lon,lat,radius\ndeg,deg,1000 m\n",
    ],
)
def test_any_row_of_the_header_may_give_the_unit(top):
    assert geometry(top + "1,2,3\n", sphere=EARTH) == [(1, 2, 3000)]


def test_a_row_of_words_under_the_header_is_left_out_aloud(capsys):
    read(FORMS["names in a second language"])
    assert "line 2: taken for a part of the header" in capsys.readouterr().err


def test_a_row_is_a_statistic_only_if_its_numbers_agree(capsys):
    content = "id,x,y,r\nAnn,1,2,3\nBob,5,6,3\nMax,5,7,3\n"
    assert [disk[0] for disk in read(content)] == ["Ann", "Bob", "Max"]
    assert "Warning" not in capsys.readouterr().err
    assert len(read("id,x,y,r\na,1,2,3\nSubtotal,1,2,3\nb,5,6,3\n")) == 3
    assert "line 3 says 'Subtotal', and is read as a disk" in capsys.readouterr().err
