"""Where a web server listens, and whom it answers."""

import ipaddress
import re
import secrets
import socket
from dataclasses import dataclass
from functools import cached_property, lru_cache

HOST_AND_PORT = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
_TOKEN = re.compile(r"[A-Za-z0-9._~-]{16,256}")


def _as_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


@lru_cache(64)  # it is asked for every request
def is_loopback(host: str) -> bool:
    address = _as_address(host)
    return host == "localhost" if address is None else address.is_loopback


def checked_token(token: str) -> str:
    """Raise ValueError for a token that is easy to guess, or would not survive a URL or cookie."""
    if not _TOKEN.fullmatch(token):
        raise ValueError("a token has 16 to 256 letters, digits, or any of . _ ~ -")
    return token


@dataclass(frozen=True)
class Access:
    """The address that a server listens on, and what a request must show to be answered.

    Attributes:
        host: The address or name to listen on.
        token: The secret that every request needs. Only a loopback address may go without.
        other_hosts: Further names by which the server is reached, such as a proxy's.
        takes_logins: The server has other credentials than the token, and so can do without one.
    """

    host: str = "127.0.0.1"
    token: str | None = None
    other_hosts: tuple[str, ...] = ()
    takes_logins: bool = False

    def __post_init__(self) -> None:
        if self.token is not None:
            checked_token(self.token)
        elif not (self.is_open or self.takes_logins):
            raise ValueError("a server that other machines can reach needs a token")

    @staticmethod
    def reaches_other_machines(host: str, other_hosts: tuple[str, ...]) -> bool:
        return not all(map(is_loopback, (host, *other_hosts)))

    @cached_property
    def is_open(self) -> bool:
        """Whether a request needs no credentials."""
        return self.token is None and not self.reaches_other_machines(self.host, self.other_hosts)

    @property
    def is_on_every_address(self) -> bool:
        address = _as_address(self.host)
        return address is not None and address.is_unspecified

    def knows_host(self, header: str) -> bool:
        """A site can point its own name at this machine, and its pages could then read all."""
        found = HOST_AND_PORT.fullmatch(header.lower())
        if found is None:
            return False
        name = found[1] or found[2]
        if is_loopback(name) or name in map(str.lower, (self.host, *self.other_hosts)):
            return True
        return self.is_on_every_address and _as_address(name) is not None

    def accepts_token(self, given: str) -> bool:
        if self.token is None:
            return self.is_open
        return secrets.compare_digest(given.encode(), self.token.encode())

    def listen(self, port: int | None, *, usual_port: int, what: str) -> socket.socket:
        """Open the port. Once this returns, a request waits for the server and is not refused.

        Args:
            port: 0 takes any free port. None takes `usual_port`, or any if that is in use.
            what: The server, as an error names it, such as "the map".
        """
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            listener = socket.create_server(
                (self.host, usual_port if port is None else port), family=family
            )
        except OSError as cause:
            if port is None:
                return self.listen(0, usual_port=usual_port, what=what)
            reason = (cause.strerror or str(cause)).partition(" (while")[0]
            place = f"{self.host}, port {port}" if port else self.host
            raise OSError(f"{what} cannot listen on {place}: {reason}") from None
        # Connections inherit this. Without it, each answer's body waits 40 ms behind its headers.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener

    def origin(self, listener: socket.socket) -> str:
        """Return the URL by which this machine reaches `listener`, with no slash at its end."""
        host = "localhost" if self.is_on_every_address else self.host
        return f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
