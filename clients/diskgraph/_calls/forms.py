"""Makes each job's methods, in all their forms, from the one function that builds its request.

A class says by its base which form its methods have. Type checkers learn the signatures from
`call.__get__`, and `help()` and `inspect` from the plain functions that `as_methods` installs.
"""

import inspect
from collections.abc import Callable, Coroutine
from typing import Any, Generic, ParamSpec, TypeVar, get_args, overload

from diskgraph._jobs.request import Request
from diskgraph._jobs.running import PendingResult
from diskgraph._transport.drivers import AsyncDriver, Driver

P = ParamSpec("P")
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


class ReturnsAnswer:
    """The form of `Tenant`: a call blocks, and returns its answer."""


class ReturnsJob:
    """The form of `Tenant.submit` and `Batch`: a call returns a `Job`."""


class AwaitsAnswer:
    """The form of `AsyncTenant`: a call is a coroutine, which returns its answer."""


class AwaitsJob:
    """The form of `AsyncTenant.submit`: a call is a coroutine, which returns an `AsyncJob`."""


class ReturnsAsyncJob:
    """The form of `AsyncBatch`: a call sends nothing, so it returns its `AsyncJob` at once."""


class call(Generic[P, T]):
    """Marks a function that builds a request as one to make methods of."""

    def __init__(self, build: Callable[P, Request[T]]) -> None:
        self.build = inspect.unwrap(build)

    @overload
    def __get__(self, caller: None, owner: object) -> Callable[P, Request[T]]: ...
    @overload
    def __get__(self, caller: ReturnsAnswer, owner: object) -> Callable[P, T]: ...
    @overload
    def __get__(self, caller: ReturnsJob, owner: object) -> Callable[P, Job[T]]: ...
    @overload
    def __get__(
        self, caller: AwaitsAnswer, owner: object
    ) -> Callable[P, Coroutine[Any, Any, T]]: ...
    @overload
    def __get__(
        self, caller: AwaitsJob, owner: object
    ) -> Callable[P, Coroutine[Any, Any, AsyncJob[T]]]: ...
    @overload
    def __get__(self, caller: ReturnsAsyncJob, owner: object) -> Callable[P, AsyncJob[T]]: ...
    def __get__(self, caller: Any, owner: object) -> Any:
        return self.build


def as_methods(kind: type[T]) -> type[T]:
    """Give the class a method for each `call` that it inherits, which runs its `_perform`."""
    for base in kind.__mro__[1:]:
        for name, member in vars(base).items():
            if isinstance(member, call):
                setattr(kind, name, _method(kind, member.build))
    return kind


def documented_as(blocking: type) -> Callable[[type[T]], type[T]]:
    """Give an asyncio class's public methods the docstrings of their blocking namesakes."""

    def decorate(kind: type[T]) -> type[T]:
        for name, method in vars(kind).items():
            if inspect.isfunction(method) and not name.startswith("_") and not method.__doc__:
                method.__doc__ = _without_example(getattr(blocking, name).__doc__)
        return kind

    return decorate


def _without_example(docstring: str | None) -> str:
    """For the other forms of a call: an example is written for the blocking `Tenant`."""
    return inspect.cleandoc(docstring or "").partition("\n\nExample:\n")[0]


def _method(kind: type, build: Callable[..., Request[Any]]) -> Callable[..., Any]:
    def plain(self: Any, *args: Any, **kwargs: Any) -> Any:
        return self._perform(build(*args, **kwargs))

    async def coroutine(self: Any, *args: Any, **kwargs: Any) -> Any:
        return await self._perform(build(*args, **kwargs))

    method: Any = coroutine if issubclass(kind, AwaitsAnswer | AwaitsJob) else plain
    signature = inspect.signature(build)
    (result,) = get_args(signature.return_annotation)
    docstring = (
        build.__doc__ if issubclass(kind, ReturnsAnswer) else _without_example(build.__doc__)
    )
    if not issubclass(kind, ReturnsAnswer | AwaitsAnswer):
        handle: Any = Job if issubclass(kind, ReturnsJob) else AsyncJob
        result = handle[result]
        docstring = (
            f"{docstring}\n\nThis form does not wait: it returns a handle, whose `result()` gives "
            "the answer\nor raises the job's error."
        )

    self = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    method.__signature__ = inspect.Signature(
        [self, *signature.parameters.values()], return_annotation=result
    )
    method.__annotations__ = {**build.__annotations__, "return": result}
    method.__name__, method.__qualname__ = build.__name__, f"{kind.__name__}.{build.__name__}"
    method.__module__, method.__doc__ = kind.__module__, docstring
    return method  # type: ignore[no-any-return]
