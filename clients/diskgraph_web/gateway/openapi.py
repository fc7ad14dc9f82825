"""The gateway's OpenAPI 3.1 document, made from the table of jobs."""

import json
from typing import Any

from diskgraph import __version__
from diskgraph_protocol import schemas
from diskgraph_protocol.errors import Code
from diskgraph_protocol.jobs import JOBS, REQUIRED, Argument, JobSpec, Schema
from diskgraph_protocol.keys import TENANT_NAME
from diskgraph_web.gateway.idempotency import KEY_SECONDS
from diskgraph_web.gateway.problems import MEDIA_TYPE, GatewayCode

JOB_ID = "[A-Za-z0-9_-]{1,200}"

Document = dict[str, Any]

_TEXT = {"type": "string"}
_PROBLEM = {
    "type": "object",
    "properties": {
        **dict.fromkeys(("type", "title", "detail"), _TEXT),
        "status": {"type": "integer"},
        "code": _TEXT | {"description": f"Stable. One of {', '.join([*Code, *GatewayCode])}."},
        "row": {"type": ["integer", "null"], "description": "The row at fault, from 0."},
        "field": {"type": ["string", "null"], "description": "The argument at fault."},
        "job": _TEXT | {"description": "The id of the job, if it may still run."},
        "result": _TEXT | {"description": "The path that waits for that job's result."},
    },
    "required": ["type", "title", "status", "detail", "code", "row", "field"],
}


def short_name(function: str) -> str:
    return function.removeprefix("diskgraph.")


def _parameter(name: str, place: str, schema: Schema, description: str) -> Document:
    known = {"name": name, "in": place, "required": place == "path"}
    return known | {"schema": schema, "description": description}


_TENANT = _parameter(
    "tenant", "path", _TEXT | {"pattern": f"^{TENANT_NAME.pattern}$"}, "A named set of disks."
)
_KEY = _parameter(
    "Idempotency-Key",
    "header",
    _TEXT | {"minLength": 1},
    f"A request that is sent again with this key within {KEY_SECONDS} seconds runs once, and gets "
    "the same reply.",
)
_STREAM_PARAMETERS = [
    _TENANT,
    _parameter("after", "query", _TEXT, "The `id` of the last message that was handled."),
    _parameter("Last-Event-ID", "header", _TEXT, "The same, and it overrides `after`."),
    _parameter("follow", "query", {"type": "boolean", "default": True}, "Wait for more."),
]


def _operation(
    name: str, summary: str, reply: Schema, media_type: str = "application/json", **more: Any
) -> Document:
    problem = {"$ref": "#/components/responses/Problem"}
    success = {"description": "Done.", "content": {media_type: {"schema": reply}}}
    responses = {"200": success, "4XX": problem, "5XX": problem}
    return {"operationId": name, "summary": summary, "responses": responses, **more}


def _property(argument: Argument) -> Schema:
    if argument.default is REQUIRED:
        return argument.type
    if argument.default is not None:
        return argument.type | {"description": f"By default, {json.dumps(argument.default)}."}
    choices = argument.type.get("anyOf", [argument.type])
    null = {"type": "null"}
    return {"anyOf": choices if null in choices else [*choices, null]}


def _job(name: str, job: JobSpec) -> Document:
    required = [each.name for each in job.arguments if each.default is REQUIRED]
    arguments = {
        "type": "object",
        "properties": {each.name: _property(each) for each in job.arguments},
        "required": required,
        "additionalProperties": False,
    }
    body = {"required": bool(required), "content": {"application/json": {"schema": arguments}}}
    result = schemas.RESULTS.get(name, {})
    return _operation(name, job.summary, result, parameters=[_TENANT, _KEY], requestBody=body)


def _stream(name: str, item: str) -> Document:
    summary = f"Server-sent events, each with a cursor as its `id` and one {item} as its `data`."
    content = {"$ref": f"#/components/schemas/{item}"}
    data = _TEXT | {"contentMediaType": "application/json", "contentSchema": content}
    message = {"type": "object", "properties": {"id": _TEXT, "data": data}}
    return _operation(name, summary, message, "text/event-stream", parameters=_STREAM_PARAMETERS)


def openapi_document() -> Document:
    tenant = "/v1/tenants/{tenant}"
    job_id = _parameter("id", "path", _TEXT | {"pattern": f"^{JOB_ID}$"}, "A problem's `job`.")
    reads = {
        f"{tenant}/events": _stream("events", "Event"),
        f"{tenant}/changes": _stream("changes", "Change"),
        f"{tenant}/jobs/{{id}}": _operation(
            "result", "Wait for the result of a queued job.", {}, parameters=[_TENANT, job_id]
        ),
        "/v1/tenants": _operation(
            "tenants", "List the tenants.", {"type": "array", "items": _TEXT}
        ),
        "/openapi.json": _operation("openapi", "Give this document.", {"type": "object"}),
        "/livez": _operation("livez", "Succeed while the gateway runs.", _TEXT, security=[]),
        "/readyz": _operation("readyz", "Succeed while a server answers.", _TEXT, security=[]),
    }
    jobs = {short_name(function): job for function, job in JOBS.items()}
    problem = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "diskgraph", "version": __version__},
        "paths": {f"{tenant}/{name}": {"post": _job(name, job)} for name, job in jobs.items()}
        | {path: {"get": operation} for path, operation in reads.items()},
        "security": [{"token": []}, {"login": []}, {}],
        "components": {
            "schemas": {"Problem": _PROBLEM, "Event": schemas.EVENT, "Change": schemas.CHANGE},
            "responses": {
                "Problem": {"description": "With 503, waiting may help.", "content": problem}
            },
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer", "description": "The `--token`."},
                "login": {"type": "http", "scheme": "basic", "description": "From `grant`."},
            },
        },
    }
