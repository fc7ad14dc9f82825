"""The embedded server's socket and configuration."""

import hashlib
import os
import re
import stat
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from diskgraph_protocol.errors import Code, error

_LONGEST_SOCKET_PATH = 100  # bytes; the system's limit is 104 or 108


@dataclass(frozen=True)
class Tcp:
    """Where the server listens besides its socket, and the password that it then asks for."""

    host: str
    port: int
    password: str

    @property
    def url(self) -> str:
        """Without the password."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"redis://{host}:{self.port}"


def socket_path(folder: Path) -> Path:
    """In the data folder if that is short enough, or else in a private folder made for it."""
    path = folder / "server.sock"
    if len(bytes(path)) <= _LONGEST_SOCKET_PATH:
        return path
    name = hashlib.sha256(bytes(folder)).hexdigest()[:24] + ".sock"
    for temporary in (tempfile.gettempdir(), "/tmp"):
        private = Path(temporary, f"diskgraph-{os.getuid()}")
        if len(bytes(private / name)) <= _LONGEST_SOCKET_PATH:
            private.mkdir(mode=0o700, exist_ok=True)
            found = private.lstat()
            if found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700:
                return private / name
    raise error(
        Code.UNSUPPORTED_SERVER, "no private place for a socket was found; use a shorter --data-dir"
    )


def write_private(path: Path, text: str) -> None:
    """Readers see the old text or the new, and other users see neither."""
    with suppress(OSError, ValueError):
        if path.read_text("utf-8") == text:  # then a full disk is no obstacle
            return
    descriptor, draft = tempfile.mkstemp(dir=path.parent)
    try:
        with open(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(descriptor)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)


def configure(folder: Path, tcp: Tcp | None) -> tuple[Path, str]:
    """Write the server's files. Return its configuration file, and its URL."""
    socket = socket_path(folder)
    (folder / "server").mkdir(mode=0o700, exist_ok=True)
    _write_users(folder / "server" / "users.acl", tcp)
    settings = {
        "dir": folder / "server",
        "aclfile": "users.acl",
        "unixsocket": socket,
        "unixsocketperm": 600,
        "port": tcp.port if tcp else 0,
        "bind": tcp.host if tcp else "127.0.0.1",
        "appendonly": "yes",
        "appendfsync": "always",
        "aof-load-truncated": "no",  # the server would cut the file silently, even at damage
        "auto-aof-rewrite-min-size": "256mb",
        "save": "",
        "rdbcompression": "no",  # coordinates hardly compress
        "maxmemory-policy": "noeviction",
        "stream-node-max-bytes": 1024,  # each job's result is a stream, and takes a whole node
        "loglevel": "notice",  # the watchdog waits for the line that says it is ready
    }
    path = folder / "server" / "valkey.conf"
    write_private(path, "".join(f"{name} {_quoted(value)}\n" for name, value in settings.items()))
    login = f":{quote(tcp.password, safe='')}@" if tcp else ""
    return path, f"unix://{login}{quote(bytes(socket))}"


def _write_users(path: Path, tcp: Tcp | None) -> None:
    """Set the default user's password, and keep the users that `diskgraph grant` made."""
    secret = f"#{hashlib.sha256(tcp.password.encode()).hexdigest()}" if tcp else "nopass"
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    others = [line for line in lines if not line.startswith("user default ")]
    write_private(path, "\n".join([f"user default on {secret} ~* &* +@all", *others, ""]))


def _quoted(value: object) -> str:
    escaped = re.sub(rb"[^\w./-]", lambda m: b"\\x%02x" % m[0][0], os.fsencode(str(value)))
    return f'"{escaped.decode()}"'
