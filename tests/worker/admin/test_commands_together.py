"""Each administrative command beside each other: interrupted, overtaken, and short of room."""

import itertools

import pytest

from diskgraph import Client, ServerError
from diskgraph_protocol.keys import TenantKeys
from diskgraph_worker.admin import backup, control
from diskgraph_worker.servers import Server
from tests.support.cli import json_lines, run
from tests.support.disks import assert_holds, scatter, submit
from tests.support.servers import RedisServer
from tests.support.stock import call, failure_of, push_raw, value_of
from tests.support.stored import dump, state_of
from tests.support.workers import ThreadWorker

DISKS = scatter(60)
_numbers = itertools.count()


class Deployment:
    """Three servers with a worker, and a backup of the first 20 disks."""

    def __init__(self, servers, file):
        self.servers, self.file = servers, file
        self.urls = [server.url for server in servers]

    def new_tenant(self, disks=40):
        name = f"t{next(_numbers)}"
        with Client(self.urls[0]) as client:
            client.tenant(name).insert_many(*DISKS.part(0, disks))
        return name

    def run(self, command, name, status=None):
        verb, *words = {
            "move": ["move", "--to", self.urls[1]],
            "move elsewhere": ["move", "--to", self.urls[2]],
            "move back": ["move", "--to", self.urls[0]],
            "restore": ["restore", self.file, "--replace"],
            "backup": ["backup", f"{self.file}-{name}"],
            "quota": ["quota", "--max-disks", 777],
        }.get(command, [command])
        return run(verb, name, *words, "--url", ",".join(self.urls), status=status)

    def copies(self, name):
        return [index for index, server in enumerate(self.servers) if state_of(server, name)]

    def assert_whole(self, name, sizes):
        """There is at most one copy, of one of these sizes, and it takes jobs."""
        for server in self.servers:
            assert server.redis.hget(TenantKeys(name).control, "hold") is None
            assert server.keys(f"diskgraph:{name}:*:incoming") == []
        copies = self.copies(name)
        assert len(copies) <= 1
        size = state_of(self.servers[copies[0]], name).disks if copies else 0
        assert size in sizes
        with Client(self.urls, timeout=20) as client:
            client.tenant(name).insert_many(*DISKS.part(size))
            assert_holds(client.tenant(name), DISKS)


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    with RedisServer() as a, RedisServer() as b, RedisServer() as c:
        deployment = Deployment([a, b, c], tmp_path_factory.mktemp("backups") / "file")
        with ThreadWorker(*deployment.urls):
            run("backup", deployment.new_tenant(20), deployment.file, "--url", a.url)
            yield deployment


class Killed(BaseException):
    pass


def before_write(monkeypatch, nth, action):
    """Call `action` before the nth guarded write. Returns a list that then holds its result."""
    write, calls, results = control._write, itertools.count(1), []

    def intercepted(*arguments, **options):
        if next(calls) == nth:
            results.append(action())
        if results == [Killed]:  # so that it cannot clean up either
            raise Killed
        return write(*arguments, **options)

    monkeypatch.setattr(control, "_write", intercepted)
    return results


OTHERS = ["move", "move elsewhere", "move back", "restore", "drop", "backup", "quota", "grant"]


def sizes_after(deployment, name, second, result, first_restores):
    """Check what a second command promised, and return the sizes that the tenant may have."""
    if result.exit_code:
        assert "tenant_busy" in result.stderr, result.stderr
        return {20} if first_restores else {40}
    (home,) = [deployment.servers[index] for index in deployment.copies(name)] or [None]
    if second == "quota":
        assert home.redis.hget(TenantKeys(name).control, "max_disks") == b"777"
    if second == "grant":
        assert home.redis.hexists(TenantKeys(name).control, "granted")
    if second == "backup":
        run("restore", f"{name}-copy", f"{deployment.file}-{name}", "--url", deployment.urls[0])
        deployment.assert_whole(f"{name}-copy", {20, 40})
    if second == "drop":
        return {0}
    return {20} if first_restores or second == "restore" else {40}


