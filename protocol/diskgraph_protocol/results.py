"""Entries of RQ's result streams."""

import json
import zlib
from base64 import b64decode
from binascii import b2a_base64
from collections.abc import Mapping
from typing import Any

import msgpack

from diskgraph_protocol.errors import Code, DiskGraphError, error


def encode_value(packed: bytes) -> bytes:
    """The `return_value` field, from the value in msgpack."""
    return b2a_base64(packed, newline=False)


def encode_text(failure: DiskGraphError) -> bytes:
    """The `exc_string` field, which stock RQ shows."""
    return b2a_base64(zlib.compress(str(failure).encode()), newline=False)


def encode_error(failure: DiskGraphError) -> bytes:
    """The `error` field: the same failure for programs."""
    parts = {name: getattr(failure, name) for name in ("code", "message", "row", "field")}
    return json.dumps(parts).encode()


def decode_error(encoded: bytes) -> DiskGraphError:
    parts = json.loads(encoded)
    return error(parts["code"], parts["message"], row=parts["row"], field=parts["field"])


def decode_result(entry: Mapping[bytes, bytes]) -> Any:
    """The value of a finished job, or the error of a failed one. Nothing is raised."""
    if b"error" in entry:
        return decode_error(entry[b"error"])
    if entry.get(b"type") == b"1" and b"return_value" in entry:
        return msgpack.unpackb(b64decode(entry[b"return_value"]))
    return error(
        Code.BAD_JOB,
        "the job was taken by something other than a diskgraph worker; "
        "keep `rq worker` off diskgraph's queues",
    )
