"""Loads the Lua scripts."""

from functools import cache
from importlib.resources import files

from redis import Redis
from redis.commands.core import Script


@cache
def _source(name: str) -> str:
    folder = files("diskgraph_worker.storage") / "lua"
    flags, _, body = (folder / f"{name}.lua").read_text("utf-8").partition("\n")
    return "\n".join([flags, (folder / "lease.lua").read_text("utf-8"), body])


def script(redis: Redis, name: str) -> Script:
    """A callable that sends the source again whenever the server has forgotten it."""
    return redis.register_script(_source(name))
