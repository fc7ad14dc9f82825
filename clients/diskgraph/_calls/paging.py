"""Answers that come in pages. All the pages of one answer show the tenant at one moment."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from diskgraph._answers import MembersPage, Page, Stats
from diskgraph._jobs.calls import Calls, Id
from diskgraph._jobs.request import Request
from diskgraph._jobs.running import perform
from diskgraph._transport.flow import Emit, Flow, Route

AnyPage = TypeVar("AnyPage", Page, MembersPage)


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


def labels(route: Route, as_of: Stats | None) -> Flow[None]:
    def pairs(page: Page) -> Iterable[tuple[str, str]]:
        return zip(page.ids, page.components, strict=True)

    return _paged(route, Calls.labels_page, pairs, as_of.cursor if as_of else None)


def pages(route: Route, as_of: Stats | None) -> Flow[None]:
    def ask(cursor: str | None) -> Request[Page]:
        return Calls.labels_page(cursor, geometry=True)

    return _paged(route, ask, lambda page: [page], as_of.cursor if as_of else None)


def members(route: Route, id: Id) -> Flow[None]:
    def ask(cursor: str | None) -> Request[MembersPage]:
        return Calls.members_page(id, cursor)

    return _paged(route, ask, lambda page: page.ids)
