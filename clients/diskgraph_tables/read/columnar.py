"""Splits a tidy block of a text table with Arrow, many times faster than line by line."""

import numpy as np
import pyarrow
import pyarrow.compute
import pyarrow.csv

from diskgraph_tables.arrays import ArrowArray, byte_set, first_bytes, text_array, to_arrow

# All that `str.strip` takes off.
_SPACES = (
    "".join(map(chr, [*range(9, 14), *range(28, 33), 0x85, 0xA0, 0x1680, *range(0x2000, 0x200B)]))
    + "\u2028\u2029\u202f\u205f\u3000"
)
# The first bytes of an empty cell and of a comment.
_STARTS_NO_ROW = byte_set(b"\0#%/`")
# What a ruler begins with. Negative numbers do too, but they have a digit.
_STARTS_RULER = byte_set(b"-=+|:_*~,;\xe2")


def split_tidy_block(
    text: str, separator: str, width: int, first_heading: str
) -> list[ArrowArray] | None:
    """Return the columns of whole lines, with their cells trimmed.

    Return None unless every line is one ordinary row. The reader that goes line by line gives
    the same cells for those, and knows what to do with the rest.
    """
    if separator == " ":
        if '"' in text:
            return None
        text = "\n".join(map(" ".join, map(str.split, text.split("\n"))))
    if not separator.isascii() or ('"' in text and not _is_plainly_quoted(text, separator)):
        return None
    names = list(map(str, range(width)))
    try:
        data = text.encode()
        table = pyarrow.csv.read_csv(
            pyarrow.py_buffer(data),
            pyarrow.csv.ReadOptions(
                column_names=names, block_size=len(data) + 1, use_threads=False
            ),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pyarrow.string()), check_utf8=False
            ),
        )
    except ValueError:
        return None
    columns = [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        for column in table.columns
    ]
    # As signed bytes, spaces and all that is not ASCII come below "!".
    expected = len(table) * (width if separator <= " " else 1)
    if np.count_nonzero(np.frombuffer(data, np.int8) < ord("!")) != expected:
        columns = [pyarrow.compute.utf8_trim(column, _SPACES) for column in columns]
    return columns if _holds_only_rows(columns[0], first_heading) else None


def _is_plainly_quoted(text: str, separator: str) -> bool:
    """Say whether every quote is around a whole cell on one line, or doubled inside one."""
    mark = f"\\x{ord(separator):02x}"
    cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{mark}]*)'
    pattern = rf"^(?:{cell}(?:{mark}{cell})*\n)*$"
    return bool(pyarrow.compute.match_substring_regex(text_array([text]), pattern)[0].as_py())


def _holds_only_rows(cells: ArrowArray, heading: str) -> bool:
    """Look in the first column for a blank row, a comment, a ruler or the header again."""
    firsts = first_bytes(cells)
    if _STARTS_NO_ROW.take(firsts).any():
        return False
    if len(rows := np.flatnonzero(_STARTS_RULER.take(firsts))):
        with_digits = pyarrow.compute.match_substring_regex(cells.take(to_arrow(rows)), "[0-9]")
        if with_digits.false_count:
            return False
    return not pyarrow.compute.equal(cells, text_array([heading])[0]).true_count
