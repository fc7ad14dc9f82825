"""Text tables as people and programs really write them."""

import bz2
import csv
import gzip
import io
import lzma
import random

import pytest

from diskgraph_tables.read import text
from tests.support.files import geometry, read, refusal

CLEAN = "id,x,y,r\n007,0.5,-1.25,2\nMüller,1250.5,3,0.75\nc,-4,5.5,0\n"
DISKS = [("007", 0.5, -1.25, 2), ("Müller", 1250.5, 3, 0.75), ("c", -4, 5.5, 0)]
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAME_AS_CLEAN = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzipped utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no final newline": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "tabs for alignment": HEADER.replace(",", "\t\t") + BODY.replace(",", "\t"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "quotes": "".join('"' + row.replace(",", '","') + '"\n' for row in CLEAN.splitlines()),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": "".join('"' + r.replace(";", '","') + '"\n' for r in GERMAN.split()),
    "thousands points": GERMAN.replace("1250", "1.250"),
    "thousands spaces": GERMAN.replace("1250", "1\xa0250"),
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"'),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Trees of plot 7, 2020\n\n" + CLEAN,
    "padded title": "Trees,,,\n,,,\n" + CLEAN,
    "title that names the axes": "Positions x and y\n" + CLEAN.replace(",", " "),
    "numeric notes": "Origin,100,200\nScale,1,1,1\n" + CLEAN,
    "group names": "What,Where,,Size\n" + CLEAN,
    "comments": '# x, y: "metres\n' + HEADER + "# one\n" + ROWS[0] + "// two\n" + "".join(ROWS[1:]),
    "row commented out": CLEAN + "# d,1,2,3\n",
    "commented header": "# made today\n# " + CLEAN.replace(",", " "),
    "comments after rows": HEADER.replace(",", " ")
    + BODY.replace(",", " ").replace("\n", " # a\n"),
    "blank rows": "\n\n" + HEADER + "\n" + ROWS[0] + " \n,,,\n" + "".join(ROWS[1:]) + "\n\n",
    "units row": HEADER + ",m,m,m\n" + BODY,
    "ruled header": HEADER + "--,--,--,--\n" + BODY,
    "markdown": "".join(
        f"| {r.replace(',', ' | ')} |\n" for r in [HEADER[:-1], "-,-,-,-", *BODY.split()]
    ),
    "header again": HEADER + ROWS[0] + "\ufeff" + HEADER + "".join(ROWS[1:]),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "trailing commas in rows only": HEADER + BODY.replace("\n", ",\n"),
    "trailing comma in header only": HEADER.replace("\n", ",\n") + BODY,
    "totals": CLEAN + "Total,1247,7.25,2.75\n",
    "total of one column": CLEAN + "Total,,,2.75\n",
    "years as names": "id,x,y,r,2019,2020\n" + BODY.replace("\n", ",1,2\n"),
    "row names from R": '"id" "x" "y" "r"\n'
    + "".join(f'"{n}" {row.replace(",", " ")}' for n, row in enumerate(ROWS, 1)),
    "last cells left off": "id,x,y,r,note\n" + BODY,
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_a_dirty_table_reads_like_the_clean_one(form):
    assert read(SAME_AS_CLEAN[form]) == DISKS


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_block_boundaries_change_nothing(form, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 7)
    assert read(SAME_AS_CLEAN[form]) == DISKS


@pytest.mark.parametrize("seed", range(3))
def test_any_text_that_the_csv_module_writes_reads_back(seed, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 997)
    rng = random.Random(seed)
    pieces = ["a", "é", ",", '"', "\n", "\n\n", "\n# ", ";", " ", "1", "\t"]
    disks = [
        (f"<{''.join(rng.choices(pieces, k=rng.choice([0, 0, 4])))}{n}>", rng.random(), n, 1)
        for n in range(3000)
    ]
    file = io.StringIO()
    csv.writer(file).writerows([("id", "x", "y", "r"), *disks])
    assert read(file.getvalue()) == disks


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Größe", "cp1252"),
        ("São João", "cp1252"),
        ("Берёза повислая", "cp1251"),
        ("ソメイヨシノの表", "cp932"),
        ("北京市朝阳区的银杏树", "gbk"),
        ("서울특별시 은행나무", "cp949"),
    ],
)
def test_a_code_page_is_recognised_and_announced(name, encoding, capsys):
    assert read(f"id,x,y,r\n{name},1,2,3\n".encode(encoding)) == [(name, 1, 2, 3)]
    assert "line 2 is not UTF-8" in capsys.readouterr().err


def test_a_named_encoding_is_obeyed_or_refused():
    content = "id,x,y,r\nŁódź,1,2,3\n".encode("cp1250")
    assert read(content, encoding="cp1250") == [("Łódź", 1, 2, 3)]
    assert "not valid utf-8" in refusal(content, encoding="utf-8")


def test_a_stray_byte_leaves_the_rest_in_utf8():
    content = "id,x,y,r\n東京,1,2,3\n".encode() + b"caf\xe9,4,5,6\n"
    assert [disk[0] for disk in read(content)] == ["東京", "café"]


def test_ids_that_look_like_something_else_stay():
    names = ["#12", "Total", "NA", "1e5", "0x10", "-5", "id", "%a"]
    content = "id,x,y,r\n" + "".join(f"{name},{n},1,1\n" for n, name in enumerate(names))
    assert [disk[0] for disk in read(content)] == names
    assert read("id,x,y,r\na,1,2,3\nTotal,5,7,1\n")[-1] == ("Total", 5, 7, 1)


