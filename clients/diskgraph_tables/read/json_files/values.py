"""The values of a JSON document, of which a long list is read a part at a time."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

from diskgraph_tables.errors import TableError, quoted
from diskgraph_tables.read.text import MAX_RECORD_CHARACTERS

# White space, and what people and chat programs put around JSON.
PADDING = re.compile(r"(?:[\s\x1e]+|(?://|#|```)[^\n]*\n)*")
DECODER = json.JSONDecoder(strict=False)
# A list of more objects or lists than this is taken to be the records, and is not held whole.
LONG_LIST = 20_000
_DEEPEST = 50


class JsonDocument:
    """Reads one top-level value after another."""

    def __init__(self, name: str, blocks: Iterator[str], on_comment: Callable[[str], None]) -> None:
        self._name, self._blocks, self._on_comment = name, blocks, on_comment
        self._text, self._at, self._lines_dropped = "", 0, 0
        # The top of the long list at which `read` stopped, and the rest of that list.
        self.long_list: list[Any] | None = None
        self._rest: Iterator[Any] = iter(())
        self._open: list[dict[str, Any]] = []

    @property
    def is_at_end(self) -> bool:
        return not self._peek()

    def read(self) -> Any:
        """Return the next value. If that stops in a `long_list`, call `finish` before the next."""
        self.long_list = None
        return self._part(0)

    def finish(self) -> Iterator[Any]:
        """Yield the rest of the long list. Then add what follows it to the objects around it."""
        yield from self._rest
        while self._open:
            members = self._open.pop()
            if self._peek() != "}":
                self._expect(",")
            for key in self._keys():
                members[key] = self._value()

    def _part(self, depth: int) -> Any:
        first = self._peek()
        if first not in ("{", "[") or depth > _DEEPEST:
            return self._value()
        try:
            value, self._at = DECODER.raw_decode(self._text, self._at)
        except (ValueError, RecursionError):
            return self._object(depth) if first == "{" else self._array()
        return value

    def _array(self) -> list[Any]:
        rest = self._items()
        items = list(islice(rest, LONG_LIST))
        if len(items) == LONG_LIST and isinstance(items[0], dict | list):
            self.long_list, self._rest = items, rest
        else:
            items += rest
        return items

    def _items(self) -> Iterator[Any]:
        self._expect("[")
        while self._peek() != "]":
            yield self._value()
            if self._peek() != "]":
                self._expect(",")
        self._expect("]")

    def _object(self, depth: int) -> dict[str, Any]:
        self._expect("{")
        members: dict[str, Any] = {}
        for key in self._keys():
            members[key] = self._part(depth + 1)
            if self.long_list is not None:
                self._open.insert(0, members)
                break
        return members

    def _keys(self) -> Iterator[str]:
        """Yield an object's keys up to its end. The caller reads the value of each."""
        while self._peek() != "}":
            key = str(self._value())
            self._expect(":")
            yield key
            if self._peek() != "}":
                self._expect(",")
        self._expect("}")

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
            if padding and (skipped := padding[0]):
                self._at = padding.end()
                for comment in () if skipped.isspace() else skipped.strip().split("\n"):
                    self._on_comment(comment)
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

    def _error(self, cause: str, at: int) -> TableError:
        line = self._lines_dropped + self._text.count("\n", 0, at) + 1
        rest = self._text[at : at + 100].strip()
        where = f"before {quoted(rest)}" if rest else "where the file ends, cut short"
        return TableError(f"{self._name}, line {line:,}: not valid JSON: {cause} {where}")
