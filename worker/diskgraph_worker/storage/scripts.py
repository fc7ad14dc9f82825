"""Loads the Lua scripts, and fits their arguments to the server's limits."""

import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any

from redis import Redis
from redis.commands.core import Script

from diskgraph_protocol.limits import MIB

# Just under the least that proto-max-bulk-len and client-query-buffer-limit can be set to.
_PIECE_BYTES = MIB - MIB // 8
_INCLUDE = re.compile(r"^--#include (\w+)\.lua$", re.MULTILINE)


def _read(name: str) -> str:
    return (files("diskgraph_worker.storage") / "lua" / f"{name}.lua").read_text("utf-8")


@cache
def _source(name: str, when_full: bool) -> str:
    flags, _, body = _read(name).partition("\n")
    body = _INCLUDE.sub(lambda match: _read(match[1]), body)
    return "\n".join(["#!lua flags=allow-oom" if when_full else flags, _read("lease"), body])


def script(redis: Redis, name: str, *, when_full: bool = False) -> Script:
    """A callable that sends the source again whenever the server has forgotten it.

    With `when_full`, it runs even on a server that is past its maxmemory.
    """
    return redis.register_script(_source(name, when_full))


def in_pieces(arguments: Sequence[Any]) -> list[Any]:
    """The arguments for a script that includes pieces.lua, which joins them again.

    A server drops the connection of a client that sends one argument over its limit.
    """
    heads, tails = list(arguments), []
    for index, argument in enumerate(arguments):
        if isinstance(argument, bytes) and len(argument) > _PIECE_BYTES:
            heads[index] = argument[:_PIECE_BYTES]
            for start in range(_PIECE_BYTES, len(argument), _PIECE_BYTES):
                tails += [index + 1, argument[start : start + _PIECE_BYTES]]
    return [*heads, *tails, len(heads)]
