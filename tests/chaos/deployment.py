"""Two durable servers behind relays, the workers on them, and the traffic that they carry."""

import random

from diskgraph import Client
from tests.chaos.traffic import Changes, Feed, Heartbeats, Inserts
from tests.support.forked import ForkedWorker
from tests.support.proxy import Proxy
from tests.support.servers import RedisServer
from tests.support.stored import state_of
from tests.support.waiting import wait_for
from tests.support.workers import owner_of

WORKERS = 2
PRODUCERS = (Inserts, Changes, Feed, Heartbeats)
REPLY_SECONDS = 1  # so that a server can be frozen for longer than anyone waits for a reply


def start_server():
    return RedisServer(durable=True, tcp=True, lines=["repl-diskless-sync-delay 0"])


class Deployment:
    """What the faults strike. Workers, clients and commands reach the servers through `proxies`.

    In a failover, the `spare` server and one of `servers` change places.
    """

    def __init__(self, servers, spare, folder, seed, stack):
        self.spare = spare
        self.servers, self.random, self._log = servers, random.Random(seed), folder / "workers.log"
        self.proxies = [Proxy(server) for server in servers]
        for proxy in self.proxies:
            stack.callback(proxy.close)
        self.urls = [f"{proxy.url}?socket_timeout={REPLY_SECONDS}" for proxy in self.proxies]
        self.workers = [self.start_worker() for _ in range(WORKERS)]
        stack.callback(lambda: [worker.close() for worker in self.workers])
        self.client = stack.enter_context(Client(self.urls, timeout=120))
        self.traffic = [
            kind(self.client, folder, f"p{index}", f"{seed} {index}")
            for index, kind in enumerate(PRODUCERS)
        ]
        self.producers = []  # the futures that run the traffic
        self.corrupted = set()

    def wait_for(self, condition):
        """Like `wait_for`, but a producer's error ends the wait."""

        def checked():
            for producer in self.producers:
                if producer.done():
                    producer.result()
            return condition()

        return wait_for(checked)

    def wait_for_progress(self, calls=1):
        goals = {traffic: traffic.calls + calls for traffic in self.traffic}
        self.wait_for(lambda: all(traffic.calls >= goal for traffic, goal in goals.items()))

    def start_worker(self, **more):
        more["most_jobs"] = self.random.choice([None, 3])  # small batches make it work ahead
        return ForkedWorker(*self.urls, log=self._log, snapshot_bytes=2000, **more)

    def replace(self, worker):
        worker.close()
        self.workers[self.workers.index(worker)] = self.start_worker()

    def homes(self, name):
        """The indexes of the servers that have data of a tenant."""
        return [index for index, server in enumerate(self.servers) if state_of(server, name)]

    def busy_tenant(self):
        """The name of a tenant that is in use, and the index of its server."""
        traffic = self.random.choice(self.traffic)

        def found():
            name = traffic.tenant.name
            return [(name, home) for home in self.homes(name)]

        return self.wait_for(found)[0]

    def busy_server(self):
        return self.servers[self.busy_tenant()[1]]

    def busy_worker(self):
        name, home = self.busy_tenant()

        def owner():
            owner = owner_of(self.servers[home], name)
            return [worker for worker in self.workers if f"-{worker.process.pid}-" in owner]

        return self.wait_for(owner)[0]
