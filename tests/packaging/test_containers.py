"""The Dockerfile and the Compose file: read, and their commands run as plain processes.

No image is built. Where a container would have an address of its own, a process gets a free port
on loopback.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
import redis
import yaml

from diskgraph import Client
from tests.support.disks import assert_holds, scatter
from tests.support.gateway import Caller
from tests.support.servers import free_port
from tests.support.waiting import wait_for
from tests.support.workers import ROOT, clean_environment

PASSWORD = "0123abcd"
COMPOSE_TEXT = (ROOT / "docker-compose.yml").read_text()
COMPOSE = yaml.safe_load(re.sub(r"\$\{REDIS_PASSWORD.*?}", PASSWORD, COMPOSE_TEXT))
REDIS, WORKER = COMPOSE["services"]["redis"], COMPOSE["services"]["worker"]
GATEWAY = COMPOSE["services"]["gateway"]
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
FINAL_STAGE = DOCKERFILE.rpartition("\nFROM ")[2]


def instructions(word):
    return re.findall(rf"^{word} +(.*)", FINAL_STAGE, re.MULTILINE)


def command_of(word):
    """Return the last such instruction, which must be a JSON array: a shell drops signals."""
    return json.loads(instructions(word)[-1].rpartition("CMD ")[2])


def test_the_image_runs_as_a_user_who_did_not_install_it():
    (user,) = instructions("USER")
    assert int(user) > 0
    assert "RUN " not in FINAL_STAGE.partition("\nUSER ")[2]
    assert "ENV NUMBA" not in FINAL_STAGE.rpartition("\nRUN ")[2]
    # Kernels and the environment both belong to one version of Python.
    assert len(set(re.findall(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE))) == 1


def test_the_build_sees_what_the_wheel_needs_and_no_more():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    needed = {"pyproject.toml", project["project"]["readme"], *(p.split("/")[0] for p in packages)}
    rules = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in rules
    assert {rule[1:] for rule in rules if rule.startswith("!")} == needed


def test_redis_keeps_its_data_and_is_not_open_to_the_network():
    assert REDIS["volumes"] == [f"{name}:/data" for name in COMPOSE["volumes"]]
    assert all(port.startswith("127.0.0.1:") for port in REDIS["ports"])
    assert "${REDIS_PASSWORD:?" in COMPOSE_TEXT
    assert ".env" in (ROOT / ".gitignore").read_text().splitlines()


def test_nothing_keeps_workers_from_scaling():
    assert WORKER.keys().isdisjoint({"container_name", "ports", "volumes", "hostname"})
    assert WORKER["depends_on"] == {"redis": {"condition": "service_healthy"}}


class Stack(ExitStack):
    """The services, as processes."""

    def __init__(self, folder, kernels):
        super().__init__()
        self.folder, self.port = folder, free_port()
        self.url = WORKER["environment"]["DISKGRAPH_URL"].replace(
            "@redis:6379", f"@127.0.0.1:{self.port}"
        )
        self.image = clean_environment() | dict(pair.split("=") for pair in instructions("ENV"))
        self.image["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.image |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(folder))
        self.image["NUMBA_CACHE_DIR"] = str(kernels)

    def start_redis(self):
        loopback = ["--port", str(self.port), "--bind", "127.0.0.1"]
        process = self._start([*REDIS["command"], *loopback], os.environ, "redis")
        wait_for(self.redis_is_healthy)
        return process

    def redis_is_healthy(self, **changes):
        _, check = REDIS["healthcheck"]["test"]
        check = check.replace("redis-cli", shlex.join(["redis-cli", "-p", str(self.port)]))
        return self.succeeds(["sh", "-c", check], os.environ | REDIS["environment"] | changes)

    def start_worker(self):
        """Return the process, and its health check."""
        port = str(free_port())
        environment = self.image | WORKER["environment"] | {"DISKGRAPH_URL": self.url}
        environment |= {"DISKGRAPH_METRICS_HOST": "127.0.0.1", "DISKGRAPH_METRICS_PORT": port}
        process = self._start(command_of("ENTRYPOINT") + command_of("CMD"), environment, "workers")
        return process, lambda: self.succeeds(command_of("HEALTHCHECK"), environment)

    def start_gateway(self, token):
        """Return its address, and its health check."""
        port = str(free_port())
        command, (_, *check) = (
            [word.replace("8643", port).replace("0.0.0.0", "127.0.0.1") for word in words]
            for words in (GATEWAY["command"], GATEWAY["healthcheck"]["test"])
        )
        environment = self.image | {"DISKGRAPH_URL": self.url, "DISKGRAPH_GATEWAY_TOKEN": token}
        assert GATEWAY["environment"].keys() <= environment.keys()
        self._start(command_of("ENTRYPOINT") + command, environment, "gateway")
        return f"http://127.0.0.1:{port}", lambda: self.succeeds(check, environment)

    def succeeds(self, command, environment):
        ended = subprocess.run(command, env=environment, cwd=self.folder, capture_output=True)
        return ended.returncode == 0

    def _start(self, command, environment, log_name):
        with open(self.folder / f"{log_name}.log", "a") as log:
            process = subprocess.Popen(
                command, env=environment, cwd=self.folder, stdout=log, stderr=log
            )
        self.enter_context(process)
        self.callback(process.kill)
        return process


@pytest.fixture
def kernels(request):
    """Kept between runs, as the layer of an image would be."""
    return request.config.cache.mkdir("image-kernels")


@pytest.fixture
def stack(tmp_path, kernels):
    if not (shutil.which("redis-server") and shutil.which("redis-cli")):
        pytest.skip("redis-server and redis-cli are not installed")
    with Stack(tmp_path, kernels) as stack:
        yield stack


def test_redis_is_durable_and_needs_its_password(stack):
    assert not stack.redis_is_healthy()
    stack.start_redis()
    assert not stack.redis_is_healthy(REDISCLI_AUTH="wrong")
    with redis.Redis.from_url(stack.url) as server:
        settings = server.config_get("*")
    wanted = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}
    assert {name: settings[name] for name in wanted} == wanted


def test_the_gateway_is_on_loopback_and_closed_even_with_no_token(stack):
    assert all(port.startswith("127.0.0.1:") for port in GATEWAY["ports"])
    assert '".[http]"' in DOCKERFILE
    server = stack.start_redis()
    address, is_healthy = stack.start_gateway(token="")
    wait_for(is_healthy)
    with Caller(address) as http:
        assert http.get("/v1/tenants").status_code == 401
    server.kill()
    server.wait()
    assert not is_healthy()


@pytest.mark.compiles_afresh
def test_workers_share_the_work_and_outlive_redis_without_compiling(stack, kernels):
    assert stack.succeeds(command_of("RUN"), stack.image)
    built = set(kernels.rglob("*.kernel"))
    server = stack.start_redis()
    first, first_is_healthy = stack.start_worker()
    wait_for(first_is_healthy)
    # Enough disks for a snapshot, which the second worker then has to load.
    disks, tenant = scatter(12_000), stack.enter_context(Client(stack.url)).tenant("acme")
    tenant.insert_many(*disks)
    small = stack.enter_context(Client(stack.url)).tenant("small")
    small.insert_many(*disks.part(0, 300))
    labels = list(tenant.labels())

    second, second_is_healthy = stack.start_worker()
    wait_for(second_is_healthy)
    first.terminate()
    assert first.wait() == 0
    server.kill()
    server.wait()
    wait_for(lambda: not second_is_healthy())
    stack.start_redis()
    wait_for(second_is_healthy)
    assert list(tenant.labels()) == labels
    assert_holds(small, disks.part(0, 300))
    assert tenant.connected_many([("d1", "d1")]) == [True]
    assert tenant.nearest(0, 0).component in tenant.probe(0, 0, 9)
    assert len(list(tenant.members("d1"))) == tenant.component("d1").size
    second.terminate()
    assert second.wait() == 0

    late = set(kernels.rglob("*.kernel")) - built
    for path in late:
        path.unlink()  # or the next run would take it for part of the build
    assert built
    assert not late
    log = (stack.folder / "workers.log").read_text()
    assert all(json.loads(line) for line in log.splitlines())
    assert PASSWORD not in log
