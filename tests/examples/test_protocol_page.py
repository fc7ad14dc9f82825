"""docs/protocol.md keeps up with the code."""

import json
import re

from diskgraph_protocol import limits
from diskgraph_protocol.errors import Code
from diskgraph_protocol.jobs import JOBS, REQUIRED
from tests.support.stock import failure_of, queue_of
from tests.support.workers import ROOT

PAGE = (ROOT / "docs" / "protocol.md").read_text()


def section(title):
    return PAGE.partition(f"\n## {title}\n")[2].partition("\n## ")[0]


def test_every_error_code_is_listed():
    assert set(re.findall(r"`(\w+)`", section("Error codes"))) >= set(Code)


def test_every_job_is_listed_with_the_arguments_that_the_worker_takes(shared_server, tenant):
    listed = dict(re.findall(r"^\| `(\w+)` \|(.*?)\|", section("Jobs"), re.MULTILINE))
    assert {f"diskgraph.{name}" for name in listed} == set(JOBS)
    queue = queue_of(shared_server, tenant.name)
    for name, arguments in listed.items():
        usage = failure_of(queue.enqueue(f"diskgraph.{name}", unheard_of=1))
        names = re.findall(r"`(\w+)[`=]", arguments)
        assert usage.endswith(f"takes {', '.join(names) or 'no arguments'}")


def test_the_limits_are_those_in_force():
    assert re.findall(r"\| (\d.*) \|", section("Limits")) == [
        f"{limits.MAX_JOB_BYTES // limits.MIB} MiB",
        f"{limits.MAX_ROWS:,}",
        f"{limits.MAX_NESTING} levels",
        f"{limits.MAX_PAGE_ROWS:,}",
        f"{limits.MAX_RESULT_BYTES // limits.MIB} MiB",
    ]


def test_the_page_gives_each_job_the_arguments_and_defaults_of_the_table():
    listed = dict(re.findall(r"^\| `(\w+)` \|(.*?)\|", section("Jobs"), re.MULTILINE))
    for function, job in JOBS.items():
        shown = dict(re.findall(r"`(\w+)=([^`]+)`", listed[function.removeprefix("diskgraph.")]))
        for name, _, default in job.arguments:
            if name in shown:
                assert json.loads(shown[name].replace("nil", "null")) == json.loads(
                    json.dumps(default)
                ), (function, name)
            else:  # those that stand for one another, such as `disks` and `ids`, have no default
                assert default in (REQUIRED, None), (function, name)
