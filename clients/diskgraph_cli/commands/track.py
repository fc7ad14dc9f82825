"""`diskgraph track`: the groups in files of timed fixes, as a table or on the live map."""

from __future__ import annotations

import tempfile
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from diskgraph import Client, Tenant
from diskgraph_cli.commands.view import browser_options, require_web_server, showing
from diskgraph_cli.file_options import (
    Checked,
    file_options,
    files_argument,
    reporter_beside,
    table_options,
)
from diskgraph_cli.terminal import TerminalReporter, note
from diskgraph_protocol.limits import MAX_ROWS
from diskgraph_tables.options import ANY_TIME, ReadOptions
from diskgraph_tables.write.target import STDOUT, Target
from diskgraph_worker.embedded.programs import require_a_program

if TYPE_CHECKING:
    from diskgraph_tables.tracks.recording import Recording

_PLAYING_SECONDS = 60
_SECONDS_TO_OPEN = 2
_NEEDS = {"meetings": ("min_size", "min_duration"), "view": ("speed", "port", "no_open")}


def _finding_the_time(command: click.Command) -> click.Command:
    next(each for each in command.params if each.name == "time").default = ANY_TIME
    return command


@_finding_the_time
@click.command()
@files_argument
@file_options
@click.option(
    "--silence",
    type=Checked("silence", "DURATION"),
    default="0",
    show_default=True,
    help="Keep a disk this long after its last tick; inf keeps it for ever.",
)
@click.option("--meetings", is_flag=True, help="Write the meetings instead of the stays.")
@click.option(
    "--min-size",
    type=click.IntRange(min=1),
    default=2,
    show_default=True,
    help="With --meetings: the fewest disks that make one.",
)
@click.option(
    "--min-duration",
    type=Checked("min_duration", "DURATION"),
    default="0",
    help="With --meetings: leave out shorter ones.",
)
@table_options
@click.option("--view", is_flag=True, help="Play the recording on a live map instead.")
@click.option(
    "--speed",
    type=Checked("radius_scale"),
    help="With --view: the seconds, or frames, played in a second.  [default: all in a minute]",
)
@browser_options
def track(
    files: tuple[str, ...],
    options: ReadOptions,
    target: Target,
    silence: str,
    meetings: bool,
    view: bool,
    **rest: Any,
) -> None:
    """Follow the groups in files of timed fixes, with no server.

    Writes a row for each stay, an unbroken time of one id in one group: id, group, start and end.
    A meeting is an unbroken time in which a group was large enough: group, start, end, size and
    ids. The time is the column that is named like one, unless --time names it.
    """
    from diskgraph_tables.identities import FileIdentities, cut_into_lists, plain_table
    from diskgraph_tables.read.formats import file_inputs
    from diskgraph_tables.reader import DiskReader
    from diskgraph_tables.tracks.history import History
    from diskgraph_tables.tracks.recording import Recording
    from diskgraph_tables.write.formats import write_table

    _check_options(click.get_current_context(), options, target)
    target.refuse_inputs(files)
    options = replace(options, follows_ids=True)
    reader = DiskReader(file_inputs(files, options), options, TerminalReporter())
    if view:
        require_web_server()
        require_a_program()
        _show(Recording(reader, silence), rest["speed"], rest["port"], not rest["no_open"])
        return
    with target.open() as stream:
        identities = FileIdentities(options.id_prefix)
        recording = Recording(reader, silence, identities.add)
        history, owners = History(recording, coarsest=True), identities.at(recording.first_fixes)
        if meetings:
            least = rest["min_size"], rest["min_duration"]
            columns = history.meeting_columns(owners, cut_into_lists, *least)
        else:
            columns = history.stay_columns(owners)
        write_table(stream, target, plain_table(columns), reporter_beside(target))
    note(history.report())


def _check_options(ctx: click.Context, options: ReadOptions, target: Target) -> None:
    for switch, names in _NEEDS.items():
        for name in () if ctx.params[switch] else names:
            if ctx.get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE:
                raise click.UsageError(f"--{name.replace('_', '-')} needs --{switch}")
    if ctx.params["view"] and (options.by or ctx.params["meetings"] or target.path != STDOUT):
        raise click.UsageError("--view plays one recording, so it takes no --by, --meetings or -o")
    if target.format not in (None, "csv", "tsv", "jsonl", "parquet"):
        raise click.UsageError("tracks have no geometry: write them as csv, tsv, jsonl or parquet")


def _show(recording: Recording, speed: float | None, port: int | None, opens_browser: bool) -> None:
    from diskgraph_web.map.server import serving_map
    from diskgraph_worker.embedded.local_worker import worker_process
    from diskgraph_worker.embedded.server import embedded_server

    if not recording.subsets:
        raise click.ClickException("there are no fixes to play")
    with ExitStack() as running:
        folder = running.enter_context(tempfile.TemporaryDirectory(prefix="diskgraph-"))
        url = running.enter_context(embedded_server(Path(folder)))
        tenant = running.enter_context(Client(url)).tenant("recording")
        running.enter_context(worker_process(url))
        surface = recording.reader.surface
        tenant.create(
            surface.sphere, recording.reader.options.gap, crs=surface.plane_crs, changes=True
        )
        _send(recording, tenant, 0)
        address = running.enter_context(serving_map([url], tenant.name, port=port))
        with showing(address, "the recording", opens_browser=opens_browser) as is_stopped:
            if not is_stopped.wait(_SECONDS_TO_OPEN if opens_browser else 0):
                _play(recording, tenant, speed, is_stopped)
            is_stopped.wait()


def _play(
    recording: Recording, tenant: Tenant, speed: float | None, is_stopped: threading.Event
) -> None:
    seconds = recording.clock.seconds(recording.subsets[0].times)
    seconds -= seconds[0]
    speed = speed or float(seconds[-1]) / _PLAYING_SECONDS or 1.0
    note(f"Playing at --speed {speed:.4g}, which takes {seconds[-1] / speed:,.0f} s.")
    began = time.monotonic()
    with recording.reader.reporter.progress("Playing", len(seconds) - 1) as advance:
        for number in range(1, len(seconds)):
            wait = began + float(seconds[number]) / speed - time.monotonic()
            if is_stopped.wait(min(max(wait, 0), threading.TIMEOUT_MAX)):
                return
            _send(recording, tenant, number)
            advance(1)
    note("The recording has ended. The map shows its last tick.")


def _send(recording: Recording, tenant: Tenant, number: int) -> None:
    steps = recording.subsets[0]
    disks, (xs, ys, rs), _, removed = steps.at(number)
    ids, gone = (recording.id_texts.take(steps.ids[each]).to_pylist() for each in (disks, removed))
    if len(ids) + len(gone) > MAX_ROWS:
        tenant.remove_many(gone)
        tenant.put_many(ids, xs, ys, rs)
    elif ids or gone:
        tenant.step(ids, xs, ys, rs, remove=gone)
