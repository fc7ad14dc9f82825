"""The HTTP gateway, against the Python client and against an empty route of its own server."""

import argparse
import asyncio
import json
import socket
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from http.client import HTTPConnection

import numpy as np

from benchmarks.service.rig import Rig, require, rig, running, wait_for
from benchmarks.timing import figure, in_turn, machine, print_table, seconds, summarise

CONNECTIONS = 64
SUBSCRIBERS = 500
MOVES = 10_000

Row = list[object]


@contextmanager
def gateway(url: str) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port: int = probe.getsockname()[1]

    def is_listening() -> bool:
        with socket.socket() as peer:
            return peer.connect_ex(("127.0.0.1", port)) == 0

    with running("-m", "diskgraph_cli", "gateway", "--url", url, "--port", str(port)):
        wait_for(is_listening)
        yield port


def post(http: HTTPConnection, path: str, body: bytes) -> object:
    http.request("POST", f"/v1/tenants/{path}", body)
    reply = http.getresponse()
    result = json.loads(reply.read())
    require(reply.status == 200, f"the gateway answered {result}")
    return result


def compared(measure: str, ours: Sequence[float], peers: Sequence[float], target: str) -> Row:
    ratio = statistics.median(ours) / statistics.median(peers)
    return [measure, summarise(ours), summarise(peers), f"{ratio:.2f}", target]


def questions(bench: Rig, http: HTTPConnection, count: int, repeats: int) -> Row:
    tenant = bench.client.tenant("questions")
    tenant.insert_many(["a", "b"], [0, 2], [0, 0], 1)

    def milliseconds(ask: Callable[[], object]) -> float:
        check = lambda: require(ask() is True, "a and b are connected")  # noqa: E731
        return 1000 * statistics.median(seconds(check) for _ in range(count))

    over_http = partial(post, http, "questions/connected", b'{"a": "a", "b": "b"}')
    trials = (partial(milliseconds, ask) for ask in (over_http, lambda: tenant.connected("a", "b")))
    ours, peers = in_turn(repeats, *trials)
    return compared("a question, in ms; the peer is the Python client", ours, peers, "at most 2")


def request(method: str, path: str, body: str = "", more: str = "") -> bytes:
    head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\n{more}Content-Length: {len(body)}"
    return f"{head}\r\n\r\n{body}".encode()


async def rate(port: int, requests: list[bytes]) -> float:
    """Requests a second. Bare sockets leave as much of the machine as they can to the service."""
    waiting = iter(requests)

    async def one_connection() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for text in waiting:
            writer.write(text)
            head = await reader.readuntil(b"\r\n\r\n")
            require(head.startswith(b"HTTP/1.1 200"), f"the gateway answered {head!r}")
            await reader.readexactly(int(head.partition(b"content-length: ")[2].split()[0]))
        writer.close()

    began = time.perf_counter()
    await asyncio.gather(*(one_connection() for _ in range(CONNECTIONS)))
    return len(requests) / (time.perf_counter() - began)


def puts(bench: Rig, port: int, count: int, repeats: int) -> Iterator[Row]:
    rng, tenant = np.random.default_rng(1), bench.client.tenant("puts")
    tenant.create()

    def put_rate(has_keys: bool) -> float:
        before = tenant.stats(pin=False).revision
        requests = [
            request(
                "POST",
                "/v1/tenants/puts/put",
                json.dumps({"disks": [[f"van-{number % 2000}", x, y, 0.5]]}),
                f"Idempotency-Key: {before + number}\r\n" * has_keys,
            )
            for number, (x, y) in enumerate(rng.uniform(0, 50, (count, 2)).tolist())
        ]
        found = asyncio.run(rate(port, requests))
        require(tenant.stats(pin=False).revision == before + count, "each put ran once")
        return found

    def empty_rate() -> float:
        return asyncio.run(rate(port, [request("GET", "/livez")] * count))

    plain, keyed, empty = in_turn(
        repeats, lambda: put_rate(False), lambda: put_rate(True), empty_rate
    )
    measure = f"one-disk puts a second from {CONNECTIONS} connections; the peer is `/livez`"
    yield compared(measure, plain, empty, "at least 0.25")
    yield compared("the same, each with an `Idempotency-Key`", keyed, empty, "")


def steps(bench: Rig, http: HTTPConnection, repeats: int) -> Iterator[Row]:
    """Both tenants get the same moves of the same fleet, so their results must agree."""
    rng, ids = np.random.default_rng(2), [f"van-{number}" for number in range(MOVES)]
    places, radii = rng.uniform(0, 100, (2, MOVES)), [0.5] * MOVES
    tenant, times = bench.client.tenant("steps"), []
    for _ in range(repeats + 1):
        places += rng.normal(0, 0.1, places.shape)
        xs, ys = places.tolist()
        clock = [time.perf_counter()]
        body = json.dumps({"ids": ids, "xs": xs, "ys": ys, "rs": radii}).encode()
        clock.append(time.perf_counter())
        ours = post(http, "http-steps/step", body)
        clock.append(time.perf_counter())
        peers = tenant.step(ids, xs, ys, radii)
        times.append(1000 * np.diff([*clock, time.perf_counter()]))
        require(isinstance(ours, dict) and ours["events"] == peers.events, "the steps agree")
    encoding, over_http, direct = np.transpose(times[1:])
    measure = f"`step` of {MOVES:,} moves, in ms; the peer is the Python client"
    yield compared(measure, over_http.tolist(), direct.tolist(), "at most 1.5")
    with_encoding = (over_http + encoding).tolist()
    yield compared("the same, with the caller's `json.dumps`", with_encoding, direct.tolist(), "")


def subscribers(bench: Rig, most: int) -> Iterator[Row]:
    tenant = bench.client.tenant("followed")
    tenant.insert_many(["a", "b"], [0, 4], [0, 0], 1)
    before, peers = len(bench.redis.client_list()), []

    def read_all(text: bytes) -> None:
        for peer in peers:
            while text not in (got := peer.recv(1 << 16)):
                require(got, "a stream stays open")

    with ExitStack() as stack:
        port = stack.enter_context(gateway(bench.url))
        for count in (most // 10, most):
            tenant.put("d", 2, 9, 1)
            after = tenant.stats(pin=False).events
            while len(peers) < count:
                peers.append(stack.enter_context(socket.create_connection(("127.0.0.1", port), 60)))
                peers[-1].sendall(request("GET", f"/v1/tenants/followed/events?after={after}"))
            read_all(b"keep-alive")
            connections = len(bench.redis.client_list()) - before
            began = time.perf_counter()
            tenant.put("d", 2, 0, 1)
            read_all(b'"absorbed": ["b"')
            yield [count, connections, figure(1000 * (time.perf_counter() - began))]


def main(arguments: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks gateway", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    is_quick = parser.parse_args(arguments).quick
    scale, repeats = (1, 1) if is_quick else (20, 5)
    print(f"\n## The gateway\n\n{machine('uvicorn', 'starlette')}")
    with rig(durable=False) as bench, bench.worker():
        with gateway(bench.url) as port, closing(HTTPConnection("127.0.0.1", port)) as http:
            rows = [
                questions(bench, http, 50 * scale, repeats),
                *steps(bench, http, 3 * repeats),
                *puts(bench, port, 300 * scale, repeats),
            ]
        print_table("Jobs", ["measure", "gateway", "peer", "ratio", "target"], rows)
        header = ["idle subscribers", "Redis connections", "ms until all have a new event"]
        print_table("Streams", header, subscribers(bench, 50 if is_quick else SUBSCRIBERS))
