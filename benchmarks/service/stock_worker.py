"""The peer: RQ's SimpleWorker on a job that does nothing. Run as: stock_worker URL"""

import sys

import msgpack
from redis import Redis
from rq import Queue, SimpleWorker

QUEUE, JOB = "stock", "benchmarks.service.stock_worker.nothing"


def nothing(**arguments: object) -> bool:
    return True


class _Worker(SimpleWorker):
    """Its thread for remote commands would only delay its exit by a minute."""

    def subscribe(self) -> None: ...
    def unsubscribe(self) -> None: ...


if __name__ == "__main__":
    connection = Redis.from_url(sys.argv[1])
    queue = Queue(QUEUE, connection=connection, serializer=msgpack)
    _Worker([queue], connection=connection, serializer=msgpack).work(logging_level="ERROR")
