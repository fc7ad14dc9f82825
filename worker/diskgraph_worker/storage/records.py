"""The envelope of everything stored: `["diskgraph", kind, version, checksum, payload]` in msgpack.

The envelope itself never changes, and the checksum covers the version, so every release can tell a
newer record from a damaged one.
"""

import zlib
from typing import Any, TypeVar

import msgpack

from diskgraph_protocol.errors import Code, DiskGraphError, error

# A tenant is stored in the oldest format that can hold it, so that older workers can serve it.
INSERT_ONLY_FORMAT = 1
STEPS_FORMAT = 2  # adds puts, removals and expiry
FORMAT_VERSION = 3  # the newest: it adds groups and report times
_MAGIC = "diskgraph"
_MOST_FIELDS = 64

T = TypeVar("T")


class Record:
    """The fields of an opened record. A missing or mistyped one means damage."""

    def __init__(self, kind: str, version: int, fields: dict[str, Any], what: str) -> None:
        self.kind = kind
        self.version = version
        self.what = what
        self._fields = fields

    def get(self, name: str, kind: type[T]) -> T:
        value = self._fields.get(name)
        if type(value) is not kind:
            raise damaged(f"{self.what} has no valid field {name!r}")
        return value

    def optional(self, name: str, kind: type[T]) -> T | None:
        return None if self._fields.get(name) is None else self.get(name, kind)

    def with_field(self, name: str, value: object) -> "Record":
        return Record(self.kind, self.version, self._fields | {name: value}, self.what)

    def sealed(self) -> bytes:
        return seal(self.kind, self._fields, self.version)


def damaged(message: str) -> DiskGraphError:
    return error(Code.DAMAGED, message)


def check_version(version: int, what: str) -> None:
    if version > FORMAT_VERSION:
        raise error(
            Code.NEWER_FORMAT,
            f"{what} has format {version}, and this release reads up to {FORMAT_VERSION}; "
            "upgrade diskgraph",
        )


def seal(kind: str, fields: dict[str, Any], version: int = INSERT_ONLY_FORMAT) -> bytes:
    payload = msgpack.packb(fields)
    sealed: bytes = msgpack.packb(
        (_MAGIC, kind, version, _checksum(kind, version, payload), payload)
    )
    return sealed


def unseal(sealed: bytes | None, what: str, kind: str | None = None) -> Record:
    """Open a record of the given kind, or of any. `what` names it in errors."""
    if sealed is None:
        raise damaged(f"{what} is missing")
    match _unpack(sealed, what):
        case [magic, str(found), int(version), checksum, bytes(payload)] if (
            magic == _MAGIC and checksum == _checksum(found, version, payload)
        ):
            check_version(version, what)
            fields = _unpack(payload, what)
            if kind in (None, found) and type(fields) is dict:
                return Record(found, version, fields, what)
    raise damaged(f"{what} is corrupt")


def _checksum(kind: str, version: int, payload: bytes) -> int:
    return zlib.crc32(payload, zlib.crc32(f"{kind} {version}".encode()))


def _unpack(packed: bytes, what: str) -> Any:
    try:
        return msgpack.unpackb(packed, max_array_len=_MOST_FIELDS, max_map_len=_MOST_FIELDS)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise damaged(f"{what} is corrupt") from None
