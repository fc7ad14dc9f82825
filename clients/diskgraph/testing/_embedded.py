"""A real server and worker that last as long as a `with` block."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from diskgraph.testing._worker import WatchedWorker
from diskgraph_protocol.errors import Code, error
from diskgraph_worker.config import WorkerConfig
from diskgraph_worker.embedded.programs import require_a_program


@contextmanager
def embedded_service() -> Iterator[str]:
    """Run an empty, real server with a worker, for code that needs a URL or other processes.

    The server is that of `diskgraph serve`, on a Unix socket in a temporary folder, which is
    deleted at the end of the `with` block. The worker runs on threads of this process.

    Returns:
        A context manager that gives the server's URL.

    Raises:
        ServerError: The server did not start, or the worker failed.

    Example:
        >>> from diskgraph import Client
        >>> from diskgraph.testing import embedded_service
        >>> with embedded_service() as url, Client(url) as client:
        ...     client.tenant("masts").insert("a", 0, 0, 1).component
        'a'
    """
    require_a_program()
    from diskgraph_worker.embedded.server import embedded_server  # not on every platform

    with (
        tempfile.TemporaryDirectory(prefix="diskgraph-") as folder,
        embedded_server(Path(folder)) as url,
    ):
        worker = WatchedWorker(WorkerConfig(urls=(url,)), expects_outages=True)
        try:
            yield url
        finally:
            worker.stop()
            if worker.failure:
                raise error(Code.SERVER_ERROR, worker.failure)
