"""The columnar writer gives what writing cell by cell would."""

import io

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from diskgraph_tables.arrays import text_array
from diskgraph_tables.rows import ArrowCells
from diskgraph_tables.write.delimited import safe_cell, write_delimited
from diskgraph_tables.write.table import TablePage

PIECES = [*"a1e.-+=@#%/`'\",; \t\r\n", "é", "\uff1d", "inf", "\x00"]
CELLS = st.lists(st.sampled_from(PIECES), max_size=4).map("".join)


@settings(
    max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(rows=st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=6), skipped=CELLS)
def test_whole_columns_are_written_as_single_cells_are(rows, skipped):
    first, second = zip(*rows, strict=True)
    columns = {"a": ArrowCells(text_array([skipped, *first])[1:]), "b": second}
    page = TablePage(columns, np.zeros(len(rows)), np.zeros(len(rows)), (), None)
    stream = io.BytesIO()
    write_delimited(stream, ["a", "b"], [page], separator=",", terminal=False)
    lines = [",".join(map(safe_cell, row)) + "\n" for row in [("a", "b"), *rows]]
    assert stream.getvalue().decode() == "".join(lines)