@pytest.mark.parametrize("second", OTHERS)
@pytest.mark.parametrize("first", ["move", "restore"])
def test_a_second_command_at_any_point_of_the_first_leaves_the_tenant_whole(
    deployment, first, second
):
    for nth in itertools.count(1):
        name = deployment.new_tenant()
        with pytest.MonkeyPatch.context() as patch:
            results = before_write(patch, nth, lambda name=name: deployment.run(second, name))
            outcome = deployment.run(first, name)
        if not results:
            break
        assert 0 in (outcome.exit_code, results[0].exit_code), outcome.stderr + results[0].stderr
        assert not outcome.exit_code or "tenant_busy" in outcome.stderr, outcome.stderr
        has_restored = first == "restore" and not outcome.exit_code
        deployment.assert_whole(
            name, sizes_after(deployment, name, second, results[0], has_restored)
        )
    assert nth > 4


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("move", "move"),
        ("move", "move elsewhere"),
        ("move", "move back"),
        ("restore", "restore"),
        ("restore", "drop"),
    ],
)
def test_a_command_killed_at_any_point_is_finished_or_undone_by_the_next(deployment, first, second):
    for nth in itertools.count(1):
        name = deployment.new_tenant()
        with pytest.MonkeyPatch.context() as patch:
            before_write(patch, nth, lambda: Killed)
            try:
                deployment.run(first, name, status=0)
                break
            except Killed:
                pass
        deployment.run(second, name, status=0)
        homes = {"move": [1], "move elsewhere": [2], "drop": []}.get(second, [0])
        assert deployment.copies(name) == homes
        deployment.assert_whole(name, {{"restore": 20, "drop": 0}.get(second, 40)})
    assert nth > 4


def test_an_interrupted_drop_shows_and_refuses_all_but_another_drop(deployment):
    name = deployment.new_tenant()
    deployment.servers[0].redis.hset(TenantKeys(name).control, "hold", "drop")
    assert (
        f"{name}: on hold for `diskgraph drop`"
        in run("tenants", "--url", deployment.urls[0]).stderr
    )
    for command in ("move", "restore", "quota", "grant"):
        assert "on hold for `diskgraph drop`" in deployment.run(command, name, status=1).stderr
    deployment.run("drop", name, status=0)
    deployment.assert_whole(name, {0})


@pytest.mark.parametrize("second", ["drop", "move", "restore"])
def test_a_backup_fails_if_its_tenant_is_replaced_meanwhile(deployment, monkeypatch, second):
    name, copy_stream = deployment.new_tenant(), backup._copy_stream
    run("backup", name, f"{deployment.file}-same", "--url", deployment.urls[0])

    def interrupted(*arguments):
        monkeypatch.undo()
        if second == "restore":  # to the same length of log
            run(
                "restore", name, f"{deployment.file}-same", "--replace", "--url", deployment.urls[0]
            )
        else:
            deployment.run(second, name, status=0)
        copy_stream(*arguments)

    monkeypatch.setattr(backup, "_copy_stream", interrupted)
    assert "tenant_changed" in deployment.run("backup", name, status=1).stderr


def test_a_drop_on_any_server_but_the_home_changes_nothing(deployment, own):
    name = deployment.new_tenant()
    deployment.run("move", name, status=0)
    run("grant", name, "--url", ",".join(deployment.urls))
    for server in (deployment.servers[0], deployment.servers[2]):
        before = dump(server, server.keys(f"diskgraph:{name}:*")), server.redis.acl_users()
        assert "wrong_server" in run("drop", name, "--url", server.url, status=1).stderr
        with pytest.raises(ServerError, match=r"^wrong_server"):
            own(Client(server.url)).tenant(name).drop(missing_ok=True)
        assert (
            dump(server, server.keys(f"diskgraph:{name}:*")),
            server.redis.acl_users(),
        ) == before
    deployment.assert_whole(name, {40})
    deployment.run("drop", name, status=0)
    assert [key for server in deployment.servers for key in server.keys(f"*[:.]{name}[:_]*")] == []


def leave_room(server, spare_bytes):
    server.redis.config_set("maxmemory", server.redis.info("memory")["used_memory"] + spare_bytes)


