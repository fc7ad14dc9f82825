"""`diskgraph label`."""

import gzip
import json
import os
import pickle
import stat
from functools import reduce
from itertools import count
from pathlib import Path

import pyarrow
import pyarrow.parquet
import pytest

from diskgraph_tables.read import text
from tests.support.disks import expected, scatter
from tests.support.files import BRIDGED, csv_rows, run, table_of, write

LABELLED = (
    "id,x,y,r,component,component_size\na,0,0,1,a,3\nb,4,0,1,a,3\nc,99,0,1,c,1\nd,2,0,1,a,3\n"
)
COUNTS = {"disks": 4, "components": 2, "largest": 3}


def summary(*arguments, **how):
    return json.loads(run("label", *arguments, "--summary", **how).stdout)


def can_be_pickled(depth):
    try:
        return bool(pickle.dumps(reduce(lambda inner, _: [inner], range(depth), [])))
    except RecursionError:
        return False


def test_rows_go_to_stdout_and_the_report_to_stderr():
    result = run("label", write(BRIDGED))
    assert result.stdout == LABELLED
    assert result.stderr.endswith("4 disks in 2 components; the largest has 3.\n")


def test_labels_are_those_of_an_all_pairs_search_over_many_blocks(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 2000)
    disks = scatter(1500)
    rows = csv_rows(run("label", write(table_of(disks)), "--gap", 0.1).stdout)
    assert [(row["id"], row["component"]) for row in rows] == expected(disks, gap=0.1)[0]
    names = [row["component"] for row in rows]
    assert [int(row["component_size"]) for row in rows] == list(map(names.count, names))


def test_a_summary_is_one_line_and_rows_can_still_go_to_a_file():
    assert run("label", write(BRIDGED), "--summary").stdout == json.dumps(COUNTS) + "\n"
    assert summary("disks.csv", "-o", "out.csv") == COUNTS
    assert Path("out.csv").read_text() == LABELLED


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_standard_input(pack):
    assert run("label", "-", stdin=pack(BRIDGED.encode())).stdout == LABELLED


def test_several_files_keep_all_their_columns():
    first = write("x,y,r,kind\n0,0,1,oak\n", "a.csv")
    second = write(gzip.compress(b'{"Y":0,"X":2,"diameter":2,"age":7}\n'), "b.jsonl.gz")
    assert run("label", first, second).stdout.splitlines() == [
        "x,y,r,kind,Y,X,diameter,age,component,component_size",
        "0,0,1,oak,,,,,a.csv:1,2",
        ",,,,0,2,2,7,a.csv:1,2",
    ]


@pytest.mark.parametrize(
    "name", ["o.csv", "o.tsv", "o.jsonl", "o.geojson", "o.parquet", "o.csv.gz"]
)
def test_every_format_reads_back(name):
    run("label", write(BRIDGED), "-o", name)
    again = run("label", name, "--json")
    rows = list(map(json.loads, again.stdout.splitlines()))
    assert [(row["id"], row["x"], row["input_component"], row["component"]) for row in rows] == [
        ("a", 0, "a", "a"),
        ("b", 4, "a", "a"),
        ("c", 99, "c", "c"),
        ("d", 2, "a", "a"),
    ]
    assert "'component' is written as 'input_component'" in again.stderr


def test_typed_formats_get_numbers_but_codes_stay_text():
    write("id,x,y,r,zip,height\n1,0,0.5,1,01234,3\n2,9,0,1,98765,\n")
    first = {"id": "1", "x": 0, "y": 0.5, "r": 1, "zip": "01234", "height": 3}
    second = {"id": "2", "x": 9, "y": 0, "r": 1, "zip": "98765", "height": None}
    rows = [row | {"component": row["id"], "component_size": 1} for row in (first, second)]
    assert list(map(json.loads, run("label", "disks.csv", "--json").stdout.splitlines())) == rows
    run("label", "disks.csv", "-o", "out.parquet")
    assert pyarrow.parquet.read_table("out.parquet").to_pylist() == rows


def test_parquet_columns_keep_their_types():
    seen = pyarrow.array([1, 2], pyarrow.timestamp("ns"))
    radii = pyarrow.array([1, 1], pyarrow.float32())
    table = pyarrow.table({"x": [0, 2], "y": [0, 0], "r": radii, "seen": seen, "tags": [[1], []]})
    pyarrow.parquet.write_table(table, "in.parquet")
    run("label", "in.parquet", "-o", "out.parquet")
    assert pyarrow.parquet.read_table("out.parquet").select(table.column_names).equals(table)


def test_geojson_has_longitudes_in_its_own_range():
    write("id,lon,lat,r\na,350,10,5\n")
    result = run("label", "disks.csv", "--sphere", "mars", "--format", "geojson")
    assert json.loads(result.stdout)["features"] == [
        {
            "type": "Feature",
            "id": "a",
            "geometry": {"type": "Point", "coordinates": [-10, 10]},
            "properties": {"id": "a", "r": 5, "component": "a", "component_size": 1},
        }
    ]


