"""A worker process for the length of one command."""

import fcntl
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from diskgraph_protocol.errors import Code, error
from diskgraph_worker.embedded.server import try_lock

_URL_VARIABLE = "DISKGRAPH_URL"  # not an argument, which other users could read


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
