"""What every benchmark shares: medians with their spread, Markdown tables, and the machine."""

import contextlib
import os
import platform
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from importlib import metadata
from pathlib import Path
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")


class Summary(NamedTuple):
    """Repeated measurements. `spread` is half their range, as a share of the median."""

    median: float
    spread: float

    def scaled(self, factor: float) -> "Summary":
        return Summary(self.median * factor, self.spread)

    def __str__(self) -> str:
        return f"{figure(self.median)} ±{self.spread:.0%}"


def summarise(samples: Sequence[float]) -> Summary:
    median = statistics.median(samples)
    return Summary(median, (max(samples) - min(samples)) / (2 * median) if median else 0.0)


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def in_turn(repeats: int, *trials: Callable[[], Result]) -> list[tuple[Result, ...]]:
    """Return each trial's results. They alternate, so that a slow spell falls on all alike."""
    return list(zip(*([trial() for trial in trials] for _ in range(repeats)), strict=True))


def figure(value: float) -> str:
    """Write three significant digits, or all the whole ones."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is made. Floats go through `figure`."""
    print(f"\n### {title}\n")
    _print_row(header)
    print("|---" * len(header) + "|")
    for row in rows:
        _print_row(row)


def _print_row(cells: Sequence[object]) -> None:
    texts = (figure(cell) if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def machine(*packages: str) -> str:
    """Describe the hardware, and the versions of Python and of the given distributions."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = [f"Python {platform.python_version()}"]
    versions += [f"{name} {metadata.version(name)}" for name in packages]
    hardware = f"{_processor()}, {os.cpu_count()} cores, {memory:.0f} GiB"
    return f"{hardware}; {platform.system()}; {', '.join(versions)}"


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()
