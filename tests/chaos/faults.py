"""The faults. Each strikes a deployment once, and returns when it is over."""

import itertools
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from signal import SIGCONT, SIGKILL, SIGSTOP

from redis import RedisError

from diskgraph import Client, DiskGraphError, UnknownTenantError
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.admin.relocation import move
from diskgraph_worker.servers import Server
from tests.chaos.deployment import REPLY_SECONDS
from tests.support.disks import assert_holds, scatter, submit
from tests.support.forked import PLACES
from tests.support.proxy import Proxy
from tests.support.stored import state_of
from tests.support.workers import workers_on

FAULTS = []
DROPPED = "p-dropped"  # the name is used again after each drop
_CALLS_IN_A_MOVE = 40  # to one server, roughly


def fault(function):
    FAULTS.append(function)
    return function


# Workers.


@fault
def kill_worker(deployment):
    deployment.replace(deployment.busy_worker())


@fault
def stop_worker(deployment):
    worker = deployment.busy_worker()
    assert worker.stop() == 0
    deployment.replace(worker)


@fault
def kill_at_a_step(deployment):
    _strike_at_a_step(deployment, SIGKILL).close()


@fault
def freeze_at_a_step(deployment):
    frozen = _strike_at_a_step(deployment, SIGSTOP)
    _outlast(deployment, frozen)
    assert frozen.stop() == 0


@fault
def freeze_worker(deployment):
    worker = deployment.busy_worker()
    worker.signal(SIGSTOP)
    _outlast(deployment, worker)


def _strike_at_a_step(deployment, number):
    """A dedicated worker takes the tenants in use over, and recovers them."""
    place = deployment.random.choice(sorted(PLACES))
    nth = 1 if place == "recovery" else deployment.random.randint(1, 5)
    worker = deployment.start_worker(fault=(number, place, nth), tenants=("p*",))
    worker.wait_for_fault()
    return worker


def _outlast(deployment, frozen):
    def has_lease():
        names = [name for server in deployment.servers for name in workers_on(server)]
        return f"-{frozen.process.pid}-" in " ".join(names)

    deployment.wait_for(lambda: not has_lease())
    deployment.wait_for_progress()
    frozen.signal(SIGCONT)
    deployment.wait_for(has_lease)


# Servers.


@fault
def kill_server(deployment):
    _restart(deployment.busy_server())


def _restart(server):
    server.kill()
    server.start()


@fault
def fail_over_behind_one_address(deployment):
    """The old master stays up, as a replica, with its connections open."""
    _, index = deployment.busy_tenant()
    old, new = deployment.servers[index], deployment.spare

    def has_durable_copy():
        facts = new.redis.info()
        is_writing = facts["aof_rewrite_in_progress"] or facts["aof_rewrite_scheduled"]
        is_online = old.redis.info("replication").get("slave0", {}).get("state") == "online"
        return facts["master_link_status"] == "up" and is_online and not is_writing

    new.redis.replicaof("127.0.0.1", old.port)
    deployment.wait_for(has_durable_copy)
    old.redis.execute_command("FAILOVER")
    deployment.wait_for(lambda: new.redis.info("replication")["role"] == "master")
    deployment.proxies[index].target = deployment.servers[index] = new
    deployment.wait_for_progress(2)
    old.kill()
    shutil.rmtree(old.data)
    old.data.mkdir()
    old.start()
    deployment.spare = old


@fault
def freeze_server(deployment):
    """For less than a lease, more than one, or more than anyone waits for a reply."""
    _, frozen = deployment.busy_tenant()
    seconds = deployment.random.choice([0.1, 0.7, REPLY_SECONDS + 0.2])
    with Client(deployment.urls[1 - frozen]) as direct:
        direct.tenant(f"beside-{frozen}").create()
    thaw_at = time.monotonic() + seconds
    deployment.servers[frozen].process.send_signal(SIGSTOP)
    try:
        # A tenant of the other server is served meanwhile, also to a client that lists both.
        assert deployment.client.tenant(f"beside-{frozen}").stats().disks == 0
        time.sleep(max(0, thaw_at - time.monotonic()))
    finally:
        deployment.servers[frozen].process.send_signal(SIGCONT)


