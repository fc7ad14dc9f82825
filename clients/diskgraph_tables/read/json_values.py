"""The records of a JSON document, one at a time, however large the document is."""

import json
import re
from collections.abc import Iterator
from typing import Any

from diskgraph_tables.errors import FileError, quoted
from diskgraph_tables.read.text import MAX_RECORD_CHARACTERS

# Keys under which a top-level object holds its records.
RECORD_LISTS = ("features", "disks", "circles", "data", "rows", "records", "items", "results")
# White space, and what people and chat programs put around JSON.
PADDING = re.compile(r"(?:[\s\x1e]+|(?://|#|```)[^\n]*\n)*")

DECODER = json.JSONDecoder(strict=False)


class JsonDocument:
    """Iterates over an array, the list in a wrapping object, or a run of objects."""

    def __init__(self, name: str, blocks: Iterator[str]) -> None:
        self._name, self._blocks = name, blocks
        self._text, self._at, self._lines_dropped = "", 0, 0
        # The other members of the wrapping object, as far as it has been read.
        self.members: dict[str, Any] = {}

    def __iter__(self) -> Iterator[Any]:
        while first := self._peek():
            yield from self._array() if first == "[" else self._object()

    def _array(self) -> Iterator[Any]:
        self._expect("[")
        while self._peek() != "]":
            yield self._value()
            if self._peek() != "]":
                self._expect(",")
        self._expect("]")

    def _object(self) -> Iterator[Any]:
        self._expect("{")
        members: dict[str, Any] = {}
        wraps = False
        while self._peek() != "}":
            key = str(self._value())
            self._expect(":")
            if key in RECORD_LISTS and not wraps and self._opens_records():
                wraps, self.members = True, members
                yield from self._array()
            else:
                members[key] = self._value()
            if self._peek() != "}":
                self._expect(",")
        self._expect("}")
        if not wraps:
            yield members

    def _opens_records(self) -> bool:
        if self._peek() != "[":
            return False
        if len(self._text) - self._at < 1000:
            self._read_more()
        return bool(re.compile(r"\[\s*[{\[\]]").match(self._text, self._at))

    def _value(self) -> Any:
        self._peek()
        while True:
            try:
                value, end = DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                offset = error.pos - self._at
                if not self._read_more():
                    raise self._error(error.msg, self._at + offset) from error
            except (RecursionError, ValueError) as error:
                raise self._error("a value is too deep or too long", self._at) from error
            else:
                # A number near the end of the text may go on in the next block.
                if len(self._text) - end > 2 or not self._read_more():
                    self._at = end
                    return value

    def _peek(self) -> str:
        while True:
            padding = PADDING.match(self._text, self._at)
            self._at = padding.end() if padding else self._at
            first = self._text[self._at : self._at + 1]
            if first not in ("", "/", "#", "`"):
                return first
            if not self._read_more():
                return "" if "\n" not in self._text[self._at :] else first

    def _expect(self, mark: str) -> None:
        if self._peek() != mark:
            raise self._error(f"Expecting '{mark}'", self._at)
        self._at += 1

    def _read_more(self) -> bool:
        if len(self._text) - self._at > MAX_RECORD_CHARACTERS:
            return False
        block = next(self._blocks, None)
        if block is not None:
            self._lines_dropped += self._text.count("\n", 0, self._at)
            self._text, self._at = self._text[self._at :] + block, 0
        return block is not None

    def _error(self, cause: str, at: int) -> FileError:
        line = self._lines_dropped + self._text.count("\n", 0, at) + 1
        rest = self._text[at : at + 100].strip()
        where = f"before {quoted(rest)}" if rest else "where the file ends, cut short"
        return FileError(f"{self._name}, line {line:,}: not valid JSON: {cause} {where}")
