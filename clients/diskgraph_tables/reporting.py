"""How reading and writing tell their caller what they assume, and how far they are."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext


class Reporter:
    """Takes notes, warnings and progress, and drops them. Subclasses show them to the user."""

    def note(self, text: str) -> None:
        """Take a remark on how the input was read."""

    def warn(self, text: str) -> None:
        """Take a reason why the result may not be what the user meant."""

    def progress(
        self, title: str, total: int | None
    ) -> AbstractContextManager[Callable[[int], None]]:
        """Start a long task, and give the function to call with each amount of it that is done."""
        return nullcontext(lambda amount: None)


SILENT = Reporter()
