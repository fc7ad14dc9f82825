import asyncio
from functools import partial

import anyio
import pytest
import redis.asyncio

import diskgraph
from diskgraph import AsyncClient, AsyncTenant, Tenant
from tests.support.disks import expected, scatter


def public(kind):
    return {name for name in dir(kind) if not name.startswith("_")}


def test_it_has_the_surface_of_the_blocking_client():
    assert public(AsyncTenant) == public(Tenant)
    for name in ("Client", "Batch", "Job"):
        assert public(getattr(diskgraph, f"Async{name}")) == public(getattr(diskgraph, name))


def test_it_gives_the_right_answers(service, tenant):
    disks = scatter(500)
    labels, events = expected(disks)

    async def main():
        async with service.async_client() as client:
            acme = client.tenant(tenant.name)
            await acme.insert(*disks.rows()[0])
            async with acme.batch() as batch:
                second = batch.insert(*disks.rows()[1])
            rest = await acme.submit.insert_many(*disks)
            assert ((await second.result()).added, (await rest.result()).repeated) == (True, 2)
            assert [pair async for pair in acme.labels()] == labels
            assert [event async for event in acme.events()] == events
            assert [event async for event in acme.consume("g", follow=False)] == events
            await acme.ack("g", *events)
            found = await asyncio.gather(*(acme.component(disk) for disk in disks.ids[:150]))
            assert [each.id for each in found] == [name for _, name in labels[:150]]
            await acme.drop()
            with pytest.raises(diskgraph.UnknownTenantError):
                await acme.stats()

    asyncio.run(main())


def test_an_existing_connection_is_used_and_left_open(url, tenant):
    disks = scatter(500)
    labels, events = expected(disks)

    async def main():
        async with redis.asyncio.Redis.from_url(url) as connection:
            async with AsyncClient(connection) as client:
                acme = client.tenant(tenant.name)
                await acme.insert_many(*disks)
                assert [pair async for pair in acme.labels()] == labels
                assert [event async for event in acme.events()] == events
                assert [event async for event in acme.consume("g", follow=False)] == events
                await acme.ack("g", *events)
                await acme.drop()
            assert await connection.ping()

    asyncio.run(main())


def test_a_cancelled_wait_leaves_the_client_usable(service, tenant):
    tenant.insert_many(["a", "b"], [0, 4], [0, 0], 1)

    async def main():
        async with service.async_client() as client:
            acme = client.tenant(tenant.name)
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(acme.wait_connected("a", "b"), 0.2)
            waiting = asyncio.create_task(acme.wait_connected("a", "b", 50))
            assert (await acme.insert("c", 2, 0, 1)).absorbed == ["b"]
            assert await waiting

    asyncio.run(main())


async def cancel_a_task(call, delay):
    task = asyncio.create_task(call())
    await delay()
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()


async def cancel_an_anyio_scope(call, delay):
    async with anyio.create_task_group() as group:
        scope = anyio.CancelScope()

        async def call_in_scope():
            with scope:
                await call()

        group.start_soon(call_in_scope)
        await delay()
        scope.cancel()
    assert scope.cancelled_caught


@pytest.mark.parametrize("cancel", [cancel_a_task, cancel_an_anyio_scope])
def test_a_call_can_be_cancelled_at_any_point(service, tenant, cancel):
    tenant.insert_many(["a", "b"], [0, 4], [0, 0], 1)

    async def pass_turns(count):
        for _ in range(count):
            await asyncio.sleep(0)

    async def main():
        async with service.async_client() as client:
            wait = partial(client.tenant(tenant.name).wait_connected, "a", "b", 2)
            for turns in range(16):
                await cancel(wait, partial(pass_turns, turns))
                assert not await client.tenant(tenant.name).connected("a", "b")

    asyncio.run(main())


def test_each_client_refuses_the_other_kind_of_connection(url):
    with pytest.raises(diskgraph.InvalidRequestError, match=r"redis\.asyncio\.Redis"):
        AsyncClient(redis.Redis.from_url(url))
    with pytest.raises(diskgraph.InvalidRequestError, match=r"redis\.Redis"):
        diskgraph.Client(redis.asyncio.Redis.from_url(url))


def test_a_connections_own_encoding_does_not_garble_names(url, tenant):
    tenant.insert_many(list("abc"), [0, 4, 2], [0] * 3, 1)
    tenant.ack("grüppe", *tenant.consume("grüppe", follow=False))

    async def main():
        async with redis.asyncio.Redis.from_url(url, encoding="latin-1") as connection:
            client = AsyncClient(connection)
            assert tenant.name in await client.tenants()
            stream = client.tenant(tenant.name).consume("grüppe", follow=False)
            assert [event async for event in stream] == []

    asyncio.run(main())


def test_a_member_leaves_its_group_when_it_ends_or_is_closed(url, shared_server, tenant):
    tenant.insert_many(list("abc"), [0, 4, 2], [0] * 3, 1)

    def members():
        return shared_server.redis.xinfo_consumers(f"diskgraph:{tenant.name}:events", "g")

    async def main():
        async with AsyncClient(url) as client:
            acme = client.tenant(tenant.name)
            stream = acme.consume("g")
            await acme.ack("g", await anext(stream))
            assert len(members()) == 1
            await stream.aclose()
            assert members() == []
            assert [event async for event in acme.consume("g", follow=False)] == members() == []

    asyncio.run(main())
