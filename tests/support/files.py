"""Small tools for the tests of files, which each run in an empty folder."""

import csv
import io
import json
from pathlib import Path

import pytest
from click.testing import CliRunner, Result

from diskgraph_cli.main import main
from diskgraph_cli.terminal import TerminalReporter
from diskgraph_tables.errors import TableError
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.read.formats import file_inputs
from diskgraph_tables.reader import DiskReader
from tests.support.disks import Disks
from tests.support.workers import ROOT

EARTH = 6_371_008.8
# The last disk joins the first two; c stays alone.
BRIDGED = "id,x,y,r\na,0,0,1\nb,4,0,1\nc,99,0,1\nd,2,0,1\n"
SHIPS = ROOT.parent / "shared" / "data" / "NYHarbor_2020_06_30_first_hour.csv"
needs_ships = pytest.mark.skipif(
    not SHIPS.exists(), reason=f"../shared/data/{SHIPS.name} is absent"
)
# Two rounds of fixes, which are seconds apart within each.
HERD = """ID,X,Y,datetime
A,500100,5200100,2020-02-03 06:00:12
B,500130,5200100,2020-02-03 06:00:47
C,500900,5200100,2020-02-03 06:01:03
A,500400,5200400,2020-02-03 08:00:31
B,500420,5200410,2020-02-03 08:00:09
C,500440,5200430,2020-02-03 08:01:15
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(content: str | bytes, name: str = "disks.csv") -> str:
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def read_files(*paths: str, **options) -> list[tuple]:
    settings = ReadOptions(**options)
    with DiskReader(file_inputs(paths, settings), settings, TerminalReporter()) as reader:
        return [
            disk for chunk in reader for disk in zip(*chunk.columns(0, len(chunk)), strict=True)
        ]


def read(content: str | bytes, **options) -> list[tuple]:
    """Return the disks of a file as (id, x, y, r)."""
    return read_files(write(content), **options)


def geometry(content: str | bytes, **options) -> list[tuple]:
    return [disk[1:] for disk in read(content, **options)]


def refusal(content: str | bytes, **options) -> str:
    with pytest.raises(TableError) as caught:
        read(content, **options)
    return str(caught.value)


def run(*arguments: object, stdin: str | bytes | None = None, status: int = 0) -> Result:
    result = CliRunner().invoke(main, list(map(str, arguments)), stdin, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def csv_rows(text: str) -> list[dict[str, str]]:
    return list(csv.DictReader(io.StringIO(text, newline="")))


def table_of(disks: Disks) -> str:
    return "id,x,y,r\n" + "".join(",".join(map(str, row)) + "\n" for row in disks.rows())


def counts(*arguments: object) -> tuple[str, str]:
    """Run `label`. Return "disks/components/largest", and what it said."""
    result = run("label", *arguments, "--summary")
    return "{disks}/{components}/{largest}".format(**json.loads(result.stdout)), result.stderr
