"""Removes the members of a consumer group that are gone. Redis itself keeps them for ever."""

from diskgraph._transport.flow import Flow, Route, as_dict, transaction
from diskgraph_protocol.round_trips import Send

_ALL = 1 << 30


def remove_idle(route: Route, group: str, idle_ms: int) -> Flow[None]:
    """Remove those that hold no event and have been idle so long. One that reads again rejoins."""
    server = yield from route.server()
    (consumers,) = yield Send(server, [("XINFO", "CONSUMERS", route.keys.events, group)])
    for consumer in map(as_dict, consumers):
        if not consumer[b"pending"] and consumer[b"idle"] >= idle_ms:
            yield from _remove(route, server, group, consumer[b"name"])


def leave(route: Route, group: str, member: str) -> Flow[None]:
    """Remove one member, unless it holds events that it has not acknowledged."""
    server = yield from route.server()
    (held,) = yield Send(server, [("XPENDING", route.keys.events, group, "-", "+", 1, member)])
    if not held:
        yield from _remove(route, server, group, member)


def _remove(route: Route, server: int, group: str, member: str | bytes) -> Flow[None]:
    # Redis forgets the events of a member that it deletes, and confined users may run no script.
    # So if the member took some since it was looked at, they are given back to it.
    stream = route.keys.events
    commands = [
        ("XPENDING", stream, group, "-", "+", _ALL, member),
        ("XGROUP", "DELCONSUMER", stream, group, member),
    ]
    held, _ = (yield Send(server, transaction(commands)))[-1]
    if ids := [entry[0] for entry in held]:
        yield Send(server, [("XCLAIM", stream, group, member, 0, *ids, "FORCE", "JUSTID")])
