"""The picture of the engine's benchmark."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from benchmarks.engine.tables import Costs

_COLOURS = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#777777"
_MARKERS = "osD^v"


def draw(panels: dict[str, Costs], path: Path) -> None:
    """Draw a panel for each table: a row for each workload, and a dot for each cost."""
    picture = Figure(figsize=(5.2 * len(panels), 4.6), layout="constrained")
    all_axes = picture.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, costs) in zip(all_axes, panels.items(), strict=True):
        series = dict.fromkeys(name for row in costs.values() for name in row)
        for name, colour, marker in zip(series, _COLOURS, _MARKERS, strict=False):
            medians = [
                row[name].summary.median if name in row else np.nan for row in costs.values()
            ]
            axes.plot(medians, range(len(costs)), marker, color=colour, label=name)
        axes.set(title=title, xscale="log", xlabel="µs per disk (less is better)")
        axes.set_yticks(range(len(costs)), list(costs))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.invert_yaxis()
        axes.grid(color="#e4e4e4")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=5, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    picture.savefig(path, dpi=110)
