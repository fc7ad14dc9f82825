"""CSV and TSV that a spreadsheet opens without running anything."""

import re
from collections.abc import Iterable, Sequence
from typing import BinaryIO

from diskgraph_tables.read.delimited import FORMULA_START
from diskgraph_tables.read.layout import COMMENT_MARKS
from diskgraph_tables.wording import printable
from diskgraph_tables.write.table import TablePage
from diskgraph_tables.write.values import texts, utf8

# A signed number, or a lone dash for "none", begins like a formula but is harmless.
_HARMLESS = r"[-+](?:[0-9.,]*(?:[0-9]\.?[eE][-+]?[0-9]+)?|inf)"
_FORMULA = re.compile(rf"(?!{_HARMLESS}\Z){FORMULA_START}")
_COMMENT = "|".join(COMMENT_MARKS)
_NEEDS_QUOTES = re.compile(rf'[,;"\t\r\n]|^(?:{_COMMENT})')
_ODD_START = re.compile(rf"\n(?:{_COMMENT}|(?!{_HARMLESS}\n){FORMULA_START})")


def _cell(text: str) -> str:
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cells(column: Sequence[str], terminal: bool) -> Iterable[str]:
    if terminal:
        return map(_cell, map(printable, column))
    text = "\n" + "\n".join(column) + "\n"
    plain = text.count("\n") == len(column) + 1 and not any(mark in text for mark in ',;"\t\r')
    return column if plain and not _ODD_START.search(text) else map(_cell, column)


def write_delimited(
    stream: BinaryIO,
    names: list[str],
    pages: Iterable[TablePage],
    *,
    separator: str,
    terminal: bool,
) -> None:
    stream.write(utf8(separator.join(_cells(names, terminal)) + "\n"))
    for page in pages:
        columns = [_cells(texts(page.column(name)), terminal) for name in names]
        stream.write(utf8("\n".join(map(separator.join, zip(*columns, strict=True))) + "\n"))
