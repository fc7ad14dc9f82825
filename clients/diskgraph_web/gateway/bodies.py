"""From a request's JSON to a job's data, within limits, and from a job's result to JSON."""

import asyncio
import json
import struct
from array import array
from base64 import b64encode
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from itertools import accumulate, chain, repeat
from typing import Any, NoReturn

from starlette.requests import Request

from diskgraph_protocol.errors import Code, DiskGraphError, error, invalid
from diskgraph_protocol.jobs import JOBS, PACKED_COLUMNS, Schema, bind, pack_call
from diskgraph_protocol.limits import MAX_JOB_BYTES, MAX_NESTING, MAX_ROWS, MIB
from diskgraph_web.gateway.problems import GatewayCode

try:  # it reads numbers over three times as fast, which a large step needs
    from msgspec.json import decode as _decode_quickly
except ImportError:
    _decode_quickly = None  # type: ignore[assignment]

_SPARE_VALUES = 100  # for what lies around the rows
_READ_SECONDS = 120
_SMALL_BYTES = MIB  # a body of this size is taken however many large ones are in hand
_MOST_BYTES_IN_HAND = 4 * MAX_JOB_BYTES

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},:'))
_DEPTH_CHANGES = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_ENCODER = json.JSONEncoder(separators=(",", ":"), default=lambda raw: b64encode(raw).decode())


def _too_large(what: str) -> DiskGraphError:
    return error(Code.TOO_LARGE, f"the body {what}")


def _too_long() -> DiskGraphError:
    return _too_large(f"is over {MAX_JOB_BYTES // MIB} MiB; send the work as several jobs")


class _Shape:
    """Measures JSON as it arrives, without building it: empty objects take 25 times their text."""

    def __init__(self, function: str) -> None:
        self._most_values = len(JOBS[function].arguments) * MAX_ROWS + _SPARE_VALUES
        self._values = self._arrays = self._members = self._depth = 0
        self._is_in_string = False
        self._escape = b""  # a backslash that ended the last piece

    def check(self, piece: bytes) -> None:
        if b"\\" in (text := self._escape + piece):
            text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
        self._escape = b"\\" if text.endswith(b"\\") else b""
        marks = text.translate(None, _NOT_STRUCTURE).replace(b'""', b"")
        between_quotes = marks.split(b'"')
        marks = b"".join(between_quotes[self._is_in_string :: 2])
        self._is_in_string ^= len(between_quotes) % 2 == 0

        changes = array("b", marks.translate(_DEPTH_CHANGES, b",:"))
        depths = list(accumulate(changes, initial=self._depth))
        if max(depths) > MAX_NESTING:
            raise _too_large(f"is nested more than {MAX_NESTING} deep")
        self._depth = depths[-1]
        self._values += marks.count(b",")
        self._arrays += marks.count(b"[")
        self._members += marks.count(b"{") + marks.count(b":")
        if self._values > self._most_values or self._arrays > MAX_ROWS + _SPARE_VALUES:
            raise _too_large(f"holds more than {MAX_ROWS:,} rows; send the work as several jobs")
        if self._members > _SPARE_VALUES:
            raise invalid(None, "the body holds too many objects or names; rows must be arrays")


class BodyReader:
    """Reads the bodies of one gateway, and bounds the memory of all that are in hand."""

    def __init__(self) -> None:
        self._bytes_in_hand = 0

    @asynccontextmanager
    async def job_data(self, request: Request, function: str) -> AsyncIterator[bytes]:
        """The job's `data`, which is the same for the same arguments in any order or layout."""
        if int(request.headers.get("content-length", 0)) > MAX_JOB_BYTES:
            raise _too_long()
        if request.headers.get("content-encoding", "identity") != "identity":
            raise invalid("Content-Encoding", "send the body as it is, with no compression")
        body, shape, size = bytearray(), _Shape(function), 0
        try:
            async with asyncio.timeout(_READ_SECONDS):
                async for piece in request.stream():
                    size += len(piece)
                    self._bytes_in_hand += len(piece)
                    self._check_room(size)
                    shape.check(piece)
                    body += piece
            data = _packed(function, dict(sorted(bind(function, (), _parsed(body)).items())))
            if len(data) > MAX_JOB_BYTES:
                raise _too_long()
            del body
            yield data
        except TimeoutError:
            message = f"the body did not arrive within {_READ_SECONDS} s"
            raise error(GatewayCode.SLOW_REQUEST, message) from None
        finally:
            self._bytes_in_hand -= size

    def _check_room(self, size: int) -> None:
        if size > MAX_JOB_BYTES:
            raise _too_long()
        if size > _SMALL_BYTES and self._bytes_in_hand > _MOST_BYTES_IN_HAND:
            raise error(GatewayCode.BUSY, "the gateway has too many large requests in hand")


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a number in JSON")


_DECODER = json.JSONDecoder(parse_constant=_refuse_constant)


def _decoded(body: bytearray) -> Any:
    if _decode_quickly is not None:
        with suppress(ValueError):  # the other says where the fault is, and takes a byte order mark
            return _decode_quickly(body)
    return _DECODER.decode(body.decode("utf-8-sig"))


def _parsed(body: bytearray) -> dict[str, Any]:
    try:
        arguments = _decoded(body) if body else {}
    except ValueError as cause:
        raise invalid(None, f"the body is not JSON in UTF-8: {cause}") from None
    if type(arguments) is not dict:
        raise invalid(None, "the body must be a JSON object of the job's arguments, by name")
    return arguments


def _packed(function: str, arguments: dict[str, Any]) -> bytes:
    try:
        try:
            return pack_call(function, arguments)
        except OverflowError:
            spec = JOBS[function].arguments
            fitted = {
                a.name: _fitted(arguments[a.name], a.type) for a in spec if a.name in arguments
            }
            return pack_call(function, dict(sorted(fitted.items())))
    except UnicodeEncodeError:
        raise invalid(None, "the body holds text that is not valid Unicode") from None


def _fitted(value: Any, schema: Schema) -> Any:
    """msgpack has no integer past 64 bits. As an id it means its text, and otherwise a float."""
    choices = schema.get("anyOf", [schema])
    if type(value) is list:
        form: Schema = next((each for each in choices if each.get("type") == "array"), {})
        types = chain(form.get("prefixItems", ()), repeat(form.get("items", {})))
        return list(map(_fitted, value, types))
    if type(value) is dict:
        return {}  # no argument is an object, as the worker will say
    if type(value) is int and not -(2**63) <= value < 2**64:
        return str(value) if {"type": "integer"} in choices else float(str(value))
    return value


def result_json(result: Any) -> bytes:
    """Packed columns become arrays, and other bytes base64."""
    if type(result) is dict:
        for name in result.keys() & PACKED_COLUMNS:
            if type(packed := result[name]) is bytes:
                result[name] = struct.unpack(f"<{len(packed) // 8}d", packed)
    return _ENCODER.encode(result).encode() + b"\n"
