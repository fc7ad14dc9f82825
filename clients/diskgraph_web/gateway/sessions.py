"""The gateway's connections to the service: its own, and those of each tenant's login."""

import asyncio
import re
from collections.abc import Sequence
from functools import lru_cache

from diskgraph._tenants import tenant_names
from diskgraph._transport.drivers import AsyncDriver
from diskgraph._transport.flow import Deadline, FindServer, Flow, Route, retry
from diskgraph_protocol.errors import Code, DiskGraphError, error
from diskgraph_protocol.keys import is_tenant_name
from diskgraph_protocol.logins import ROLES
from diskgraph_protocol.round_trips import Send
from diskgraph_web.gateway.batching import Batcher
from diskgraph_web.gateway.problems import GatewayCode
from diskgraph_web.gateway.streams import Stream

_TENANTS_REMEMBERED = 4096
_HEALTH_SECONDS = 2.0
# Any other user of the server, such as one with no password, is not for HTTP.
_GRANTED_USER = re.compile(rf"diskgraph-(.+)-(?:{'|'.join(ROLES)})(?:-db\d+)?")


class Session:
    """The service as one user of Redis may use it."""

    def __init__(self, driver: AsyncDriver, is_closing: asyncio.Event) -> None:
        self._driver, self._is_closing = driver, is_closing
        self.batcher = lru_cache(_TENANTS_REMEMBERED)(self._batcher)
        self.stream = lru_cache(_TENANTS_REMEMBERED)(self._stream)

    def _batcher(self, tenant: str) -> Batcher:
        return Batcher(self._driver, Route(tenant, self._driver.settings))

    def _stream(self, tenant: str, name: str) -> Stream:
        route = Route(tenant, self._driver.settings)
        return Stream(self._driver, route, name, self.verify, self._is_closing)

    async def verify(self) -> None:
        """Raise unless the user's password still holds."""

    async def tenants(self) -> list[str]:
        return await self._driver.run(tenant_names(self._driver.settings))

    async def is_ready(self) -> bool:
        """Whether any server answers. The tenants of that one can be served."""

        def ping() -> Flow[int | None]:
            return (yield FindServer([("PING",)], any))  # type: ignore[no-any-return]

        try:
            return await asyncio.wait_for(self._driver.run(ping()), _HEALTH_SECONDS) is not None
        except (DiskGraphError, TimeoutError):
            return False

    async def close(self) -> None:
        await self._driver.close()


class _LoginDriver(AsyncDriver):
    """Reaches the gateway's own servers as another user."""

    def __init__(self, urls: Sequence[str], timeout: float, user: str, password: str) -> None:
        super().__init__(urls, timeout, 0)
        for pool in self._pools:
            pool.connection_kwargs |= {"username": user, "password": password}
        self.auth = "AUTH", user, password


class _Login(Session):
    """A login from `diskgraph grant`. Redis, and not the gateway, decides what it may do."""

    def __init__(self, driver: _LoginDriver, is_closing: asyncio.Event, tenant: str) -> None:
        super().__init__(driver, is_closing)
        self._route, self._auth = Route(tenant, driver.settings), driver.auth
        self._check: asyncio.Task[None] | None = None

    async def verify(self) -> None:
        if self._check is None or self._check.done():
            settings = self._route.settings
            flow = retry(self._authenticate, settings, Deadline(settings.timeout))
            self._check = asyncio.create_task(self._driver.run(flow))
        await asyncio.shield(self._check)

    def _authenticate(self) -> Flow[None]:
        try:
            yield Send((yield from self._route.server()), [self._auth])
        except DiskGraphError as failure:
            self._route.forget()
            raise (_wrong_login() if failure.code == Code.DENIED else failure) from None


def _wrong_login() -> DiskGraphError:
    message = "the user and password are not those of a login from `diskgraph grant`"
    return error(GatewayCode.UNAUTHENTICATED, message)


class Sessions:
    """One session for the gateway's own URLs, and one for each login that is in use."""

    def __init__(self, urls: Sequence[str], timeout: float) -> None:
        self._urls, self._timeout = urls, timeout
        self.is_closing = asyncio.Event()  # ends the streams that follow
        self.own = Session(AsyncDriver(urls, timeout, 0), self.is_closing)
        self._logins: dict[tuple[str, str], Session] = {}

    async def of_login(self, user: str, password: str) -> Session:
        """Redis is asked each time, so a password that was replaced stops working at once."""
        granted = _GRANTED_USER.fullmatch(user)
        if not (granted and is_tenant_name(granted[1]) and password):
            raise _wrong_login()
        if is_new := (user, password) not in self._logins:
            driver = _LoginDriver(self._urls, self._timeout, user, password)
            self._logins[user, password] = _Login(driver, self.is_closing, granted[1])
        session = self._logins[user, password]
        try:
            await session.verify()
        except DiskGraphError as failure:
            if is_new or failure.code == GatewayCode.UNAUTHENTICATED:
                self._logins.pop((user, password), None)
                await session.close()
            raise
        return session

    async def close(self) -> None:
        for session in (self.own, *self._logins.values()):
            await session.close()
