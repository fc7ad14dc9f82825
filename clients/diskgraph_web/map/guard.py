"""Which requests the map refuses, and what its page may load."""

import hashlib
from pathlib import Path
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from diskgraph_web.access import HOST_AND_PORT, Access

_TILE_FIELDS = ("{z}", "{x}", "{y}")
_REFUSAL_PAGE = Path(__file__).parent / "static" / "refused.html"
_FILES_OF_REFUSAL = ("/static/style.css", "/static/icon.svg")


def tile_origin(template: str) -> str:
    """Return the origin of a tile server. Raise ValueError if `template` is not a tile's URL."""
    parts = urlsplit(template)
    is_web_address = parts.scheme in ("http", "https") and HOST_AND_PORT.fullmatch(parts.netloc)
    if not is_web_address or not all(field in template for field in _TILE_FIELDS):
        raise ValueError(
            "give an http or https URL with {z}, {x} and {y}, and a plain lower-case host, such "
            "as https://tiles.example.org/{z}/{x}/{y}.png"
        )
    return f"{parts.scheme}://{parts.netloc}"


class Guard:
    """Middleware that refuses what `Access` does not allow, and sets the security headers."""

    def __init__(self, app: ASGIApp, access: Access, tiles: str | None) -> None:
        self._app, self._access = app, access
        images = f"'self' {tile_origin(tiles)}" if tiles else "'self'"
        self._headers = {
            "Content-Security-Policy": (
                f"default-src 'none'; script-src 'self'; style-src 'self'; img-src {images}; "
                "connect-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'; "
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
        if access.token is None or request.scope["path"] in _FILES_OF_REFUSAL:
            return None
        # Browsers send a cookie to every port and path of a host, so each token needs its own name.
        cookie = f"diskgraph-{hashlib.sha256(access.token.encode()).hexdigest()[:8]}"
        if access.accepts_token(request.query_params.get("token", "").strip()):
            query = request.url.remove_query_params("token").query  # out of the address bar
            response = RedirectResponse(f"./?{query}" if query else "./", 303)
            response.set_cookie(cookie, access.token, httponly=True, samesite="lax")
            return response
        bearer = headers.get("authorization", "").removeprefix("Bearer ")
        if any(map(access.accepts_token, (bearer, request.cookies.get(cookie, "")))):
            return None
        challenge = {"WWW-Authenticate": "Bearer"}
        if request.scope["path"] == "/":
            return HTMLResponse(_REFUSAL_PAGE.read_bytes(), 401, challenge)
        text = "This map needs a token. Open the whole address that diskgraph view printed."
        return PlainTextResponse(text, 401, challenge)
