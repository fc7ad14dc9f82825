"""Gateways for tests, and the reading of their streams."""

import json
import re
from contextlib import ExitStack

import httpx

from diskgraph_web.gateway.server import serving_gateway
from tests.support.waiting import wait_for
from tests.support.workers import Command


class Caller(httpx.Client):
    def __init__(self, address):
        self.address = address
        # Plain HTTP needs no certificates, and loading them is slow.
        super().__init__(base_url=address, timeout=60, trust_env=False, verify=False)

    def job(self, tenant, name, status=200, key=None, auth=None, **arguments):
        headers = {"Idempotency-Key": key} if key else {}
        path = f"/v1/tenants/{tenant}/{name}"
        reply = self.post(path, json=arguments, headers=headers, auth=auth or self.auth)
        assert reply.status_code == status, reply.text
        return reply.json()

    def backlog(self, tenant, name, **query):
        reply = self.get(f"/v1/tenants/{tenant}/{name}", params={"follow": "false"} | query)
        assert reply.status_code == 200, reply.text
        return list(messages(reply.iter_lines()))


class Gateway(Caller):
    """A gateway on a thread, and a client of it."""

    def __init__(self, *urls, **options):
        self._running = ExitStack()
        super().__init__(self._running.enter_context(serving_gateway(urls, **options)))

    def close(self):
        super().close()
        self._running.close()


class GatewayCommand(Command):
    def __init__(self, *arguments, port=0, **variables):
        super().__init__("gateway", "--port", port, *arguments, **variables)
        self.wait_for_log("is at this address")
        self.address = wait_for(lambda: re.search(r"(http://\S+)\n", self.log))[1]
        self.port = int(self.address.rpartition(":")[2])


def messages(lines):
    """Each message of a stream, as its fields. Comments are left out."""
    fields = {}
    for line in lines:
        name, _, value = line.partition(": ")
        if name:
            fields[name] = json.loads(value) if name == "data" else value
        elif not line and fields:
            yield fields
            fields = {}


def code_of(reply):
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.json()["status"] == reply.status_code
    assert ("retry-after" in reply.headers) == (reply.status_code == 503)
    return reply.status_code, reply.json()["code"]
