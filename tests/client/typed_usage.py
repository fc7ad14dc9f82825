"""`make lint` has mypy check that each form of a call has the right types. It is never run."""

from collections.abc import AsyncIterator, Iterator
from typing import assert_type

from diskgraph import AsyncJob, AsyncTenant, Job, Put, Tenant


def blocking(tenant: Tenant) -> None:
    assert_type(tenant.connected("a", 1), bool)
    assert_type(tenant.put("a", 0, 0, 1, expires_in=5), Put)
    assert_type(tenant.submit.path("a", "b"), Job[list[str] | None])
    assert_type(tenant.batch().connected("a", "b").result(), bool)
    assert_type(tenant.members("a"), Iterator[str])
    tenant.connected("a")  # type: ignore[call-arg]
    tenant.put("a", "0", 0, 1)  # type: ignore[arg-type]


async def asynchronous(tenant: AsyncTenant) -> None:
    assert_type(await tenant.connected("a", 1), bool)
    assert_type(await tenant.submit.put("a", 0, 0, 1), AsyncJob[Put])
    assert_type(await tenant.batch().connected("a", "b").result(), bool)
    assert_type(tenant.members("a"), AsyncIterator[str])
    tenant.connected("a", "b")  # type: ignore[unused-coroutine]
