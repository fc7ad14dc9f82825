"""Finds the names of the tenants on a client's servers."""

from functools import partial

from diskgraph._transport.flow import Deadline, Flow, Settings, retry
from diskgraph_protocol.keys import OWNERS, QUEUES, TenantKeys, is_tenant_name, tenant_of_queue
from diskgraph_protocol.prefixes import check_prefix
from diskgraph_protocol.round_trips import Send


def tenant_names(settings: Settings) -> Flow[list[str]]:
    names: set[str] = set()
    deadline = Deadline(settings.timeout)
    for server in range(len(settings.addresses)):
        names.update((yield from retry(partial(_names_on, server), settings, deadline)))
    return sorted(names)


def _names_on(server: int) -> Flow[list[str]]:
    yield from check_prefix(server)
    owned, queues = yield Send(server, [("HKEYS", OWNERS), ("SMEMBERS", QUEUES)])
    found = {name.decode("latin-1") for name in owned} | set(map(tenant_of_queue, queues))
    names = [name for name in found if name and is_tenant_name(name)]
    if not names:
        return []
    # A queue is listed as soon as anyone asks a question, even of a tenant that does not exist.
    exist = yield Send(server, [("EXISTS", TenantKeys(name).state) for name in names])
    return [name for name, exists in zip(names, exist, strict=True) if exists]
