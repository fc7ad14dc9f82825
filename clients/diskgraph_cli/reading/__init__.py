"""Users' files in, batches of disks out. Importing this package loads no NumPy."""

from collections.abc import Iterator, Sequence
from os import PathLike
from typing import TYPE_CHECKING

from diskgraph_cli.reading.errors import BadRowError, FileError
from diskgraph_cli.reading.options import SPHERE, ReadOptions, file_options

if TYPE_CHECKING:
    from diskgraph_cli.reading.batch import Batch

__all__ = ["SPHERE", "BadRowError", "FileError", "ReadOptions", "file_options", "read_disks"]


def read_disks(paths: Sequence[str | PathLike[str]], options: ReadOptions) -> Iterator["Batch"]:
    """Yield the disks of the files in order. The path "-" is standard input."""
    from diskgraph_cli.reading.reader import DiskReader

    with DiskReader(paths, options) as reader:
        yield from reader
