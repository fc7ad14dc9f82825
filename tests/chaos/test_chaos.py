import json

import pytest

from tests.chaos.driver import run_chaos
from tests.chaos.faults import FAULTS
from tests.chaos.verifier import verify
from tests.support.servers import RedisServer


def test_a_round_of_every_fault_loses_nothing(own, tmp_path):
    servers = [own(RedisServer(durable=True)) for _ in "ab"]
    urls = [server.url for server in servers]
    assert len(run_chaos(servers, tmp_path, len(FAULTS), seed=1)) == len(FAULTS)
    totals = verify(urls, tmp_path)
    assert totals["tenants"] >= 3
    assert min(totals[name] for name in ("expiries", "merge events", "split events")) > 0

    # The verifier can fail.
    def assert_notices(name, falsify, complaint):
        folder = tmp_path / complaint
        folder.mkdir()
        journal = json.loads((tmp_path / name).read_text())
        falsify(journal)
        (folder / name).write_text(json.dumps(journal))
        with pytest.raises(AssertionError, match=complaint + "$"):
            verify(urls, folder)

    assert_notices("p0-0.json", lambda journal: journal["heard"].pop(5), "events heard")
    assert_notices("p1-0.json", lambda journal: journal["rounds"].pop(0), "round 0")
