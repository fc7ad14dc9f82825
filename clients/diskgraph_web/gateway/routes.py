"""What each request does."""

import json
import re
from copy import copy

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route, Router
from starlette.types import Receive, Scope, Send

from diskgraph_protocol.errors import Code, DiskGraphError, error, invalid, short_repr
from diskgraph_protocol.jobs import JOBS
from diskgraph_web.gateway.batching import Call
from diskgraph_web.gateway.bodies import BodyReader, result_json
from diskgraph_web.gateway.openapi import JOB_ID, openapi_document, short_name
from diskgraph_web.gateway.problems import problem
from diskgraph_web.gateway.sessions import Session
from diskgraph_web.gateway.streams import READERS, Place, event_stream

_FUNCTIONS = {short_name(function): function for function in JOBS}


def build_router() -> Router:
    bodies, document = BodyReader(), json.dumps(openapi_document()).encode()

    async def job_or_stream(request: Request) -> Response:
        name = request.path_params["name"]
        method = "GET" if name in READERS else "POST"
        if method == "POST" and name not in _FUNCTIONS:
            text = f"there is no job {short_repr(name)}; the jobs are {', '.join(_FUNCTIONS)}"
            raise error(Code.UNKNOWN_FUNCTION, text)
        if request.method != method:
            raise HTTPException(405, f"this route takes {method}", {"Allow": method})
        return await (_subscribe(request, name) if method == "GET" else _run(request, name, bodies))

    async def openapi(request: Request) -> Response:
        return Response(document, media_type="application/json")

    routes = [
        Route("/v1/tenants/{tenant}/{name}", job_or_stream, methods=()),
        Route("/v1/tenants/{tenant}/jobs/{id}", _result),
        Route("/v1/tenants", _tenants),
        Route("/openapi.json", openapi),
        Route("/livez", _livez),
        Route("/readyz", _readyz),
    ]
    return Router(routes, redirect_slashes=False, default=_no_route)


def _session(request: Request) -> Session:
    session: Session = request.scope["session"]
    return session


async def _run(request: Request, name: str, bodies: BodyReader) -> Response:
    batcher = _session(request).batcher(request.path_params["tenant"])
    key = request.headers.get("idempotency-key")
    if key == "":
        raise invalid("Idempotency-Key", "must not be empty")
    async with bodies.job_data(request, _FUNCTIONS[name]) as data:
        return await _reply(request, batcher.submit(_FUNCTIONS[name], data, key))


async def _result(request: Request) -> Response:
    tenant, job_id = request.path_params["tenant"], request.path_params["id"]
    batcher = _session(request).batcher(tenant)
    if not (re.fullmatch(JOB_ID, job_id) and job_id.startswith(f"{tenant}_")):
        raise invalid("id", f"{short_repr(job_id)} is not the id of a job of {tenant}")
    return await _reply(request, await batcher.resume(job_id))


async def _reply(request: Request, call: Call) -> Response:
    outcome, job = await call.outcome, call.job
    if not isinstance(outcome, DiskGraphError):
        return Response(result_json(outcome), media_type="application/json")
    is_refused = outcome.code in (Code.DENIED, Code.OUT_OF_MEMORY) and job.server is None
    if job.is_done or is_refused or (job.server is None and not job.first_tried_at):
        return problem(outcome)
    path, failure = f"/v1/tenants/{request.path_params['tenant']}/jobs/{job.id}", copy(outcome)
    failure.message += (
        f"{'' if failure.message.endswith('?') else '.'} The job may still run. For its result, "
        f"GET {path}, or send the request again if it had an Idempotency-Key"
    )
    reply = problem(failure, job=job.id, result=path)
    reply.headers["Location"] = path
    return reply


async def _subscribe(request: Request, name: str) -> Response:
    stream = _session(request).stream(request.path_params["tenant"], name)
    follow = request.query_params.get("follow", "true")
    if follow not in ("true", "false"):
        raise invalid("follow", f"must be true or false, got {short_repr(follow)}")
    # A browser that reconnects keeps its URL, so the header has the later place.
    after = request.headers.get("last-event-id") or request.query_params.get("after")
    place: Place = after or None
    if name == "events" and re.fullmatch(r"[0-9]{0,18}", after or ""):
        place = int(after or 0)
    texts = stream.texts(place, follow=follow == "true")
    return await event_stream(texts)


async def _tenants(request: Request) -> Response:
    return JSONResponse(await _session(request).tenants())


async def _livez(request: Request) -> Response:
    return JSONResponse("ok")


async def _readyz(request: Request) -> Response:
    if not await _session(request).is_ready():
        raise error(Code.UNREACHABLE, "no server answers the gateway")
    return JSONResponse("ok")


async def _no_route(scope: Scope, receive: Receive, send: Send) -> None:
    raise HTTPException(404, "there is no such route")
