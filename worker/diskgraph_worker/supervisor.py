"""Runs one worker in this process, or keeps several running in child processes."""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from queue import SimpleQueue

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.limits import MIB
from diskgraph_worker.config import WorkerConfig
from diskgraph_worker.monitoring.logs import configure_logging
from diskgraph_worker.processing.memory import available_bytes, share_one_heap

logger = logging.getLogger(__name__)

_EXIT_REFUSED = 3  # starting it again would not help
_RESTART_SECONDS = 1.0
_GIL_SECONDS = 0.0005  # how long one tenant's Python may keep another's query waiting


def on_stop_signals(stop: Callable[[], None]) -> None:
    """The first SIGTERM or Ctrl-C stops cleanly. A second ends the process, which loses nothing."""

    signals: SimpleQueue[int] = SimpleQueue()

    def handle(number: int, frame: object) -> None:
        for each in (signal.SIGTERM, signal.SIGINT):
            signal.signal(each, signal.SIG_DFL)
        signals.put(number)

    def stop_on_signal() -> None:
        signals.get()
        stop()

    # In a thread, as the interrupted code may hold a lock that stopping needs; and started now, as
    # there may be no memory for one later.
    threading.Thread(target=stop_on_signal, name="signals", daemon=True).start()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, handle)


def run_worker(config: WorkerConfig, until: Callable[[], object] | None = None) -> None:
    """Serve until a signal comes, or `until` returns."""
    share_one_heap()
    stopped = threading.Event()
    on_stop_signals(stopped.set)
    from diskgraph_worker.worker import Worker  # loads Numba

    worker = Worker(config)

    def stop_after(waiting: Callable[[], object]) -> None:
        waiting()
        worker.stop()

    for waiting in filter(None, (stopped.wait, until)):
        threading.Thread(target=stop_after, args=(waiting,), daemon=True).start()
    sys.setswitchinterval(_GIL_SECONDS)
    # Numba's many objects, and the rows of a large job, would make each collection a long pause.
    gc.freeze()
    gc.set_threshold(100_000)
    worker.run()


def run_workers(config: WorkerConfig, processes: int, log_format: str, log_level: str) -> None:
    """Each child is a whole worker, with its share of the memory and the next metrics port."""
    if processes == 1:
        run_worker(config)
        return
    memory_mib = available_bytes() // 2 // MIB if config.memory_mib is None else config.memory_mib
    config = replace(config, memory_mib=-(-memory_mib // processes))
    context = multiprocessing.get_context("spawn")
    stopping = threading.Event()
    on_stop_signals(stopping.set)

    def start(index: int) -> BaseProcess:
        port = config.metrics_port and config.metrics_port + index
        arguments = replace(config, metrics_port=port), log_format, log_level
        child = context.Process(target=_run_child, args=arguments)
        child.start()
        return child

    children = [start(index) for index in range(processes)]
    try:
        while not stopping.is_set():
            wait([child.sentinel for child in children], timeout=0.1)
            for index, child in enumerate(children):
                if child.exitcode == _EXIT_REFUSED:
                    raise error(Code.SERVER_ERROR, "a worker could not start; its log says why")
                if child.exitcode is not None and not stopping.wait(_RESTART_SECONDS):
                    logger.warning("worker process %s ended; starting another", child.pid)
                    children[index] = start(index)
    finally:
        for child in children:
            child.terminate()
        for child in children:
            child.join()


def _run_child(config: WorkerConfig, log_format: str, log_level: str) -> None:
    if hasattr(os, "setpgid"):
        os.setpgid(0, 0)  # Ctrl-C reaches the parent alone, so that each child gets one signal
    configure_logging(log_format, log_level)
    parent = multiprocessing.parent_process()
    assert parent is not None
    try:
        run_worker(config, until=parent.join)
    except DiskGraphError as failure:
        logger.error("%s", failure)
        sys.exit(_EXIT_REFUSED)