def test_a_file_with_no_rows_gives_only_a_header():
    assert run("label", write("x,y,r\n")).stdout == "x,y,r,component,component_size\n"
    assert summary("disks.csv") == dict.fromkeys(COUNTS, 0)


def test_a_bad_row_leaves_an_earlier_output_as_it_was():
    write("earlier", "out.csv")
    result = run("label", write(BRIDGED + "e,1,oops,1\n"), "-o", "out.csv", status=1)
    assert "disks.csv, line 6, column 'y': 'oops' is not a number" in result.stderr
    assert "Nothing was written (4 rows read)." in result.stderr
    assert Path("out.csv").read_text() == "earlier"
    assert sorted(os.listdir()) == ["disks.csv", "out.csv"]


def test_bad_rows_can_be_skipped_and_are_counted():
    result = run("label", write(BRIDGED + "e,1,oops,1\na,50,0,1\n"), "--skip-bad-rows")
    assert result.stdout == LABELLED
    assert "skipped 2 bad rows" in result.stderr


def test_an_id_may_come_again_only_as_the_same_disk():
    result = run("label", write(BRIDGED + "b,4.0,0,1\n"))
    assert result.stdout == LABELLED + "b,4.0,0,1,a,3\n"
    assert "1 row repeated a disk" in result.stderr
    refused = run("label", write(BRIDGED + "b,5,0,1\n"), status=1)
    assert "line 6, column 'id': the id 'b' already belongs to a different disk" in refused.stderr


def test_a_value_that_can_be_read_but_is_too_deep_to_keep_is_refused():
    # From Python 3.12, C code has a limit of its own, which differs between releases.
    depth = next(n for n in count(100, 100) if not can_be_pickled(n))
    nested = "[" * depth + "]" * depth
    write('{"x":0,"y":0,"r":1}\n{"x":0,"y":0,"r":1,"tags":' + nested + "}\n")
    assert "too deep" in run("label", "disks.csv", status=1).stderr


def test_a_replaced_output_keeps_its_mode():
    os.chmod(write("earlier", "out.csv"), 0o600)
    run("label", write(BRIDGED), "-o", "out.csv")
    assert stat.S_IMODE(os.stat("out.csv").st_mode) == 0o600


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["-o", "./disks.csv"], 2, "would replace the input"),
        (["-o", "out.xlsx"], 2, "cannot tell a format"),
        (["-o", "nowhere/out.csv"], 1, "cannot write nowhere/out.csv"),
        (["--radius", "r", "--fixed-radius", "1"], 2, "only one of"),
        (["--gap", "nan"], 2, "is not a number from 0"),
        (["--sphere", "venus"], 2, "earth, moon, mars or a radius"),
        (["--encoding", "klingon"], 2, "not a text encoding"),
        (["--id-prefix", "\udcff"], 2, "not valid Unicode"),
    ],
)
def test_options_that_cannot_work_are_refused(flags, status, message):
    assert message in run("label", write(BRIDGED), *flags, status=status).stderr
    assert Path("disks.csv").read_text() == BRIDGED


def test_groups_are_labelled_apart_and_never_share_a_name():
    def names(rows):
        output = run("label", write("plot,id,x,y,r\n" + rows), "--by", "plot").stdout
        return [row["component"] for row in csv_rows(output)]

    assert names("n,a,0,0,1\ns,b,1,0,1\nn,c,2,0,1\n") == ["a", "b", "a"]
    assert names("n,a,0,0,1\ns,a,1,0,1\nn,c,2,0,1\nn,a,0,0,1\n") == ["n/a", "s/a", "n/a", "n/a"]


def test_two_parquet_files():
    for name, x in (("a.parquet", 0), ("b.parquet", 2)):
        pyarrow.parquet.write_table(pyarrow.table({"x": [x], "y": [0], "r": [1]}), name)
    assert summary("a.parquet", "b.parquet") == {"disks": 2, "components": 1, "largest": 2}


def test_cells_are_written_back_as_they_were_typed():
    write("at,radius\nPOINT (10 50),0.5 km\n")
    line = run("label", "disks.csv", "--sphere", "earth", "--json").stdout
    added = {"component": "disks.csv:1", "component_size": 1}
    assert json.loads(line) == {"at": "POINT (10 50)", "radius": "0.5 km"} | added


def test_rows_beyond_the_room_in_memory_wait_in_a_file(monkeypatch):
    whole = run("label", write(table_of(scatter(1500)))).stdout
    monkeypatch.setattr(text, "BLOCK_BYTES", 2000)
    monkeypatch.setattr("diskgraph_tables.write.table.MOST_HELD_BYTES", 100_000)
    assert run("label", "disks.csv").stdout == whole


@pytest.mark.parametrize("name", ["a", "12345678", "the same at {} both ends"])
def test_ids_are_compared_whole(name):
    rows = [f"{name.format(n)},{9 * n},0,1\n" for n in (1, 2)]
    result = run("label", write("id,x,y,r\n" + "".join(rows)), status=0 if "{" in name else 1)
    assert ("already belongs" in result.stderr) == ("{" not in name)
