"""The backup file: a magic line, then records, each behind its length in four bytes, big-endian.

In order: `backup`; a `manifest` and its `chunk`s, if there was a snapshot; `log` entries; `events`;
`changes`, if the feed is on; a `group` for each consumer group; and `end`, whose checksum covers
all the others. The version of `backup` is the tenant's format.
"""

import os
import zlib
from collections.abc import Iterator
from typing import BinaryIO

from diskgraph_protocol.errors import Code, error, short_repr
from diskgraph_worker.storage.reader import SealedRecord
from diskgraph_worker.storage.records import Record, damaged, seal, unseal

_MAGIC = b"diskgraph backup\n"
HEADER_COUNTS = ("seq", "disks", "components", "events")
# With their types. A tenant in format 1 has none of these, and others may lack some.
LATER_STATE_FIELDS = {
    "revision": int,
    "next_expiry": int,
    "at": str,
    "changes": int,
    "changes_mark": str,
}
RESTORE_MARK = "restored"  # a field of the state, new with each restore, that backups watch
_KINDS_AFTER_HEADER = ("manifest", "chunk", "log", "events", "changes", "group")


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

    def position(self) -> tuple[int, int]:
        return self._file.tell(), self._checksum

    def rewind(self, position: tuple[int, int]) -> None:
        """Discard the records that were added since `position`."""
        offset, self._checksum = position
        self._file.seek(offset)
        self._file.truncate()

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


def header_of(records: Iterator[SealedRecord]) -> Record:
    """Take the first of a backup's records."""
    header = next((stored.record for stored in records), None)
    if header is None or header.kind != "backup":
        raise damaged("the backup has no header")
    return header


def check_backup(file: BinaryIO) -> Record:
    """Read the whole file, raise unless all of it can be restored, and return its header."""
    records = read_backup(file)
    header = header_of(records)
    for record, _ in records:
        if record.kind not in _KINDS_AFTER_HEADER:
            raise error(
                Code.NEWER_FORMAT,
                f"the backup has a record of the kind {short_repr(record.kind)}, which this "
                "release does not know; upgrade diskgraph",
            )
    return header
