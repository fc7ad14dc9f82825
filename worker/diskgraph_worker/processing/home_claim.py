"""A worker with several servers makes a new tenant only once all of them know where it lives."""

from diskgraph_protocol.keys import TenantKeys
from diskgraph_protocol.placement import identify, locate
from diskgraph_protocol.round_trips import Command, RoundTrips, Send
from diskgraph_worker.servers import Server, drive

_RUN_WHEN_FULL = "#!lua flags=allow-oom\nreturn redis.call(ARGV[1], KEYS[1], unpack(ARGV, 2))"


def claim_home(keys: TenantKeys, server: Server, servers: list[Server]) -> None:
    """Record a new tenant's home on every server. It is `server` unless another came first."""

    def steps() -> RoundTrips[None]:
        here = servers.index(server)
        home = yield from locate(keys, len(servers), claim=True, prefer=here)
        home_id = yield from identify(home.server)
        yield Send(here, [("HSETNX", keys.control, "home", home_id)])

    drive(steps(), servers, _even_when_full)


def _even_when_full(command: Command) -> Command:
    """The new tenant's own backlog may be what has filled its server."""
    if command[0] not in ("SET", "HSET", "HSETNX"):
        return command
    name, key, *arguments = command
    return "EVAL", _RUN_WHEN_FULL, 1, key, name, *arguments
