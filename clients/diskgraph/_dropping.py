"""Removes every key of a tenant, whether or not a worker owns it."""

from functools import partial
from importlib.resources import files

from diskgraph._transport.flow import Deadline, Flow, Route, retry
from diskgraph_protocol.errors import unknown_tenant
from diskgraph_protocol.keys import EPOCH, JOB_PREFIX, OWNERS, QUEUES, RESULT_PREFIX, TenantKeys
from diskgraph_protocol.placement import Send


def drop(route: Route, missing_ok: bool) -> Flow[None]:
    settings = route.settings
    found: set[int] = set()

    def drop_from(server: int) -> Flow[None]:
        if (yield from _run("hold", server, route.keys)):
            found.add(server)
            while not (yield from _run("drop", server, route.keys)):
                pass

    for server in range(len(settings.addresses)):
        yield from retry(partial(drop_from, server), settings, Deadline(settings.timeout))
    route.forget()
    if not found and not missing_ok:
        raise unknown_tenant(route.keys.name)


def _run(script: str, server: int, keys: TenantKeys) -> Flow[bool]:
    source = (files("diskgraph") / "lua" / f"{script}.lua").read_text("utf-8")
    names = [OWNERS, EPOCH, QUEUES, keys.control, keys.queue, *keys.registries]
    names += [keys.rq_workers, *keys.data]
    arguments = keys.name, keys.queue_name, JOB_PREFIX, RESULT_PREFIX, len(keys.registries)
    (reply,) = yield Send(server, [("EVAL", source, len(names), *names, *arguments)])
    return bool(reply)
