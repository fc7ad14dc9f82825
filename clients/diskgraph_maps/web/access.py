"""Who may see the map, and what its page may load."""

import ipaddress
import re
import secrets
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HOST_HEADER = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
_TOKEN = re.compile(r"[A-Za-z0-9._~-]{16,256}")
_TILE_FIELDS = ("{z}", "{x}", "{y}")


def _as_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    address = _as_address(host)
    return host == "localhost" if address is None else address.is_loopback


def checked_token(token: str) -> str:
    """Raise ValueError for a token that is easy to guess, or would not survive a URL or cookie."""
    if not _TOKEN.fullmatch(token):
        raise ValueError("a token has 16 to 256 letters, digits, or any of . _ ~ -")
    return token


def tile_origin(template: str) -> str:
    """Return the origin of a tile server. Raise ValueError if `template` is not a tile's URL."""
    parts = urlsplit(template)
    is_web_address = parts.scheme in ("http", "https") and _HOST_HEADER.fullmatch(parts.netloc)
    if not is_web_address or not all(field in template for field in _TILE_FIELDS):
        raise ValueError(
            "give an http or https URL with {z}, {x} and {y}, and a plain lower-case host, such "
            "as https://tiles.example.org/{z}/{x}/{y}.png"
        )
    return f"{parts.scheme}://{parts.netloc}"


@dataclass(frozen=True)
class Access:
    """The address that the map listens on, and what a request must show to be answered.

    Attributes:
        host: The address or name to listen on.
        token: The secret that every request needs. Only a loopback address may go without.
        other_hosts: Further names by which the map is reached, such as a proxy's.
    """

    host: str = "127.0.0.1"
    token: str | None = None
    other_hosts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.token is not None:
            checked_token(self.token)
        elif self.reaches_other_machines(self.host, self.other_hosts):
            raise ValueError("a map that other machines can reach needs a token")

    @staticmethod
    def reaches_other_machines(host: str, other_hosts: tuple[str, ...]) -> bool:
        return not all(map(is_loopback, (host, *other_hosts)))

    @property
    def is_on_every_address(self) -> bool:
        address = _as_address(self.host)
        return address is not None and address.is_unspecified

    def knows_host(self, header: str) -> bool:
        """A site can point its own name at this machine, and its pages could then read the map."""
        found = _HOST_HEADER.fullmatch(header.lower())
        if found is None:
            return False
        name = found[1] or found[2]
        if is_loopback(name) or name in map(str.lower, (self.host, *self.other_hosts)):
            return True
        return self.is_on_every_address and _as_address(name) is not None

    def accepts_token(self, given: str) -> bool:
        return self.token is None or secrets.compare_digest(given.encode(), self.token.encode())


class Guard:
    """Middleware that refuses what `Access` does not allow, and sets the security headers."""

    def __init__(self, app: ASGIApp, access: Access, tiles: str | None) -> None:
        self._app, self._access = app, access
        images = f"'self' {tile_origin(tiles)}" if tiles else "'self'"
        self._headers = {
            "Content-Security-Policy": (
                f"default-src 'none'; script-src 'self'; style-src 'self'; img-src {images}; "
                "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
                "require-trusted-types-for 'script'"
            ),
            "Cache-Control": "no-store",
            "Cross-Origin-Resource-Policy": "same-origin",
            "Referrer-Policy": "strict-origin",  # public tile servers refuse a request with none
            "X-Content-Type-Options": "nosniff",
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self._headers)
            await send(message)

        answer = self._own_answer(Request(scope)) if scope["type"] == "http" else None
        await (answer or self._app)(scope, receive, send_with_headers)

    def _own_answer(self, request: Request) -> Response | None:
        access, headers = self._access, request.headers
        if not access.knows_host(headers.get("host", "")):
            text = "Unknown Host. To reach the map by this name, start it with --allow-host NAME."
            return PlainTextResponse(text, 421)
        if request.method not in ("GET", "HEAD"):
            return PlainTextResponse("The map is read-only.", 405, {"Allow": "GET, HEAD"})
        is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if is_foreign and request.scope["path"] != "/":
            return PlainTextResponse("Other sites may only link to the map.", 403)
        # Browsers send a cookie to every port of a host, so maps on two ports need two names.
        cookie = f"diskgraph-{request.scope['server'][1]}"
        if access.token and access.accepts_token(request.query_params.get("token", "")):
            response = RedirectResponse("./", 303)  # takes the token out of the address bar
            response.set_cookie(cookie, access.token, httponly=True, samesite="lax")
            return response
        bearer = headers.get("authorization", "").removeprefix("Bearer ")
        if not any(map(access.accepts_token, (bearer, request.cookies.get(cookie, "")))):
            text = "This map needs a token. Open the whole address that `diskgraph view` printed."
            return PlainTextResponse(text, 401, {"WWW-Authenticate": "Bearer"})
        return None
