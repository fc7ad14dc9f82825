"""A fake service's worker can be paused, as in an outage."""

import pytest

from diskgraph import JobTimeoutError
from diskgraph.testing import FakeService


def test_jobs_and_expiry_wait_for_the_worker_and_queued_heartbeats_count():
    with FakeService() as service:
        mesh = service.client().tenant("mesh")
        mesh.create(changes=True)
        mesh.submit.put_many(["beating", "silent"], [0, 2], [0, 0], 1, expires_in=600)
        start = next(mesh.changes())
        with service.paused():
            heartbeat = mesh.submit.put("beating", 0, 0, 1, expires_in=600)
            service.advance(3600)
            with pytest.raises(JobTimeoutError):
                heartbeat.result(timeout=0.05)
            assert list(mesh.changes(start)) == []
        (record,) = mesh.changes(start)
        assert (record.cause, record.ids) == ("expiry", ["silent"])
        assert record.at >= start.at + 3600
        assert not heartbeat.result().added


def test_pausing_twice_or_closing_while_paused_is_harmless():
    with FakeService() as service:
        service.resume()
        service.pause()
        service.pause()
        service.resume()
        assert service.client().tenant("mesh").put("a", 0, 0, 1).added
        service.pause()