def test_numbers_are_read_to_the_last_bit():
    values = [2.9999999999999996, 1e-200, 0.1 + 0.2, 5e-324, 1e150]
    content = "x,y,r\n" + "".join(f"{v!r},{-v!r},{v!r}\n" for v in values)
    assert geometry(content) == [(v, -v, v) for v in values]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_without_a_header_columns_go_by_number(separator):
    content = "a,1.5,2,3\nb,4,5,6\n".replace(",", separator)
    assert read(content, id="1", x="2", y="3", radius="4") == [("a", 1.5, 2, 3), ("b", 4, 5, 6)]
    assert "no header" in refusal(content)


@pytest.mark.parametrize("header", ["", "Some title\n", "east,north,size\n", "# a,b,c\n"])
def test_column_numbers_skip_a_header_and_keep_every_row(header):
    assert geometry(header + "1,2,3\n4,5,6\n", x="1", y="2", radius="3") == [(1, 2, 3), (4, 5, 6)]


@pytest.mark.parametrize("first", ["NA,NA,3", "NA,NA,NA", "1,2"])
def test_a_bad_first_row_is_not_taken_for_a_header(first):
    assert "line 1" in refusal(first + "\n4,5,6\n7,8,9\n", x="1", y="2", radius="3")


@pytest.mark.parametrize(
    ("content", "cell"), [("x;y;r\n1,234;2;3\n", "1,234"), ("x;y;r\n1,5;2,5;1.234\n", "1.234")]
)
def test_an_ambiguous_number_stops_until_the_mark_is_named(content, cell):
    assert f"'{cell}' may have a decimal mark or a thousands mark" in refusal(content)
    readings = {mark: geometry(content, decimal=mark)[0] for mark in ("point", "comma")}
    assert 1.234 in readings["comma" if "," in cell else "point"]
    assert 1234 in readings["point" if "," in cell else "comma"]


@pytest.mark.parametrize(
    ("content", "options", "x", "warned"),
    [
        ("x;y;r\n1.234;800;15\n", {}, 1.234, True),
        ("x;y;r\n1.234;800;15\n", {"decimal": "comma"}, 1234, False),
        ("x;y;r\n1.234;800;1.5\n", {}, 1.234, False),
        ("x,y,r\n1.234,800,15\n", {}, 1.234, False),
    ],
)
def test_a_point_that_may_mark_thousands_gets_a_warning(content, options, x, warned, capsys):
    assert geometry(content, **options)[0][0] == x
    assert ("give --decimal comma" in capsys.readouterr().err) == warned


def test_other_cells_settle_an_ambiguous_number():
    assert geometry("x;y;r\n1,234;0,5;3\n") == [(1.234, 0.5, 3)]
    assert geometry("x;y;r\n1.234;2.000,5;3\n") == [(1234, 2000.5, 3)]
    assert geometry("x;y;r\n47.123;9.1234;1,5\n47.25;9.5;2\n")[0] == (47.123, 9.1234, 1.5)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,1,oops,3", "line 4, column 'y': 'oops' is not a number"),
        ("b,1,,3", "line 4, column 'y': the value is empty"),
        ("b,1_0,2,3", "line 4, column 'x': '1_0' is not a number"),
        ("b,10²,2,3", "line 4, column 'x': '10²' is not a number"),
        ("b,nan,2,3", "line 4, column 'x': 'nan' is not a number"),
        ("b,1e151,2,3", "line 4, column 'x': '1e151' is beyond the limit"),
        ("b,1,2,-3", "line 4, column 'r': '-3' is negative"),
        (",1,2,3", "line 4, column 'id': the value is no id"),
        ("é" * 129 + ",1,2,3", "makes an id of over 256 bytes"),
        ("b,1,5,2,3", "line 4: 5 cells in a table of 4 columns"),
        ("b,1", "line 4: 2 cells in a table of 4 columns"),
        ('"b,1,2,3', "line 4: a quote is opened and not closed"),
    ],
)
def test_a_bad_row_is_named_or_skipped(row, message, capsys):
    content = f'id,x,y,r\n"a\na",0,0,1\n{row}\nc,7,8,9\nd,1,1,1\n'
    assert "disks.csv, " in refusal(content)
    assert message in refusal(content)
    assert [disk[0] for disk in read(content, skip_bad_rows=True)] == ["a\na", "c", "d"]
    assert "skipped 1 bad row" in capsys.readouterr().err


def test_a_short_row_between_spaces_is_not_shifted():
    assert "line 3: 3 cells" in refusal("x y r height\n1 2 3 4\n5 6 8\n1 2 3 4\n")


def test_unquoted_decimal_commas_are_not_read_as_more_columns():
    assert "6 cells in a table of 3 columns" in refusal("x,y,r\n1,5,2,5,0,5\n2,5,2,5,0,5\n")


def test_line_numbers_hold_across_blocks(monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 500)
    assert "line 3003, column 'r'" in refusal("x,y,r\n\n" + "1,2,3\n" * 3000 + "1,2,?\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b" \n\n", "is empty"),
        (b"PK\x03\x04rest", "save it as CSV"),
        (random.Random(1).randbytes(3000), "is not text"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
        (b"Just some words\n", "disks.csv"),
        (b",,\n", "disks.csv"),
    ],
    ids=range(7),
)
def test_what_is_no_table_is_refused_by_cause(content, message):
    assert message in refusal(content)


def test_a_header_alone_is_no_disks():
    assert read(HEADER) == []
