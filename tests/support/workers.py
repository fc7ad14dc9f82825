"""Workers for tests: in a thread, which is quick to start, or in a process, which can be killed."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from diskgraph_protocol.keys import LEASES, OWNERS
from diskgraph_worker.config import WorkerConfig
from diskgraph_worker.worker import Worker
from tests.support.waiting import wait_for

ROOT = Path(__file__).parents[2]
DISKGRAPH = [sys.executable, "-m", "diskgraph_cli"]


def clean_environment(**more):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("DISKGRAPH_")}
    program = {name: os.environ[name] for name in os.environ.keys() & {"DISKGRAPH_SERVER_PROGRAM"}}
    return kept | program | more


def owner_of(server, tenant):
    return (server.redis.hget(OWNERS, tenant) or b"").decode().partition(" ")[0]


def workers_on(server):
    return [name.decode() for name in server.redis.zrange(LEASES, 0, -1)]


def name_on(server, pid):
    return wait_for(lambda: [name for name in workers_on(server) if f"-{pid}-" in name])[0]


class ThreadWorker:
    def __init__(self, *urls, **settings):
        self.worker = Worker(WorkerConfig(urls=urls, **settings))
        self.name, self.metrics = self.worker.context.name, self.worker.context.metrics
        self._failure = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def ready(self):
        wait_for(lambda: self._failure or self.worker.why_not_ready() is None, 200)
        if self._failure:
            raise self._failure
        return self

    def sample(self, name, **labels):
        return self.metrics.registry.get_sample_value(f"diskgraph_{name}", labels)

    def close(self):
        self.worker.stop()
        self._thread.join()

    def __enter__(self):
        return self.ready()

    def __exit__(self, *exception):
        self.close()

    def _run(self):
        try:
            self.worker.run()
        except Exception as failure:
            self._failure = failure


class Command:
    """`diskgraph worker`, or another command that runs until it is stopped."""

    def __init__(self, *arguments, **variables):
        self._log = tempfile.NamedTemporaryFile("w+", prefix="dg-log-")  # noqa: SIM115
        self.process = subprocess.Popen(
            [*DISKGRAPH, *map(str, arguments)],
            stdout=self._log,
            stderr=self._log,
            cwd=ROOT,
            env=clean_environment(**variables),
        )

    @property
    def log(self):
        return Path(self._log.name).read_text()

    def name_on(self, server):
        """Wait until it holds a lease."""
        self.wait_for_log("is serving")
        return name_on(server, self.process.pid)

    def wait_for_log(self, text):
        wait_for(lambda: text in self.log or self.process.poll() is not None, 200)
        assert text in self.log

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(60)

    def close(self):
        self.process.kill()
        self.process.wait()
        self._log.close()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()
