"""Who may use the gateway, and as whom."""

import logging
from base64 import b64decode
from collections.abc import Sequence

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_web.access import Access
from diskgraph_web.gateway.problems import GatewayCode, problem
from diskgraph_web.gateway.sessions import Session, Sessions

_HEALTH_ROUTES = ("/livez", "/readyz")


class Guard:
    """Middleware that refuses what is not allowed, and turns every error into a problem.

    It leaves the request's `Session` in the scope.
    """

    def __init__(
        self, app: ASGIApp, sessions: Sessions, access: Access, origins: Sequence[str]
    ) -> None:
        self._app, self._sessions, self._access, self._origins = app, sessions, access, origins
        self.jobs_in_hand = 0
        self._for_pages = CORSMiddleware(
            self._answer,
            allow_origins=origins,
            allow_methods=("GET", "POST"),
            allow_headers=("Authorization", "Content-Type", "Idempotency-Key", "Last-Event-ID"),
            expose_headers=("Location", "Retry-After"),
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", ""), headers.get("origin")
        is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if not self._access.knows_host(host):
            text = "unknown Host; to reach the gateway by this name, give it --allow-host NAME"
            await problem(error(GatewayCode.UNKNOWN_HOST, text))(scope, receive, send)
        elif origin in self._origins:
            await self._for_pages(scope, receive, send)
        elif is_foreign or origin not in (None, f"http://{host}", f"https://{host}"):
            text = "a page of another site may use the gateway only if --allow-origin names it"
            await problem(error(Code.DENIED, text))(scope, receive, send)
        else:
            await self._answer(scope, receive, send)

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope["app"] = self  # so the router raises its refusals
        is_for_job = scope["method"] == "POST" or "/jobs/" in scope["path"]
        self.jobs_in_hand += is_for_job
        try:
            if scope["path"] in _HEALTH_ROUTES:
                scope["session"] = self._sessions.own
            else:
                scope["session"] = await self._session(Headers(scope=scope).get("authorization"))
            await self._app(scope, receive, send)
        except DiskGraphError as failure:
            await problem(failure)(scope, receive, send)
        except HTTPException as refusal:
            code = GatewayCode.WRONG_METHOD if refusal.headers else GatewayCode.UNKNOWN_ROUTE
            reply = problem(error(code, f"{refusal.detail}; /openapi.json lists the routes"))
            reply.headers.update(refusal.headers or {})
            await reply(scope, receive, send)
        except ClientDisconnect:
            pass
        except Exception:
            logging.getLogger("diskgraph.gateway").exception("A request failed")
            text = "a fault in the gateway; its log has more"
            await problem(error(Code.INTERNAL_ERROR, text))(scope, receive, send)
        finally:
            self.jobs_in_hand -= is_for_job

    async def _session(self, authorization: str | None) -> Session:
        scheme, _, secret = (authorization or "").partition(" ")
        if scheme.lower() == "basic":
            try:
                user, _, password = b64decode(secret).decode().partition(":")
            except ValueError:
                user = password = ""
            return await self._sessions.of_login(user, password)
        if self._access.accepts_token(secret.strip() if scheme.lower() == "bearer" else ""):
            return self._sessions.own
        raise error(
            GatewayCode.UNAUTHENTICATED,
            "send the gateway's token as `Authorization: Bearer TOKEN`, or a login from "
            "`diskgraph grant` as Basic credentials",
        )
