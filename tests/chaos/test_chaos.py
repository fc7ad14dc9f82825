import json

import pytest

from tests.chaos.deployment import start_server
from tests.chaos.driver import run_chaos
from tests.chaos.faults import FAULTS
from tests.chaos.verifier import verify


def test_a_round_of_every_fault_loses_nothing(own, tmp_path):
    spare, *servers = (own(start_server()) for _ in "abc")
    assert len(run_chaos(servers, spare, tmp_path, len(FAULTS), seed=1)) == len(FAULTS)
    totals = verify(servers, tmp_path)
    assert totals["tenants"] >= 4
    assert min(totals[name] for name in ("expiries", "merge events", "split events")) > 0
    assert min(totals[name] for name in ("heartbeats on time", "stale rows", "alerts")) > 0

    # The verifier can fail.
    def assert_notices(name, falsify, complaint):
        folder = tmp_path / complaint
        folder.mkdir()
        journal = json.loads((tmp_path / name).read_text())
        falsify(journal)
        (folder / name).write_text(json.dumps(journal))
        with pytest.raises(AssertionError, match=complaint + "$"):
            verify(servers, folder)

    assert_notices("p0-0.json", lambda journal: journal["heard"].pop(5), "events heard")
    assert_notices("p1-0.json", lambda journal: journal["rounds"].pop(0), "round 0")
    assert_notices("p2-0.json", lambda journal: journal["followed"].pop(3), "records heard")
    assert_notices("p2-0.json", lambda journal: journal["alerts"].pop(0), "alerts heard")
    overtaken = {"added": 30, "is_on_time": True}
    assert_notices("p3-0.json", lambda journal: journal["beats"].append(overtaken), "a heartbeat")
