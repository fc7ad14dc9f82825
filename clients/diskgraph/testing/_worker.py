"""The real worker, on threads of the test's own process."""

import logging
import threading
from collections.abc import Callable, Sequence

from diskgraph_protocol.errors import Code, error
from diskgraph_worker.config import WorkerConfig
from diskgraph_worker.servers import Server
from diskgraph_worker.tenant.warm_up import warm_up
from diskgraph_worker.worker import COMPILING, Worker

# The pytest plugin shows this logger's messages on the terminal, past pytest's capture.
logger = logging.getLogger("diskgraph.testing")

_START_POLL_SECONDS, _WATCH_SECONDS = 0.0005, 0.05
_NOT_READY_YET = "starting", "no lease on "
_compiling = threading.Lock()


class WatchedWorker:
    """Runs a worker until `stop`, and reports its first failure of any kind.

    A deployed worker logs a failure and tries again, which to a test would look like a hang.

    Attributes:
        failure: What went wrong, or None.
    """

    def __init__(
        self,
        config: WorkerConfig,
        servers: Sequence[Server] = (),
        on_failure: Callable[[str], None] = lambda message: None,
        *,
        expects_outages: bool = False,
    ) -> None:
        """Return once it is serving. With `expects_outages`, a server's errors are no failure."""
        with _compiling:  # in this thread, where Ctrl-C can stop it
            warm_up(lambda: logger.warning("diskgraph: %s", COMPILING))
        self.failure: str | None = None
        self._on_failure = on_failure
        self._worker = Worker(config, servers=servers, on_failed_turn=self._fail)
        self._why_failed = (
            self._worker.why_not_alive if expects_outages else self._worker.why_not_ready
        )
        self._stopping = self._worker.context.stopping
        self._runner = threading.Thread(target=self._run, name="diskgraph-worker", daemon=True)
        self._watcher = threading.Thread(target=self._watch, name="diskgraph-watch", daemon=True)
        self._runner.start()
        try:
            self._wait_until_ready()
        except BaseException:
            self.stop()
            raise
        self._watcher.start()

    def stop(self) -> None:
        """Return once all of the worker's threads have ended."""
        self._worker.stop()
        for thread in (self._runner, self._watcher):
            if thread.is_alive():
                thread.join()

    def _wait_until_ready(self) -> None:
        while not self.failure and (reason := self._worker.why_not_ready()):
            if self._stopping.wait(_START_POLL_SECONDS):
                self._runner.join()
            if not reason.startswith(_NOT_READY_YET):
                self._fail(reason)
        if self.failure:
            raise error(Code.SERVER_ERROR, self.failure)

    def _run(self) -> None:
        try:
            self._worker.run()
        except Exception as cause:
            self._fail(cause)

    def _watch(self) -> None:
        while not self._stopping.wait(_WATCH_SECONDS):
            reason = self._why_failed()
            if reason and not self._stopping.is_set():
                self._fail(reason)

    def _fail(self, cause: Exception | str) -> None:
        if self.failure is None:
            text = cause if isinstance(cause, str) else f"{type(cause).__name__}: {cause}"
            self.failure = f"the worker failed: {text}"
            self._on_failure(self.failure)
        self._worker.stop()