@pytest.mark.parametrize("too_large", ["data", "queued jobs"])
def test_a_move_to_a_server_that_is_too_small_gives_the_tenant_back(servers, urls, own, too_large):
    tenant, disks = own(Client(urls[0])).tenant("acme"), scatter(60_000)
    stored = len(disks.ids) if too_large == "data" else 10
    with ThreadWorker(urls[0]):
        tenant.insert_many(*disks.part(0, stored))
    jobs = submit(tenant, disks.part(stored), 4000)
    leave_room(servers[1], 1_000_000)
    refusal = run("move", "acme", "--to", urls[1], "--url", urls[0], status=1).stderr
    assert f"out_of_memory: {urls[1]}" in refusal
    assert f"stays on {urls[0]}" in refusal
    assert servers[1].keys("*acme*") == []
    own(ThreadWorker(*urls))
    assert sum(job.result().added for job in jobs) == 60_000 - stored
    assert tenant.stats().disks == 60_000


def test_a_move_of_a_damaged_tenant_does_not_leave_it_on_hold(deployment):
    name = deployment.new_tenant()
    deployment.servers[0].redis.delete(TenantKeys(name).log)
    assert "damaged" in deployment.run("move", name, status=1).stderr
    deployment.run("restore", name, status=0)
    deployment.assert_whole(name, {20})


def test_a_full_server_can_be_listed_backed_up_and_moved_off(servers, urls, own, tmp_path):
    tenant = own(Client(urls)).tenant("acme")
    with ThreadWorker(urls[0]):
        own(Client(urls[0])).tenant("acme").insert_many(*DISKS.part(0, 40))
    jobs = submit(own(Client(urls[0])).tenant("acme"), DISKS.part(40), 5)
    servers[0].redis.config_set("maxmemory", 1)
    assert json_lines("tenants", "--url", urls[0])[0]["backlog"] == len(jobs)
    run("quota", "acme", "--max-disks", 99, "--url", urls[0])
    run("backup", "acme", tmp_path / "file", "--url", urls[0])
    run("move", "acme", "--to", urls[1], "--url", urls[0])
    own(ThreadWorker(urls[1]))
    assert_holds(tenant, DISKS)


def test_a_restore_that_does_not_fit_keeps_what_it_would_replace(server, acme, own, tmp_path):
    own(ThreadWorker(server.url))
    own(Client(server.url)).tenant("large").insert_many(*scatter(60_000))
    run("backup", "large", tmp_path / "file", "--url", server.url)
    acme.insert_many(*DISKS)
    leave_room(server, 500_000)
    refusal = run("restore", "acme", tmp_path / "file", "--replace", "--url", server.url, status=1)
    assert "Nothing was changed" in refusal.stderr
    server.redis.config_set("maxmemory", 0)
    assert_holds(acme, DISKS)


def test_a_failure_follows_its_tenant_and_a_passed_on_job_is_no_failure(servers, urls, own):
    def push(side, job_id, function="diskgraph.stats", **fields):
        return push_raw(servers[side], "acme", call(function), job_id, **fields)

    with ThreadWorker(*urls):
        own(Client(urls[0])).tenant("acme").create()
        assert failure_of(push(0, "bad", "diskgraph.unheard_of"))
    push(0, "queued", diskgraph_after="bad")
    push(0, "good")
    run("move", "acme", "--to", urls[1], "--url", urls[0])
    with ThreadWorker(*urls):
        assert failure_of(push(1, "later", diskgraph_after="bad")).startswith("earlier_job_failed")
        assert servers[1].redis.hget("rq:job:queued", "status") == b"failed"
        run("move", "acme", "--to", urls[0], "--url", urls[1])
        assert value_of(push(0, "last", diskgraph_after="good"))["disks"] == 0


def test_a_job_that_two_moves_carried_runs_once_for_a_producer_who_looks_late(deployment, own):
    name = deployment.new_tenant()
    tenant, keys = own(Client(deployment.urls)).tenant(name), TenantKeys(name)
    begun = {"hold": "move", "move_to": Server(deployment.urls[1]).id}
    deployment.servers[0].redis.hset(keys.control, mapping=begun)
    job = tenant.submit.insert_many(*DISKS.part(40))
    deployment.run("move", name, status=0)
    assert own(Client(deployment.urls)).tenant(name).stats().disks == 60
    deployment.run("move elsewhere", name, status=0)
    assert job.result().added == 20
