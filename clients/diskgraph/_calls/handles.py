"""What `submit` and `batch()` return in place of an answer."""

from typing import Generic, TypeVar

from diskgraph._jobs.running import PendingResult
from diskgraph._transport.drivers import AsyncDriver, Driver

T = TypeVar("T")


class Job(Generic[T]):
    """A call that was queued by `Tenant.submit` or a `Batch`, and runs whether or not you wait.

    Attributes:
        id: RQ's id of the job, or of the last chunk of a bulk call.
    """

    def __init__(self, driver: Driver, pending: PendingResult[T]) -> None:
        self.id = pending.id
        self._driver, self._pending = driver, pending

    def result(self, timeout: float | None = None) -> T:
        """Wait for the call's answer. The server keeps it for 500 seconds after the job has run.

        Args:
            timeout: Seconds to wait for each job. None means the client's time limit.

        Returns:
            What the same call on the tenant itself would have returned.

        Raises:
            JobTimeoutError: No result came in time. The job is still queued; ask again later.
            JobError: The job was cancelled, deleted or lost, or its result has expired.
            DiskGraphError: Whatever the call itself raises.
        """
        return self._driver.run(self._pending.result(timeout))


class AsyncJob(Generic[T]):
    """A call that was queued by `AsyncTenant.submit` or an `AsyncBatch`: `Job` for asyncio.

    Attributes:
        id: RQ's id of the job, or of the last chunk of a bulk call.
    """

    def __init__(self, driver: AsyncDriver, pending: PendingResult[T]) -> None:
        self.id = pending.id
        self._driver, self._pending = driver, pending

    async def result(self, timeout: float | None = None) -> T:
        return await self._driver.run(self._pending.result(timeout))

    result.__doc__ = Job.result.__doc__
