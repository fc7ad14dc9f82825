"""Strikes workers and Redis, in a seeded order, while traffic runs."""

import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from signal import SIGCONT, SIGKILL, SIGSTOP

from diskgraph import Client
from diskgraph_protocol.keys import TenantKeys
from tests.chaos.traffic import Traffic
from tests.support.forked import PLACES, ForkedWorker
from tests.support.proxy import Proxy
from tests.support.stored import state_of
from tests.support.waiting import wait_for
from tests.support.workers import owner_of, workers_on

WORKERS = 2
PRODUCERS = 3


class Chaos:
    def __init__(self, server, folder, seed, stack):
        self.server, self.random, self._log = server, random.Random(seed), folder / "workers.log"
        self.proxy = Proxy(server)
        stack.callback(self.proxy.close)
        self.workers = [self._start() for _ in range(WORKERS)]
        stack.callback(lambda: [worker.close() for worker in self.workers])
        client = stack.enter_context(Client(self.proxy.url, timeout=120))
        self.traffic = [
            Traffic(client, folder, f"p{index}", f"{seed} {index}") for index in range(PRODUCERS)
        ]
        self._corrupted = set()

    def kill_worker(self):
        self._replace(self._busy_worker())

    def stop_worker(self):
        worker = self._busy_worker()
        assert worker.stop() == 0
        self._replace(worker)

    def kill_at_a_step(self):
        self._strike_at_a_step(SIGKILL).close()

    def freeze_at_a_step(self):
        frozen = self._strike_at_a_step(SIGSTOP)
        self._outlast(frozen)
        assert frozen.stop() == 0

    def freeze_worker(self):
        worker = self._busy_worker()
        worker.signal(SIGSTOP)
        self._outlast(worker)

    def kill_redis(self):
        self.server.kill()
        self.server.start()

    def drop_connections(self):
        for kind in ("normal", "pubsub"):
            self.server.redis.client_kill_filter(_type=kind)

    def flush_scripts(self):
        self.server.redis.script_flush()

    def lose_request(self):
        self._lose("before")

    def lose_reply(self):
        self._lose("after")

    def fill_memory(self):
        def refusals():
            return self.server.redis.info("errorstats").get("errorstat_OOM", {"count": 0})["count"]

        before = refusals()
        self.server.redis.config_set("maxmemory", 1)
        wait_for(lambda: refusals() > before + 3)
        self.server.redis.config_set("maxmemory", 0)

    def corrupt_snapshot(self):
        def intact():
            names = {traffic.tenant.name for traffic in self.traffic} - self._corrupted
            states = {name: state_of(self.server, name) for name in sorted(names)}
            return [
                (name, state.slots[0]) for name, state in states.items() if state and state.slots
            ]

        name, slot = self.random.choice(wait_for(intact))
        self._corrupted.add(name)
        self.server.redis.hset(TenantKeys(name).snapshot(slot), "0", "junk")

    def wait_for_progress(self, calls=1):
        goals = {traffic: traffic.calls + calls for traffic in self.traffic}
        wait_for(lambda: all(traffic.calls >= goal for traffic, goal in goals.items()))

    def _start(self, **more):
        more["most_jobs"] = self.random.choice([None, 3])  # small batches make it work ahead
        return ForkedWorker(self.proxy.url, log=self._log, snapshot_bytes=2000, **more)

    def _replace(self, worker):
        worker.close()
        self.workers[self.workers.index(worker)] = self._start()

    def _busy_worker(self):
        tenant = self.random.choice(self.traffic)

        def owner():
            name = owner_of(self.server, tenant.tenant.name)
            return [worker for worker in self.workers if f"-{worker.process.pid}-" in name]

        return wait_for(owner)[0]

    def _strike_at_a_step(self, number):
        """A dedicated worker takes all the tenants over, and recovers them."""
        place = self.random.choice(sorted(PLACES))
        nth = 1 if place == "recovery" else self.random.randint(1, 5)
        for traffic in self.traffic if place == "recovery" else ():
            wait_for(lambda traffic=traffic: state_of(self.server, traffic.tenant.name))
        worker = self._start(fault=(number, place, nth), tenants=("p*",))
        worker.wait_for_fault()
        return worker

    def _outlast(self, frozen):
        wait_for(lambda: f"-{frozen.process.pid}-" not in " ".join(workers_on(self.server)))
        self.wait_for_progress()
        frozen.signal(SIGCONT)
        frozen.name_on(self.server)

    def _lose(self, when):
        victims = [self.random.choice([b"EVALSHA", b"EXEC", b"XREAD"])]
        name = victims[0]

        def judge(command):
            if command[0] == name and victims:
                victims.clear()
                return when
            return None

        self.proxy.judge = judge
        wait_for(lambda: not victims)


FAULTS = [
    Chaos.kill_worker,
    Chaos.stop_worker,
    Chaos.kill_at_a_step,
    Chaos.freeze_at_a_step,
    Chaos.freeze_worker,
    Chaos.kill_redis,
    Chaos.drop_connections,
    Chaos.flush_scripts,
    Chaos.lose_request,
    Chaos.lose_reply,
    Chaos.fill_memory,
    Chaos.corrupt_snapshot,
]


def run_chaos(server, folder, faults, seed):
    """Return how often each fault struck. Each round has every kind once."""
    struck = Counter()
    with ExitStack() as stack:
        chaos = Chaos(server, folder, seed, stack)
        pool = stack.enter_context(ThreadPoolExecutor(PRODUCERS))
        running = [pool.submit(traffic.run) for traffic in chaos.traffic]
        try:
            chaos.wait_for_progress()
            while struck.total() < faults:
                for fault in chaos.random.sample(FAULTS, min(len(FAULTS), faults - struck.total())):
                    fault(chaos)
                    struck[fault.__name__] += 1
                    chaos.wait_for_progress(chaos.random.choice([0, 1, 2]))
        finally:
            for traffic in chaos.traffic:
                traffic.is_over = True
            for each in running:
                each.result()
    return struck
