"""Errors as HTTP replies, in the form of RFC 9457."""

import json
from enum import StrEnum
from http import HTTPStatus

from starlette.responses import Response

from diskgraph_protocol import errors
from diskgraph_protocol.errors import Code, DiskGraphError

MEDIA_TYPE = "application/problem+json"
_RETRY_SECONDS = 1


class GatewayCode(StrEnum):
    """The error codes that only HTTP has a use for."""

    UNAUTHENTICATED = "unauthenticated"
    UNKNOWN_HOST = "unknown_host"
    UNKNOWN_ROUTE = "unknown_route"
    WRONG_METHOD = "wrong_method"
    SLOW_REQUEST = "slow_request"
    KEY_REUSED = "idempotency_key_reused"
    BUSY = "gateway_busy"


_STATUS_OF_CODE: dict[str, int] = {
    GatewayCode.UNAUTHENTICATED: 401,
    Code.DENIED: 403,
    GatewayCode.UNKNOWN_ROUTE: 404,
    Code.UNKNOWN_FUNCTION: 404,
    GatewayCode.WRONG_METHOD: 405,
    GatewayCode.SLOW_REQUEST: 408,
    Code.DISK_QUOTA: 409,
    Code.JOB_CANCELED: 409,
    Code.JOB_MISSING: 410,
    Code.TOO_LARGE: 413,
    GatewayCode.UNKNOWN_HOST: 421,
    GatewayCode.KEY_REUSED: 422,
    GatewayCode.BUSY: 503,
    Code.BACKLOG_QUOTA: 503,
    Code.TENANT_BUSY: 503,
    Code.UNREACHABLE: 503,
    Code.OUT_OF_MEMORY: 503,
    Code.WORKER_OUT_OF_MEMORY: 503,
}
_STATUS_OF_CLASS: dict[type[DiskGraphError], int] = {
    errors.InvalidRequestError: 400,
    errors.UnknownTenantError: 404,
    errors.UnknownDiskError: 404,
    errors.ConflictError: 409,
    errors.EventsLostError: 410,
    errors.ServerError: 502,
    errors.JobTimeoutError: 503,
}


def status_of(failure: DiskGraphError) -> int:
    """503 means that waiting may help."""
    return _STATUS_OF_CODE.get(failure.code) or _STATUS_OF_CLASS.get(type(failure), 500)


def problem_json(failure: DiskGraphError, **more: str) -> bytes:
    status = status_of(failure)
    problem = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": failure.message,
        "code": failure.code,
        "row": failure.row,
        "field": failure.field,
    }
    return json.dumps(problem | more).encode()


def problem(failure: DiskGraphError, **more: str) -> Response:
    """The reply for an error. `more` are further members of its body."""
    status = status_of(failure)
    headers = {}
    if status == 503:
        headers["Retry-After"] = str(_RETRY_SECONDS)
    elif status == 401:
        # A challenge for Basic would make a browser remember a login, and lend it to other pages.
        headers["WWW-Authenticate"] = "Bearer"
    return Response(problem_json(failure, **more) + b"\n", status, headers, MEDIA_TYPE)
