import random

import pytest

from tests.support.feed_model import Writer
from tests.support.workers import ThreadWorker


@pytest.fixture
def writer(server, acme):
    """Of a tenant whose feed is on and has some records. No worker is running."""
    with ThreadWorker(server.url):
        writer = Writer(acme, random.Random(1)).turn_feed_on()
        writer.write(15)
    return writer
