"""The backup file: a magic line, then records, each behind its length in four bytes, big-endian.

In order: `backup`; a `manifest` and its `chunk`s, if there was a snapshot; `log` entries; `events`;
a `group` for each consumer group; and `end`, whose checksum covers all the others.
"""

import os
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from diskgraph_worker.storage.reader import SealedRecord
from diskgraph_worker.storage.records import damaged, seal, unseal

_MAGIC = b"diskgraph backup\n"
HEADER_COUNTS = ("seq", "disks", "components", "events")


class BackupWriter:
    """Writes sealed records to a file, in place of what the file held."""

    def __init__(self, file: BinaryIO) -> None:
        file.seek(0)
        file.truncate()
        file.write(_MAGIC)
        self._file = file
        self._checksum = 0

    def add(self, sealed: bytes) -> None:
        self._file.write(len(sealed).to_bytes(4, "big"))
        self._file.write(sealed)
        self._checksum = zlib.crc32(sealed, self._checksum)

    def finish(self) -> None:
        self.add(seal("end", {"checksum": self._checksum}))
        self._file.flush()


def read_backup(file: BinaryIO) -> Iterator[SealedRecord]:
    """Yield all but `end`. The file is whole only if this finishes without an error."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    if file.read(len(_MAGIC)) != _MAGIC:
        raise damaged("the file is not a diskgraph backup")
    checksum = 0
    while True:
        length = int.from_bytes(file.read(4), "big")
        if not 0 < length <= size - file.tell():
            raise damaged("the backup is cut short")
        what = f"the backup's record at byte {file.tell():,}"
        sealed = file.read(length)
        record = unseal(sealed, what)
        if record.kind == "end":
            if record.get("checksum", int) != checksum:
                raise damaged("records are missing from the backup")
            return
        checksum = zlib.crc32(sealed, checksum)
        yield SealedRecord(record, sealed)
