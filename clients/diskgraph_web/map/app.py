"""The map's routes: the page's files, and the questions that the page asks in JSON."""

import math
from collections.abc import Awaitable, Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from diskgraph_protocol.errors import Code, DiskGraphError, InvalidRequestError, invalid
from diskgraph_protocol.jobs import disk_id
from diskgraph_protocol.raster import LARGEST_SCALE, SMALLEST_SCALE
from diskgraph_web.map.questions import Camera, Questions
from diskgraph_web.map.turns import Audience, Turns
from diskgraph_web.map.watch import NotLiveError, Watch, explained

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
Reader = Callable[[Request], tuple[Any, ...]]  # of a question's arguments


@dataclass(frozen=True)
class Tiles:
    """A tile server's URL, with {z}, {x} and {y} in it, and the credit that it asks for."""

    url: str
    credit: str = ""


def build_app(watch: Watch, questions: Questions, tiles: Tiles | None) -> Starlette:
    audience = Audience()
    # Cards have turns of their own, so that none waits for twenty pictures.
    pictures, cards = Turns(audience), Turns(audience)

    async def status(request: Request) -> Response:
        given = request.query_params
        audience.note(given.get("page", ""))
        await watch.refresh(audience.poll_seconds / 2)
        is_known = given.get("epoch") == watch.epoch and given.get("after", "").isdecimal()
        return JSONResponse(
            watch.status()
            | {
                "events": watch.events.after(float(given["after"]) if is_known else 0),
                "tiles": tiles and asdict(tiles),
                "poll_seconds": audience.poll_seconds,
            }
        )

    def route(question: Callable[..., Awaitable[Any]], read: Reader, turns: Turns) -> Route:
        async def endpoint(request: Request) -> Response:
            try:
                arguments = read(request)

                async def answer() -> Response:
                    found = await watch.ask(lambda: question(*arguments))
                    if found is None:
                        return _failure(404, Code.UNKNOWN_DISK, "There is no such disk.")
                    return JSONResponse(found)

                # What a user has just asked for is not made to wait for its turn.
                is_urgent, key = "urgent" in request.query_params, (question, arguments)
                response: Response = await (answer() if is_urgent else turns.ask(key, answer))
                return response
            except NotLiveError as failure:
                return _failure(503, "not_live", str(failure))
            except DiskGraphError as failure:
                if isinstance(failure, InvalidRequestError) and failure.field:
                    return _failure(400, failure.code, str(failure))
                return _failure(503, failure.code, explained(failure))

        return Route(f"/api/{question.__name__}", endpoint)

    routes = [
        Route("/", _file(_STATIC / "index.html")),
        Route("/api/status", status),
        route(questions.frame, _frame_arguments, pictures),
        route(questions.nearest, lambda request: _camera(request)[:3], pictures),
        route(questions.disk, _ids("id"), cards),
        route(questions.members, _ids("id"), cards),
        route(questions.path, _ids("a", "b"), cards),
    ]
    for file in _STATIC.iterdir():
        if file.suffix in _MEDIA_TYPES:
            routes.append(Route(f"/static/{file.name}", _file(file)))
    return Starlette(routes=routes)


def _file(path: Path) -> Endpoint:
    async def endpoint(request: Request) -> Response:
        return Response(path.read_bytes(), media_type=_MEDIA_TYPES[path.suffix])

    return endpoint


def _failure(status: int, code: str, message: str) -> Response:
    return JSONResponse({"code": code, "message": message}, status)


def _text(request: Request, name: str) -> str:
    if name not in request.query_params:
        raise invalid(name, "is missing")
    return request.query_params[name]


def _ids(*names: str) -> Reader:
    return lambda request: tuple(disk_id(_text(request, name), name) for name in names)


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


def _camera(request: Request) -> Camera:
    x, y = _number(request, "x"), _number(request, "y")
    scale = _number(request, "scale", SMALLEST_SCALE, LARGEST_SCALE)
    return x, y, scale, _number(request, "roll") if "roll" in request.query_params else 0.0


def _frame_arguments(request: Request) -> tuple[Any, ...]:
    given = request.query_params
    size = (round(_number(request, side, 1, _LONGEST_SIDE_PIXELS)) for side in ("width", "height"))
    camera = _camera(request) if given.keys() & {"x", "y", "scale"} else None
    return *size, camera, given.get("mark")
