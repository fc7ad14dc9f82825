"""What can be wrong with a table."""

import importlib
from collections.abc import Callable, Iterable
from types import ModuleType

from diskgraph_tables.wording import printable

_LONGEST_QUOTE = 60


class TableError(ValueError):
    """A table cannot be read or written. The message names the cause and the remedy."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self._lines = [printable(message)]

    def add_line(self, line: str) -> None:
        self._lines.append(printable(line))

    def reword(self, change: Callable[[str], str]) -> None:
        self._lines = list(map(change, self._lines))
        self.args = (self._lines[0],)

    def __str__(self) -> str:
        return "\n".join(self._lines)


class OptionError(TableError):
    """The options cannot work, whatever the file holds."""


class MissingExtraError(TableError, ImportError):
    """An optional library is not installed."""


def quoted(value: object) -> str:
    """Show a cell in a message, cut short if it is long."""
    text = str(value)
    return f"'{text[:_LONGEST_QUOTE]}{'...' if len(text) > _LONGEST_QUOTE else ''}'"


def either(names: Iterable[object]) -> str:
    return " or ".join(map(quoted, names))


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, from the '{extra}' extra: "
            f"run pip install '.[{extra}]' in the diskgraph folder ({error})"
        ) from error
