"""A worker process for the length of one command."""

import fcntl
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from redis import Redis, RedisError

from diskgraph_protocol.errors import Code, error
from diskgraph_protocol.keys import LEASES
from diskgraph_worker.embedded.notices import waiting_for
from diskgraph_worker.embedded.server import try_lock
from diskgraph_worker.servers import Server

_URL_VARIABLE = "DISKGRAPH_URL"  # not an argument, which other users could read
_POLL_SECONDS = 0.02


@contextmanager
def worker_process(url: str) -> Iterator[int]:
    """Yield its process id once it is compiled. It stops when its standard input closes."""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __spec__.name],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {_URL_VARIABLE: url},
        start_new_session=True,
    ) as process:
        assert process.stdout is not None
        try:
            is_ready = process.stdout.readline()
        except BaseException:
            process.kill()
            raise
        if not is_ready:
            raise error(Code.INTERNAL_ERROR, "the worker did not start; see its message above")
        yield process.pid


@contextmanager
def some_worker(folder: Path, url: str) -> Iterator[None]:
    """Have a worker on the folder's server: another command's while that lasts, then our own."""
    guard, is_over = threading.Lock(), False
    with ExitStack() as running:
        lock = (folder / "worker.lock").open("a")

        def take_over() -> None:
            fcntl.flock(lock, fcntl.LOCK_EX)
            with guard:
                if is_over:
                    lock.close()
                else:
                    running.enter_context(lock)
                    running.enter_context(worker_process(url))

        if try_lock(lock):
            take_over()
        else:
            threading.Thread(target=take_over, daemon=True).start()
        try:
            yield
        finally:
            with guard:
                is_over = True


@contextmanager
def own_worker(folder: Path) -> Iterator[None]:
    """Tell other commands that this process is the folder's worker, once no other is."""
    lock = (folder / "worker.lock").open("a")
    waiter = threading.Thread(target=fcntl.flock, args=(lock, fcntl.LOCK_EX), daemon=True)
    waiter.start()
    try:
        yield
    finally:
        if not waiter.is_alive():
            lock.close()


@contextmanager
def once_served(url: str, announce: Callable[[], object]) -> Iterator[None]:
    """Call `announce`, from another thread, as soon as a worker holds a lease on the server."""
    is_over = threading.Event()

    def has_worker(redis: Redis) -> bool:
        with suppress(RedisError):
            seconds, _ = redis.time()
            return bool(redis.zcount(LEASES, 1000 * seconds, "+inf"))
        return False

    def wait() -> None:
        with Server(url).redis as redis, waiting_for("the worker to start"):
            while not has_worker(redis):
                if is_over.wait(_POLL_SECONDS):
                    return
        announce()

    threading.Thread(target=wait, name="first-lease", daemon=True).start()
    try:
        yield
    finally:
        is_over.set()


def _main() -> None:
    from diskgraph_worker.config import WorkerConfig
    from diskgraph_worker.monitoring.logs import configure_logging
    from diskgraph_worker.supervisor import run_worker
    from diskgraph_worker.tenant.warm_up import warm_up
    from diskgraph_worker.worker import COMPILING

    configure_logging("text", "warning")
    warm_up(lambda: print(f"{COMPILING} ...", file=sys.stderr, flush=True))
    print("ready", flush=True)
    run_worker(WorkerConfig(urls=(os.environ[_URL_VARIABLE],)), until=lambda: os.read(0, 1))


if __name__ == "__main__":
    _main()
