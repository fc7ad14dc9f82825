"""The map's routes: the page's files, and the questions that the page asks in JSON."""

import math
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from diskgraph import AsyncTenant, Stats
from diskgraph_engine.limits import centre_limits
from diskgraph_protocol.errors import DiskGraphError, InvalidRequestError, invalid
from diskgraph_protocol.raster import LARGEST_SCALE, SMALLEST_SCALE
from diskgraph_web.map.details import describe_disk, describe_path
from diskgraph_web.map.frames import Camera, fetch_frame
from diskgraph_web.map.watch import NotLiveError, Watch

_STATIC = Path(__file__).parent / "static"
# Not from `mimetypes`, which follows the machine's settings: browsers refuse a mistyped script.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_LONGEST_SIDE_PIXELS = 16_384

Endpoint = Callable[[Request], Awaitable[Response]]
Question = Callable[[Request, Stats], Coroutine[Any, Any, Any]]


@dataclass(frozen=True)
class Tiles:
    """A tile server's URL, with {z}, {x} and {y} in it, and the credit that it asks for."""

    url: str
    credit: str = ""


def build_app(tenant: AsyncTenant, watch: Watch, tiles: Tiles | None) -> Starlette:
    async def status(request: Request) -> Response:
        settings = {"tenant": tenant.name, "tiles": tiles and asdict(tiles)}
        return JSONResponse(settings | await watch.status())

    async def frame(request: Request, stats: Stats) -> Any:
        size = _side(request, "width"), _side(request, "height")
        mark, expects_few = request.query_params.get("mark"), "few" in request.query_params
        camera = _camera(request, on_sphere=stats.sphere is not None)
        return await fetch_frame(tenant, stats, size, camera, mark=mark, expects_few=expects_few)

    async def nearest(request: Request, stats: Stats) -> Any:
        found = await tenant.nearest(_number(request, "x"), _number(request, "y"))
        return found and asdict(found)

    async def disk(request: Request, stats: Stats) -> Any:
        return await describe_disk(tenant, _text(request, "id"))

    async def path(request: Request, stats: Stats) -> Any:
        a, b = _text(request, "a"), _text(request, "b")
        return await describe_path(tenant, a, b, locate="locate" in request.query_params)

    routes = [Route("/api/status", status), Route("/", _file(_STATIC / "index.html"))]
    for question in (frame, nearest, disk, path):
        routes.append(Route(f"/api/{question.__name__}", _asking_worker(question, watch)))
    for file in _STATIC.iterdir():
        if file.suffix in _MEDIA_TYPES:
            routes.append(Route(f"/static/{file.name}", _file(file)))
    return Starlette(routes=routes)


def _file(path: Path) -> Endpoint:
    async def endpoint(request: Request) -> Response:
        return Response(path.read_bytes(), media_type=_MEDIA_TYPES[path.suffix])

    return endpoint


def _asking_worker(question: Question, watch: Watch) -> Endpoint:
    async def endpoint(request: Request) -> Response:
        try:
            return JSONResponse(await watch.ask(partial(question, request)))
        except NotLiveError as failure:
            return _failure(503, "not_live", str(failure))
        except InvalidRequestError as failure:
            return _failure(400, failure.code, str(failure))
        except DiskGraphError as failure:
            status = 404 if isinstance(failure, LookupError) else 503
            return _failure(status, failure.code, failure.message)

    return endpoint


def _failure(status: int, code: str, message: str) -> Response:
    return JSONResponse({"code": code, "message": message}, status)


def _text(request: Request, name: str) -> str:
    if name not in request.query_params:
        raise invalid(name, "is missing")
    return request.query_params[name]


def _number(request: Request, name: str, least: float = -math.inf, most: float = math.inf) -> float:
    text = _text(request, name)
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise invalid(name, "must be a number")
    if not least <= value <= most:
        raise invalid(name, f"must be from {least:g} to {most:g}")
    return value


def _side(request: Request, name: str) -> int:
    return round(_number(request, name, 1, _LONGEST_SIDE_PIXELS))


def _camera(request: Request, *, on_sphere: bool) -> Camera | None:
    if not request.query_params.keys() & {"x", "y", "scale"}:
        return None
    x_limit, y_limit = centre_limits(on_sphere)
    return (
        _number(request, "x", -x_limit, x_limit),
        _number(request, "y", -y_limit, y_limit),
        _number(request, "scale", SMALLEST_SCALE, LARGEST_SCALE),
    )
