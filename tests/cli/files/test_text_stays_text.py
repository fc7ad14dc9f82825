"""What users' files say is never run by a spreadsheet, a browser or a terminal."""

import json
import os
import pty
import subprocess
from contextlib import suppress
from xml.etree import ElementTree

import pytest

from tests.support.disks import scatter
from tests.support.files import csv_rows, read, run, table_of, write
from tests.support.workers import DISKGRAPH

FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "'=kept", "\uff1d1", '=HYPERLINK("x","y")']
CLEAR_SCREEN = "\x1b[2J"


def records(ids):
    rows = ({"id": id, "x": 9 * row, "y": -1.5, "r": 1, "=head": id} for row, id in enumerate(ids))
    return "".join(json.dumps(row) + "\n" for row in rows)


@pytest.mark.parametrize("command", ["label", "export"])
def test_formulas_are_guarded_in_csv_and_read_back_as_they_were(on_tenant, command):
    write(records(FORMULAS))
    on_tenant("load", "disks.csv")
    output = (run("label", "disks.csv") if command == "label" else on_tenant("export")).stdout
    rows = csv_rows(output)
    assert [row["id"] for row in rows] == [row["component"] for row in rows]
    assert [row["id"] for row in rows] == ["'" + each for each in FORMULAS]
    assert {row["y"] for row in rows} == {"-1.5"}
    assert "=head" not in rows[0]
    assert [disk[0] for disk in read(output)] == FORMULAS


def test_json_holds_text_unchanged():
    ids = [*FORMULAS, CLEAR_SCREEN, " padded ", "two\nlines"]
    lines = run("label", write(records(ids)), "--json").stdout.splitlines()
    assert [json.loads(line)["component"] for line in lines] == ids


def test_ids_and_titles_are_text_in_svg(on_tenant):
    ids = ["<script>x</script>", "$x^{$", "_hidden", "a&b]]>", "nul\x00"]
    on_tenant("load", write(records(ids)))
    on_tenant("plot", "-o", "out.svg", "--title", "<b>$1 & $2</b>")
    drawing = ElementTree.parse("out.svg")
    texts = {element.text for element in drawing.findall(".//{*}text")}
    assert texts >= {*ids[:-1], "nul\\x00", "<b>$1 & $2</b>"}
    assert drawing.findall(".//{*}script") == []


@pytest.mark.parametrize(
    "content",
    [f"x,y,r\n0,0,{CLEAR_SCREEN}\n", f"x,y,{CLEAR_SCREEN}\n0,0,1\n", f'{{"x":{CLEAR_SCREEN}}}\n'],
)
def test_messages_spell_out_control_characters(content):
    message = run("label", write(content, f"{CLEAR_SCREEN}.csv"), status=1).stderr
    assert "\x1b" not in message
    assert message.count("\\x1b[2J") >= 2


def test_a_terminal_gets_a_progress_bar_and_no_controls_or_markup_from_the_file():
    name = write(records([CLEAR_SCREEN, "\u202eevil"]), "[bold]:smile:[link=x].jsonl")
    screen, device = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    command = [*DISKGRAPH, "label", name]
    with subprocess.Popen(command, stdout=device, stderr=device, env=environment) as process:
        os.close(device)
        shown = b""
        with open(screen, "rb", buffering=0) as terminal, suppress(OSError):
            while more := terminal.read(4096):
                shown += more
    text = shown.decode()
    assert process.returncode == 0, text
    assert all(part in text for part in ("Reading", name, "\\x1b[2J", "\\u202eevil"))
    assert CLEAR_SCREEN not in text
    assert "\u202e" not in text


@pytest.mark.parametrize("command", ["label", "export"])
def test_a_closed_pipe_ends_quietly(tenant, url, command):
    disks = scatter(5000)
    tenant.insert_many(*disks)
    subject = [write(table_of(disks))] if command == "label" else [tenant.name, "--url", url]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*DISKGRAPH, command, *subject], text=True, **pipes) as process:
        assert process.stdout.readline().startswith("id,x,y,r,")
        process.stdout.close()
        complaints = [line for line in process.stderr if not line.startswith("disks.csv: ")]
    assert (process.returncode, complaints) == (0, [])