@fault
def fill_server(deployment):
    """Just past its limit, where commits go on, or so far past that they stop."""
    server = deployment.busy_server()

    def refusals():
        return server.redis.info("errorstats").get("errorstat_OOM", {"count": 0})["count"]

    before, used = refusals(), server.redis.info("memory")["used_memory"]
    with _limited(server, deployment.random.choice([1, used * 2 // 3])):
        deployment.wait_for(lambda: refusals() > before + 3)


@contextmanager
def _limited(server, size):
    server.redis.config_set("maxmemory", size)
    try:
        yield
    finally:
        server.redis.config_set("maxmemory", 0)


@fault
def drop_connections(deployment):
    server = deployment.busy_server()
    for kind in ("normal", "pubsub"):
        server.redis.client_kill_filter(_type=kind)


@fault
def flush_scripts(deployment):
    deployment.busy_server().redis.script_flush()


@fault
def lose_request(deployment):
    _lose(deployment, "before")


@fault
def lose_reply(deployment):
    _lose(deployment, "after")


def _lose(deployment, when):
    victims = [deployment.random.choice([b"EVALSHA", b"EXEC", b"XREAD"])]
    name = victims[0]

    def judge(command):
        if command[0] == name and victims:
            victims.clear()
            return when
        return None

    for proxy in deployment.proxies:
        proxy.judge = judge
    deployment.wait_for(lambda: not victims)


@fault
def corrupt_snapshot(deployment):
    def has_fallback(server, name, state):
        """A full server may have left one snapshot, and none of the log before it."""
        return len(state.slots) > 1 or server.redis.xrange(TenantKeys(name).log, "1-0", "1-0")

    def intact():
        names = sorted({each.tenant.name for each in deployment.traffic} - deployment.corrupted)
        return [
            (server, name, state.slots[0])
            for server in deployment.servers
            for name in names
            if (state := state_of(server, name)) and state.slots
            if has_fallback(server, name, state)
        ]

    server, name, slot = deployment.random.choice(deployment.wait_for(intact))
    deployment.corrupted.add(name)
    server.redis.hset(TenantKeys(name).snapshot(slot), "0", "junk")


# Administration.


def _move(name, urls, target):
    """Return the move's error, or None."""
    servers = [Server(url) for url in urls]
    with ExitStack() as opened:
        for server in servers:
            opened.enter_context(server.redis)
        try:
            move(TenantKeys(name), servers, servers[target])
        except (DiskGraphError, RedisError) as failure:
            return failure
    return None


def _direct_urls(deployment):
    return [server.url for server in deployment.servers]


def _move_for_good(deployment, name, target):
    assert _move(name, _direct_urls(deployment), target) is None
    assert deployment.homes(name) == [target]


@fault
def move_tenant(deployment):
    name, home = deployment.busy_tenant()
    for target in [1 - home, home][: deployment.random.choice([1, 1, 2])]:
        _move_for_good(deployment, name, target)


@fault
def interrupt_move(deployment):
    """One of its calls is lost, or a server dies at it. It is then finished or undone."""
    (name, home), choice = deployment.busy_tenant(), deployment.random.choice
    side, nth, calls = choice([0, 1]), choice(range(_CALLS_IN_A_MOVE)), itertools.count()
    mishap, server = choice(["before", "after", "kill"]), deployment.servers[side]
    striking = threading.Lock()

    def judge(command):
        with striking:
            if next(calls) != nth:
                return None
            if mishap == "kill":
                server.kill()
                return "before"
            return mishap

    proxy, urls = Proxy(server, judge), _direct_urls(deployment)
    urls[side] = proxy.url
    _move(name, urls, 1 - home)
    proxy.close()
    with striking:  # the move may end before the kill does, or before its last call is judged
        nth = None
    if server.process.poll() is not None:
        server.start()
    _move_for_good(deployment, name, choice([0, 1]))


@fault
def move_to_a_full_server(deployment):
    name, home = deployment.busy_tenant()
    with _limited(deployment.servers[1 - home], 1):
        assert _move(name, _direct_urls(deployment), 1 - home).code == "out_of_memory"
    assert deployment.homes(name) == [home]


@fault
def drop_tenant(deployment):
    tenant = _tenant_with_a_backlog(deployment)
    tenant.drop()
    _assert_gone(deployment, tenant)


@fault
def drop_during_move(deployment):
    """One of the two wins, whole."""
    tenant = _tenant_with_a_backlog(deployment)
    (home,) = deployment.homes(DROPPED)
    with ThreadPoolExecutor(1) as pool:
        moving = pool.submit(_move, DROPPED, _direct_urls(deployment), 1 - home)
        time.sleep(deployment.random.choice([0, 0.005, 0.02]))  # to meet it at different steps
        try:
            tenant.drop()
        except DiskGraphError as refusal:
            assert (refusal.code, moving.result()) == ("tenant_busy", None)
            assert_holds(tenant, _DISKS)
            tenant.drop()
    _assert_gone(deployment, tenant)


_DISKS = scatter(60)


def _tenant_with_a_backlog(deployment):
    tenant = deployment.client.tenant(DROPPED)
    assert tenant.insert_many(*_DISKS.part(0, 20)).added == 20
    submit(tenant, _DISKS.part(20), 1)
    return tenant


def _assert_gone(deployment, tenant):
    for server in deployment.servers:
        assert not server.redis.exists(*TenantKeys(DROPPED).data, TenantKeys(DROPPED).queue)
    try:
        tenant.stats()
    except UnknownTenantError:
        return
    raise AssertionError("a dropped tenant still answers")
