"""Users' files in, batches of disks out: see `reader`. Importing this package loads no NumPy."""

from diskgraph_cli.reading.errors import FileError
from diskgraph_cli.reading.options import ReadOptions, file_options

__all__ = ["FileError", "ReadOptions", "file_options"]
