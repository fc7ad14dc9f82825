import json

import pytest

from tests.chaos.driver import FAULTS, run_chaos
from tests.chaos.verifier import verify
from tests.support.servers import RedisServer


def test_a_round_of_every_fault_loses_nothing(own, tmp_path):
    server = own(RedisServer(durable=True))
    assert len(run_chaos(server, tmp_path, len(FAULTS), seed=1)) == len(FAULTS)
    assert verify(server.url, tmp_path)["tenants"] >= 3

    # The verifier can fail.
    path = min(tmp_path.glob("*.json"))
    journal = json.loads(path.read_text())
    del journal["heard"][5]
    path.write_text(json.dumps(journal))
    with pytest.raises(AssertionError, match="events heard"):
        verify(server.url, tmp_path)
