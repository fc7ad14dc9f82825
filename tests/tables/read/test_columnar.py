"""The columnar reader agrees with the careful one, whatever the text."""

import csv
import io
from unittest.mock import patch

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from diskgraph_tables.errors import TableError
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read import delimited
from diskgraph_tables.read.formats import file_inputs
from diskgraph_tables.reader import DiskReader
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.rows import ArrowCells
from tests.support.files import BRIDGED, write

PIECES = [*"ab1-+=#%/'\",;| \t", '""', "é", "\xa0", "\u2003", "\x1c", "\x00", "─", "id", "Total"]
WORDS = st.one_of(st.just("a"), st.lists(st.sampled_from(PIECES), max_size=4).map("".join))
ODD_NUMBERS = ["+1", "1.", ".5", "1e999", "1e-999", "-0", "nan", "inf", "0x10", "1_0", "1D+1", ""]
NUMBERS = st.one_of(
    st.floats(0, 1e6).map(repr),
    st.integers(0, 10**25).map(str),
    st.decimals(0, 10, places=25).map(str),
    st.sampled_from([*ODD_NUMBERS, " 2 ", "1,5", "2 km", "\u0661"]),
)


class Recorder(Reporter):
    def __init__(self):
        self.said = []
        self.note = self.warn = self.said.append


def outcome(path):
    options, recorder, rows = ReadOptions(skip_bad_rows=True), Recorder(), []
    try:
        with DiskReader(file_inputs([path], options), options, recorder) as reader:
            for chunk in reader:
                cells = chunk.rows.columns.values()
                rows += zip(*chunk.columns(0, len(chunk)), chunk.rows.places, *cells, strict=True)
    except TableError as error:
        recorder.said.append(str(error))
    return repr(rows), recorder.said


@settings(
    max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    rows=st.lists(st.tuples(WORDS, NUMBERS, NUMBERS, NUMBERS, WORDS), min_size=1, max_size=3),
    separator=st.sampled_from(",;\t| "),
    quoting=st.sampled_from([None, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_both_readers_give_the_same_disks_cells_and_messages(rows, separator, quoting):
    rows = [("id", "x", "y", "r", "note"), ("first", "0", "0", "1", "n"), *rows]
    text = io.StringIO()
    if quoting is None:
        text.writelines(separator.join(row) + "\n" for row in rows)
    else:
        csv.writer(text, delimiter=separator, quoting=quoting).writerows(rows)
    path = write(text.getvalue())
    with patch.object(delimited, "split_tidy_block", return_value=None):
        careful = outcome(path)
    assert outcome(path) == careful


def test_tidy_files_do_take_the_columnar_path():
    quoted = "".join('"' + line.replace(",", '","') + '"\n' for line in BRIDGED.split())
    for content in (BRIDGED, quoted, BRIDGED.replace(",", "  "), BRIDGED.replace(",", ", ")):
        (table,) = file_inputs([write(content)], ReadOptions())
        (rows,) = table.read(ReadOptions(), print, lambda amount: None)
        assert all(isinstance(cells, ArrowCells) for cells in rows.columns.values())
