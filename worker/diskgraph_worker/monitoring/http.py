"""Serves /metrics, /livez and /readyz."""

import socket
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from diskgraph_protocol.errors import invalid

Check = Callable[[], str | None]  # returns what is wrong


def serve_monitoring(
    host: str, port: int, registry: CollectorRegistry, checks: dict[str, Check]
) -> ThreadingHTTPServer:
    class Handler(BaseHTTPRequestHandler):
        """Answers one request for the metrics or for a health check."""

        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                self._reply(HTTPStatus.OK, generate_latest(registry), CONTENT_TYPE_LATEST)
            elif path not in checks:
                self._reply(HTTPStatus.NOT_FOUND, b"try /metrics, /livez or /readyz\n")
            elif problem := checks[path]():
                self._reply(HTTPStatus.SERVICE_UNAVAILABLE, f"{problem}\n".encode())
            else:
                self._reply(HTTPStatus.OK, b"ok\n")

        def _reply(self, status: int, body: bytes, kind: str = "text/plain; charset=utf-8") -> None:
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Probes come every few seconds, and would drown the log."""

    class Server(ThreadingHTTPServer):
        """Listens on IPv4 or IPv6, as the host requires."""

        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host, port), Handler)
    except OSError as cause:
        raise invalid("--metrics-port", f"cannot listen on {host}:{port}: {cause}") from None
    threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
    return server
