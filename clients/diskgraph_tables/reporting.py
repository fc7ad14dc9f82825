"""How reading and writing tell their caller what they assume, and how far they are."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from diskgraph_tables.errors import TableError
from diskgraph_tables.wording import option

COMPILING = "Compiling the engine. This happens only once."


class Reporter:
    """Takes notes, warnings and progress, and drops them. Subclasses show them to the user."""

    def note(self, text: str) -> None:
        """Take a remark on how the input was read."""

    def warn(self, text: str) -> None:
        """Take a reason why the result may not be what the user meant."""

    def compiling(self) -> None:
        """Take word that the engine must be compiled, which is a long wait."""
        self.note(COMPILING)

    def progress(
        self, title: str, total: int | None
    ) -> AbstractContextManager[Callable[[int], None]]:
        """Start a long task, and give the function to call with each amount of it that is done."""
        return nullcontext(lambda amount: None)


class StrictReporter(Reporter):
    """Passes notes and progress on, and makes an error of each warning."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter

    def note(self, text: str) -> None:
        self._reporter.note(text)

    def compiling(self) -> None:
        self._reporter.compiling()

    def warn(self, text: str) -> None:
        error = TableError(text)
        error.add_line(
            f"With {option('strict', True)}, a warning, a guess or a line left out is an error."
        )
        raise error

    def progress(
        self, title: str, total: int | None
    ) -> AbstractContextManager[Callable[[int], None]]:
        return self._reporter.progress(title, total)


SILENT = Reporter()
