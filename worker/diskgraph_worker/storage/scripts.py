"""Runs the Lua scripts. Keys, arguments and results all go by name; see lua/prelude.lua."""

import hashlib
import re
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import msgpack
from redis import Redis
from redis.exceptions import NoScriptError

from diskgraph_protocol.limits import ARGUMENT_BYTES
from diskgraph_protocol.round_trips import in_pieces

TENANTS_PER_CALL = 500  # a script blocks the server while it runs
_INCLUDE = re.compile(r"^--#include (\w+)\.lua$", re.MULTILINE)


class Script(NamedTuple):
    """A script's whole source, and the digest by which a server knows it."""

    source: str
    sha: str


def _read(name: str) -> str:
    return (files("diskgraph_worker.storage") / "lua" / f"{name}.lua").read_text("utf-8")


@cache
def script(name: str, when_full: bool = False) -> Script:
    flags, _, body = _read(name).partition("\n")
    body = _INCLUDE.sub(lambda match: _read(match[1]), body)
    source = "\n".join(["#!lua flags=allow-oom" if when_full else flags, _read("prelude"), body])
    return Script(source, hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest())


def run_script(
    redis: Redis,
    name: str,
    keys: Mapping[str, str | list[str]],
    args: Mapping[str, Any],
    *,
    when_full: bool = False,
) -> dict[str, Any]:
    """Return the fields of the script's `reply`. An argument that is None is nil there.

    The argument `texts` lists long strings, each within ARGUMENT_BYTES, for the script's `text`.
    Packing them would have the server copy and hash each three more times.

    With `when_full`, it runs even on a server that is past its maxmemory.
    """
    given = {name: value for name, value in args.items() if value is not None}
    texts = given.pop("texts", ())
    packed = msgpack.packb((keys, given), use_bin_type=False)  # Lua's msgpack has no type for bytes
    declared = [key for some in keys.values() for key in ([some] if type(some) is str else some)]
    # A server drops the connection of a client that sends one argument over its limit.
    pieces = in_pieces(packed, ARGUMENT_BYTES)
    values: list[Any] = [*declared, len(pieces), *pieces, *texts]
    source, sha = script(name, when_full)
    try:
        reply: Any = redis.evalsha(sha, len(declared), *values)
    except NoScriptError:  # EVAL caches it too, and is allowed where SCRIPT LOAD is not
        reply = redis.eval(source, len(declared), *values)
    return dict(zip(map(bytes.decode, reply[::2]), reply[1::2], strict=True))
