"""What `submit` and `batch()` return in place of an answer."""

from typing import Generic, TypeVar

from diskgraph._jobs.running import PendingResult
from diskgraph._transport.drivers import AsyncDriver, Driver

T = TypeVar("T")


class Job(Generic[T]):
    """A queued call. `id` is RQ's id of its job, or of its last chunk."""

    def __init__(self, driver: Driver, pending: PendingResult[T]) -> None:
        self.id = pending.id
        self._driver, self._pending = driver, pending

    def result(self, timeout: float | None = None) -> T:
        """Wait, for the client's time limit by default. After a time-out it can be called again."""
        return self._driver.run(self._pending.result(timeout))


class AsyncJob(Generic[T]):
    """`Job` for asyncio."""

    def __init__(self, driver: AsyncDriver, pending: PendingResult[T]) -> None:
        self.id = pending.id
        self._driver, self._pending = driver, pending

    async def result(self, timeout: float | None = None) -> T:
        return await self._driver.run(self._pending.result(timeout))
