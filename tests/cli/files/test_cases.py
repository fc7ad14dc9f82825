"""Files that are easy to misread, through `label` and through `load`."""

import csv
import json
from pathlib import Path

import pytest

from tests.support.cli import run

CASES = Path(__file__).parent / "cases"
ROWS = list(csv.reader((CASES / "cases.tsv").read_text().splitlines()[1:], delimiter="\t"))


@pytest.mark.parametrize("command", ["label", "load"])
@pytest.mark.parametrize(("file", "flags", "right"), ROWS, ids=[f"{a} {b}" for a, b, _ in ROWS])
def test_a_case_is_read_rightly_or_explained(tenant, url, command, file, flags, right):
    rest = ["--summary"] if command == "label" else ["--json", "--url", url]
    subject = [] if command == "label" else [tenant.name]
    result = run(command, *subject, CASES / file, *flags.split(), *rest, status=None)
    wanted = right.split(" or ")[0]
    if wanted.startswith("says "):
        alarms = [line for line in result.stderr.splitlines() if line.startswith(("Warn", "Error"))]
        assert wanted.removeprefix("says ") in "\n".join(alarms)
    else:
        assert result.exit_code == 0, result.stderr
        counts = json.loads(result.stdout)
        assert "{disks}/{components}/{largest}".format(**counts) == wanted
