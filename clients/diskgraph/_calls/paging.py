"""Answers that come in pages. All the pages of one answer show the tenant at one moment."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, SupportsFloat, TypeVar

from diskgraph._answers import BoxPage, MembersPage, Page, Stats
from diskgraph._calls.questions import Questions
from diskgraph._checks import Id, box
from diskgraph._jobs.request import Request
from diskgraph._jobs.running import perform
from diskgraph._transport.flow import Emit, Flow, Route
from diskgraph_protocol.errors import invalid

AnyPage = TypeVar("AnyPage", Page, BoxPage, MembersPage)


def _paged(
    route: Route,
    ask: Callable[[str | None], Request[AnyPage]],
    items: Callable[[AnyPage], Iterable[Any]],
    cursor: str | None = None,
) -> Flow[None]:
    while True:
        page = yield from perform(route, ask(cursor))
        yield Emit(items(page))
        if (cursor := page.cursor) is None:
            return


def _first_cursor(as_of: Stats | None) -> str | None:
    if as_of is None:
        return None
    # Without a cursor, the pages would silently show the present.
    if not isinstance(as_of, Stats) or not as_of.cursor:
        raise invalid("as_of", "must be a result of stats(), without pin=False")
    return as_of.cursor


def labels(route: Route, as_of: Stats | None) -> Flow[None]:
    def pairs(page: Page) -> Iterable[tuple[str, str]]:
        return zip(page.ids, page.components, strict=True)

    return _paged(route, Questions.labels_page, pairs, _first_cursor(as_of))


def pages(route: Route, as_of: Stats | None, bounds: Iterable[SupportsFloat] | None) -> Flow[None]:
    if bounds is None:
        ask = partial(Questions.labels_page, geometry=True)
        return _paged(route, ask, lambda page: [page], _first_cursor(as_of))
    if as_of is not None:
        raise invalid("as_of", "cannot be given with bounds, which always show the present")
    corners = box(bounds)
    return _paged(route, lambda at: Questions.within(corners, cursor=at), lambda page: [page])


def members(route: Route, id: Id) -> Flow[None]:
    return _paged(route, partial(Questions.members_page, id), lambda page: page.ids)
