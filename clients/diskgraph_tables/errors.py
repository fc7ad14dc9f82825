"""What can be wrong with a file."""

import importlib
from types import ModuleType

from diskgraph_tables.wording import printable

_LONGEST_QUOTE = 60


class FileError(ValueError):
    """A file cannot be read or written. The message names the cause and the remedy."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self._lines = [printable(message)]

    def add_line(self, line: str) -> None:
        self._lines.append(printable(line))

    def __str__(self) -> str:
        return "\n".join(self._lines)


class OptionError(FileError):
    """The options cannot work, whatever the file holds."""


def quoted(value: object) -> str:
    """Show a cell in a message, cut short if it is long."""
    text = str(value)
    return f"'{text[:_LONGEST_QUOTE]}{'...' if len(text) > _LONGEST_QUOTE else ''}'"


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise FileError(
            f"{purpose} needs {module.partition('.')[0]}, from the '{extra}' extra: "
            f"run pip install '.[{extra}]' in the diskgraph folder ({error})"
        ) from error
