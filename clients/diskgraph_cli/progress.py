"""Notes, warnings and progress bars on stderr."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from diskgraph_cli.terminal import note
from diskgraph_tables.reporting import Reporter
from diskgraph_tables.write.target import STDOUT, Target


class TerminalReporter(Reporter):
    """Prints notes and warnings, and shows progress bars if stderr is a terminal."""

    def __init__(self, *, bars: bool = True) -> None:
        self._bars = bars

    def note(self, text: str) -> None:
        note(text)

    def warn(self, text: str) -> None:
        note(f"Warning: {text}")

    @contextmanager
    def progress(self, title: str, total: int | None) -> Iterator[Callable[[int], None]]:
        if not self._bars or not sys.stderr.isatty():
            yield lambda amount: None
            return
        from rich.console import Console
        from rich.progress import Progress

        console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
        with Progress(console=console, transient=True, redirect_stdout=False) as progress:
            task = progress.add_task(title, total=total)
            yield lambda amount: progress.advance(task, amount)


def reporter_beside(target: Target) -> TerminalReporter:
    """Return the reporter for writing: rows in a pipe may end up on the same terminal as a bar."""
    return TerminalReporter(bars=target.path != STDOUT)
