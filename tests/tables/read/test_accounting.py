"""Every line is a disk, a bad row, or counted as left out. With --strict, none may be left out."""

import json
import random

import pytest

from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read import text
from diskgraph_tables.read.formats import file_inputs
from diskgraph_tables.reader import DiskReader
from diskgraph_tables.reporting import Reporter
from tests.support.files import BRIDGED, counts, read, refusal, run, write

ODD_IDS = ["#7", "# 7", "%7", "//7", "```", "---", "Total", "Mean", "id", "m", "n", "(7)", "#"]


class Heard(Reporter):
    def __init__(self):
        self.warnings = []

    def warn(self, text):
        self.warnings.append(text)


def account(content):
    """Return the lines that became disks, the reader, and its warnings."""
    options, heard = ReadOptions(skip_bad_rows=True, fixed_radius=1), Heard()
    with DiskReader(file_inputs([write(content)], options), options, heard) as reader:
        lines = [place for chunk in reader for place in chunk.rows.places]
    return lines, reader, heard.warnings


def some_table(rng):
    """Return a header, a function that makes a row of an id, and the separator."""
    separator = rng.choice(",;\t ")
    forms = [(["x", "y"], lambda: [f"{rng.uniform(1, 9):.2f}" for _ in "xy"])]
    if separator != " ":
        forms.append((["wkt"], lambda: [f"POINT ({rng.randrange(9)} {rng.randrange(9)})"]))
    names, centre = rng.choice(forms)
    return separator.join(["id", *names]), lambda id: separator.join([id, *centre()]), separator


@pytest.mark.parametrize("seed", range(100))
def test_the_lines_of_a_text_table_add_up(seed, monkeypatch):
    rng = random.Random(seed)
    monkeypatch.setattr(text, "BLOCK_BYTES", rng.choice([300, 1 << 22]))
    header, row, separator = some_table(rng)
    narrow = ["", "  ", "#note", "// note", "-------", "(3 rows)", "stray"]
    wide = [header, separator * header.count(separator), *map(row, ODD_IDS)]
    body = [row(f"d{n}") for n in range(rng.choice([12, 150]))]
    for _ in range(rng.randrange(5)):
        body.insert(rng.choice([0, len(body), rng.randrange(len(body))]), rng.choice(narrow + wide))
    lines = [*rng.sample(["Survey", "", "#note"], rng.randrange(3)), header, *body]
    disks, reader, _ = account("\n".join(lines) + "\n")
    assert len(set(disks)) + reader.skipped + reader.left_out.total() + 1 == len(lines)
    assert {number for number, line in enumerate(lines, 1) if line[:1] == "d"} <= set(disks)


@pytest.mark.parametrize("seed", range(100))
def test_a_row_of_full_width_never_goes_in_silence(seed):
    rng = random.Random(seed)
    header, row, separator = some_table(rng)
    lines = [header, *(row(f"d{n}") for n in range(6))]
    odd = row(rng.choice([each for each in ODD_IDS if separator not in each]))
    odd = rng.choice([odd, odd, separator.join(["d9", *"-" * header.count(separator)])])
    lines.insert(place := rng.choice([0, 1, 1, 4, 7]), odd)
    disks, _, warnings = account("\n".join(lines) + "\n")
    assert place + 1 in disks or warnings


@pytest.mark.parametrize("seed", range(20))
def test_the_lines_of_json_add_up(seed):
    rng = random.Random(seed)
    lines = [json.dumps({"x": n, "y": 0}) for n in range(9)]
    others = rng.choices(["", "# note", "// " + lines[0], "{broken", "7"], k=3)
    for other in others:
        lines.insert(rng.randrange(3, len(lines) + 1), other)
    disks, reader, warnings = account("\n".join(lines) + "\n")
    assert (len(disks), reader.skipped + reader.left_out.total()) == (9, 3)
    assert any("commented out" in each for each in warnings) == any("//" in e for e in others)


def test_a_record_that_is_commented_out_of_a_document_gets_a_warning():
    _, reader, warnings = account('[\n{"x": 0, "y": 0},\n// {"x": 2, "y": 0},\n{"x": 4, "y": 0}\n]')
    assert (reader.left_out.total(), len(warnings)) == (1, 1)


def test_a_stray_quote_that_takes_in_rows_gets_a_warning():
    _, _, warnings = account('id,x,y\n"a,0,0\nb,1,1\nc",2,2\nd,3,3\n')
    assert "takes in what may be a row: 'b,1,1'" in warnings[0]


def test_the_report_gives_each_reason():
    _, said = counts(write("Survey\n" + BRIDGED + "\n#note\n\nTotal,105,0,4\n"))
    assert "5 lines: 1 above the table, 2 blank, 1 of comment, 1 of totals or statistics" in said


@pytest.mark.parametrize(
    ("content", "cause", "options"),
    [
        (BRIDGED + "#note\n", "left out 1 line: 1 of comment", None),
        ("Survey\n" + BRIDGED, "1 above the table", None),
        ("x,y,r,theta\n0,0,1,2\n", "polar", {"radius": "r"}),
        ("x,y,crown_radius\n0,0,1\n", "--radius 'crown_radius'", {"radius": "crown_radius"}),
        ("Stem X,Stem Y,r\n0,0,1\n", "--x 'Stem X'", {"x": "Stem X", "y": "Stem Y"}),
        ("x;y;r\n0,5;0;1\n", "--decimal", {"decimal": "comma"}),
        ("x,y,r,of\n0,0,1,m\n", "'of' is guessed to hold units", None),
        ("id,x,y,r\nKöln,0,0,1\n".encode("cp1252"), "--encoding", {"encoding": "cp1252"}),
        (
            '{"geometry": {"type": "Point", "coordinates": [900, 900]}, "properties": {"r": 1}}',
            "--plane",
            {"plane": True},
        ),
    ],
)
def test_strict_stops_at_a_guess_a_warning_or_a_line_left_out(content, cause, options):
    lenient = read(content)
    assert cause in (said := refusal(content, strict=True))
    assert "With --strict" in said
    assert options is None or read(content, strict=True, **options) == lenient


def test_strict_passes_a_tidy_file_and_skips_no_bad_row():
    assert counts(write(BRIDGED), "--strict")[0] == "4/2/3"
    bad = write(BRIDGED + "e,0,0,-1\n")
    assert "is negative" in run("label", bad, "--strict", "--skip-bad-rows", status=1).stderr
