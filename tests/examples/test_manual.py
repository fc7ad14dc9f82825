"""The manual's code runs, its links lead somewhere, and it leaves no option out."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from diskgraph_cli.commands.serving import worker
from diskgraph_cli.main import main
from tests.support.cli import run
from tests.support.workers import ROOT, ThreadWorker

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pytest.fixture
def as_a_reader(server, own, monkeypatch, tmp_path):
    own(ThreadWorker(server.url))
    monkeypatch.setenv("DISKGRAPH_URL", server.url)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)


@pages_with("python")
@pytest.mark.filterwarnings("ignore:Unknown pytest.mark.asyncio")  # its plugin is off in this run
def test_python_examples_run_in_order_and_again(page, as_a_reader, capsys):
    printed = []
    for _ in range(2):
        code = compile("\n".join(blocks(page, "python")), page.name, "exec")
        exec(code, {"__name__": "__main__"})
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]


@pages_with("console")
def test_console_examples_print_what_they_show_twice(page, as_a_reader):
    for step in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.M)[1:] * 2:
        command, _, shown = step.partition("\n")
        assert output_of(command) == shown


def output_of(command):
    """A plain `diskgraph` command is run in this process, which is much quicker."""
    program, *arguments = shlex.split(command)
    if program == "diskgraph" and not re.search(r"[|&;<>$*#]", command):
        return run(*arguments).stdout
    return subprocess.check_output(command, shell=True, text=True)


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", PAGES[0].read_text("utf-8"), re.M)
    assert sorted(listed) == [page.name for page in PAGES[1:]]


@pytest.mark.parametrize(
    "page",
    [*PAGES, ROOT / "CHANGELOG.md", ROOT / "examples" / "README.md"],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_command_and_worker_option_is_in_the_manual():
    cli, operations = ((ROOT / "docs" / name).read_text() for name in ("cli.md", "operations.md"))
    assert [name for name in main.list_commands(None) if f"`{name}" not in cli] == []
    assert [each.opts for each in worker.params if f"`{each.opts[0]}" not in operations] == []


def test_every_option_is_in_the_manual():
    shown = set(re.findall(r"--?[a-z-]+", "".join(page.read_text("utf-8") for page in PAGES)))
    for name in main.list_commands(None):
        options = [p for p in main.get_command(None, name).params if p.opts[0].startswith("-")]
        assert [p.opts for p in options if not shown & {*p.opts, *p.secondary_opts}] == [], name


def test_each_command_has_a_help_text_of_its_own():
    texts = [main.get_command(None, name).help for name in main.list_commands(None)]
    assert all(texts) and len(set(texts)) == len(texts)


def test_the_command_line_page_knows_which_commands_take_which_options():
    page = " ".join((ROOT / "docs" / "cli.md").read_text().split())
    commands = {name: main.get_command(None, name) for name in main.list_commands(None)}
    flags = {
        name: {flag for p in each.params for flag in p.opts} for name, each in commands.items()
    }
    takers, refusers = re.search(
        r"For programs, (.*?) take `--json`.*?\. (.*?) do not", page
    ).groups()
    assert all("--json" in flags[name] for name in re.findall(r"`(\w+)`", takers))
    assert not any("--json" in flags[name] for name in re.findall(r"`(\w+)`", refusers))
    for name, text in re.findall(r"\| `([a-z-]+)[^|]*\| ([^|]*)\|", page):
        if name in flags:
            assert set(re.findall(r"`(--[a-z-]+)", text)) <= flags[name], name
    variables = {p.envvar for name in ("stats", "events") for p in commands[name].params}
    assert [name for name in variables - {None} if f"`{name}`" not in page] == []
