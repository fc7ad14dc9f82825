"""A picture of the disks, coloured by component."""

import math
import warnings
from typing import BinaryIO, NamedTuple

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter
from numpy.typing import NDArray

from diskgraph_maps import caps
from diskgraph_maps.bounds import half_sides, meets
from diskgraph_maps.marks import Marks, draw_marks, shortened
from diskgraph_maps.raster import View, paint
from diskgraph_maps.scene import Scene
from diskgraph_tables.arrays import Floats
from diskgraph_tables.surfaces import SKY
from diskgraph_tables.wording import counted, describe_surface, printable

# Beyond this many in view, disks are painted as pixels, in an SVG too.
MOST_SHAPES = 10_000

LARGEST_COLOURS = ("#2563c9", "#e8590c", "#12a075", "#d6336c", "#7a4fd6", "#e0a800", "#0aa5c9")
_OTHER_COLOURS = ("#9dbcec", "#f6b58c", "#8fd3bc", "#eea3bd", "#c3b0ee", "#ecd587", "#9bdbe8")
_ALONE_COLOUR, INK, _FAINT_INK = "#b9bec7", "#1f2933", "#6b7480"
_WIDTH_INCHES = 10
# Left, bottom, right and top of the frame around the map.
_MARGIN_INCHES = (0.95, 0.6, 2.15, 0.85)
# A user's figure is often saved at more dots an inch than it is shown with.
_PIXELS_PER_SCREEN_PIXEL = 2
_STYLE = {
    # Ids are text, whatever dollar signs they hold, and stay text in an SVG.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "diskgraph",
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": "#d5d9df",
    "axes.labelcolor": _FAINT_INK,
    "xtick.color": _FAINT_INK,
    "ytick.color": _FAINT_INK,
}


class _Longitudes(ScalarFormatter):
    """Tick labels for a map that may run across the antimeridian."""

    def __init__(self, least: float) -> None:
        super().__init__(useOffset=False)
        self._least = least

    def __call__(self, x: float, pos: int | None = None) -> str:
        past = x - self._least
        return super().__call__(x if 0 <= past <= 360 else past % 360 + self._least, pos)


class InView(NamedTuple):
    """How many disks, and disks of how many components, a picture shows."""

    disks: int
    components: int


class _Map:
    """A scene made ready to draw: its view, and what is in it with its colours and legend."""

    def __init__(self, scene: Scene, bounds: View | None, marks: Marks | None) -> None:
        self.scene, self.marks = scene, marks
        self.disks, self.view = _arranged(scene, bounds)
        shown = scene.components if bounds is None else scene.components[meets(scene, bounds)]
        counts = np.bincount(shown, minlength=len(scene.names))
        self.in_view = InView(len(shown), int(np.count_nonzero(counts)))
        self.colours, self.legend = _colours(scene, counts)
        # How much longer a unit of y is than one of x.
        self.stretch = 1.0
        if scene.sphere is not None and self.view.east - self.view.west < 180:
            middle = math.radians(self.view.south + self.view.north) / 2
            self.stretch = 1 / max(math.cos(middle), 0.05)

    def draw(self, axes: Axes, view: View, shape: tuple[int, int]) -> list[tuple[Artist, str]]:
        """Draw the map, and return the entries of its legend."""
        on_sphere = self.scene.sphere is not None
        _draw_disks(axes, self.disks, self.colours, view, shape, on_sphere)
        legend: list[tuple[Artist, str]] = [
            (Line2D([], [], ls="", marker="o", ms=9, color=colour), text)
            for colour, text in self.legend
        ]
        if self.marks:
            legend += draw_marks(axes, self.marks, self.disks[:, :2], view, on_sphere=on_sphere)
        axes.set(xlim=(view.west, view.east), ylim=(view.south, view.north))
        if on_sphere:
            on_sky = self.scene.sphere == SKY
            names = ("right ascension", "declination") if on_sky else ("longitude", "latitude")
            axes.set(xlabel=names[0], ylabel=names[1])
            axes.xaxis.set_major_formatter(_Longitudes(0 if on_sky else -180))
            axes.yaxis.set_major_formatter(ScalarFormatter(useOffset=False))
        axes.locator_params(nbins=6)
        return legend


def draw_on(
    axes: Axes, scene: Scene, bounds: View | None, *, legend: bool, marks: Marks | None = None
) -> InView:
    """Draw on a user's axes, in the user's style."""
    chart = _Map(scene, bounds, marks)
    view, (across, up) = _framed(chart.view, chart.stretch)
    scale = min(axes.bbox.width / across, axes.bbox.height / up) * _PIXELS_PER_SCREEN_PIXEL
    entries = chart.draw(axes, view, (max(1, round(up * scale)), max(1, round(across * scale))))
    axes.set_aspect(chart.stretch)
    if legend:
        _add_legend(axes, entries)
    return chart.in_view


def draw(
    scene: Scene,
    stream: BinaryIO,
    *,
    kind: str,
    title: str,
    width: int,
    bounds: View | None = None,
    marks: Marks | None = None,
) -> InView:
    """Write a "png" or "svg" picture, `width` pixels wide."""
    chart = _Map(scene, bounds, marks)
    view, map_inches = _framed(chart.view, chart.stretch)
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, axes = _figure(chart, title, map_inches, dpi=width / _WIDTH_INCHES)
        pixels = tuple(max(1, round(inches * figure.dpi)) for inches in map_inches)
        _add_legend(axes, chart.draw(axes, view, (pixels[1], pixels[0])))
        figure.savefig(stream, format=kind, metadata={"Date": None} if kind == "svg" else None)
    return chart.in_view


def _arranged(scene: Scene, bounds: View | None) -> tuple[Floats, View]:
    """Return the disks as rows of x, y and r in the map's units, and the part to show."""
    xs, ys, (reach, rs) = scene.xs, scene.ys, half_sides(scene)
    if scene.sphere is not None:
        middle = (bounds.west + bounds.east) / 2 if bounds else _middle_longitude(xs)
        xs = xs - 360 * np.round((xs - middle) / 360)
    disks = np.column_stack([xs, ys, rs])
    if bounds and (bounds.west < bounds.east or bounds.south < bounds.north):
        return disks, bounds
    if not bounds and not len(disks):
        return disks, View(-1, -1, 1, 1)
    west, south, east, north = bounds or map(
        float, ((xs - reach).min(), (ys - rs).min(), (xs + reach).max(), (ys + rs).max())
    )
    farthest = max(map(abs, (west, south, east, north)))
    side = max(east - west, north - south) or (1.0 if scene.sphere else farthest or 1.0)
    pad = max(0.02 * side, 1e-12 * farthest, 1e-280)
    view = View(west - pad, south - pad, east + pad, north + pad)
    if scene.sphere is not None:
        view = view._replace(south=max(view.south, -90), north=min(view.north, 90))
        view = view._replace(west=-180, east=180) if view.east - view.west > 300 else view
    return disks, view


def _middle_longitude(xs: Floats) -> float:
    """Return the longitude opposite the widest stretch without disks."""
    if not len(xs):
        return 0.0
    ordered = np.sort(xs % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = np.argmax(gaps)
    return float((ordered[widest] + gaps[widest] / 2) % 360 - 180) if gaps[widest] > 60 else 0.0


def _framed(view: View, stretch: float) -> tuple[View, tuple[float, float]]:
    """Return the view, widened if it is a sliver, and the map's size in inches."""
    across, up = view.east - view.west, (view.north - view.south) * stretch
    wider, taller = max(up / 3 - across, 0) / 2, max(across / 8 - up, 0) / 2 / stretch
    view = View(view.west - wider, view.south - taller, view.east + wider, view.north + taller)
    ratio = (up + 2 * taller * stretch) / (across + 2 * wider)
    width = min(_WIDTH_INCHES - _MARGIN_INCHES[0] - _MARGIN_INCHES[2], 9 / ratio)
    return view, (width, width * ratio)


def _colours(scene: Scene, counts: NDArray[np.intp]) -> tuple[Floats, list[tuple[str, str]]]:
    """Return each disk's colour, and the legend as pairs of colour and text.

    `counts` has each component's disks in view. The largest components keep their colours from
    one view to the next, and lend them to others where they are not listed.
    """
    sizes, most = scene.sizes, len(LARGEST_COLOURS)
    others = to_rgba_array(_OTHER_COLOURS)[:, :3]
    palette = others[np.arange(len(sizes)) % len(others)]
    palette[sizes == 1] = to_rgba_array(_ALONE_COLOUR)[0, :3]
    are_few = np.count_nonzero(counts) <= most
    eligible = np.flatnonzero((counts > 0) & ((sizes > 1) | are_few))
    listed = eligible[np.argsort(-counts[eligible], kind="stable")[:most]].tolist()
    own = dict(
        zip(np.argsort(-sizes, kind="stable")[:most].tolist(), LARGEST_COLOURS, strict=False)
    )
    spare = iter([c for c in LARGEST_COLOURS if c not in map(own.get, listed)])
    legend = []
    for number in listed:
        colour = own.get(number) or next(spare)
        palette[number] = to_rgba_array(colour)[0, :3]
        name = shortened(scene.names[number])
        legend.append((colour, f"{name}\n{part_of(int(counts[number]), int(sizes[number]))}"))
    if not are_few and (alone := int(counts[sizes == 1].sum())):
        legend.append((_ALONE_COLOUR, f"on their own\n{counted(alone, 'disk')}"))
    return palette[scene.components], legend


def part_of(shown: int, disks: int) -> str:
    """Return "12 disks", or "3 of 12 disks"."""
    return ("" if shown == disks else f"{shown:,} of ") + counted(disks, "disk")


def _figure(
    chart: _Map, title: str, map_inches: tuple[float, float], *, dpi: float
) -> tuple[Figure, Axes]:
    scene, legend, (disks, components) = chart.scene, chart.legend, chart.in_view
    left, bottom, _, top = _MARGIN_INCHES
    height = max(map_inches[1], 0.42 * (len(legend) + 2 * bool(chart.marks))) + bottom + top
    figure = Figure(figsize=(_WIDTH_INCHES, height), dpi=dpi)
    x, y = left / _WIDTH_INCHES, (height - top - map_inches[1]) / height
    axes = figure.add_axes((x, y, map_inches[0] / _WIDTH_INCHES, map_inches[1] / height))
    axes.tick_params(length=2)
    figure.text(x, 1 - 0.38 / height, printable(title), size=14, weight="bold")
    counts = f"{part_of(disks, len(scene.xs))} in {counted(components, 'component')}"
    gap = f", gap {scene.gap:g}" if scene.gap else ""
    subtitle = f"{counts} {describe_surface(scene.sphere)}{gap}"
    figure.text(x, 1 - 0.62 / height, subtitle, size=10, color=_FAINT_INK)
    return figure, axes


def _add_legend(axes: Axes, legend: list[tuple[Artist, str]]) -> None:
    if legend:
        key = axes.legend(
            [sample for sample, _ in legend],
            ["-"] * len(legend),
            loc="upper left",
            bbox_to_anchor=(1.0, 1.0),
            frameon=False,
            labelspacing=0.9,
            handletextpad=0.3,
        )
        # Set afterwards, because matplotlib gives a meaning to a leading underscore.
        for text, (_, words) in zip(key.get_texts(), legend, strict=True):
            text.set(text=words, parse_math=False)


def _draw_disks(
    axes: Axes, disks: Floats, colours: Floats, view: View, shape: tuple[int, int], on_sphere: bool
) -> None:
    xs, ys, rs = disks.T
    seen = (ys + rs >= view.south) & (ys - rs <= view.north)
    if on_sphere:
        reach = rs / np.cos(np.radians(np.minimum(np.abs(ys) + rs, 90)))
        seen &= np.abs(xs - (view.west + view.east) / 2) <= (view.east - view.west) / 2 + reach
    else:
        seen &= (xs + rs >= view.west) & (xs - rs <= view.east)
    disks, colours = disks[seen], colours[seen]
    # No disk is too small to see; the fewer they are, the larger the smallest is drawn.
    pixel = (view.north - view.south) / shape[0]
    least = pixel * np.clip(shape[1] / 8 / math.sqrt(len(disks) + 1), 0.45, shape[1] / 400)
    disks[:, 2] = np.maximum(disks[:, 2], least)
    if len(disks) > MOST_SHAPES or np.any(disks[:, 2] > 1e5 * pixel):
        image = paint(disks, colours, view, shape, on_sphere=on_sphere)
        extent = (view.west, view.east, view.south, view.north)
        axes.imshow(image, origin="lower", extent=extent, aspect="auto", interpolation="none")
        return
    order = np.argsort(-disks[:, 2], kind="stable")
    disks, colours = disks[order], colours[order]
    faces = np.column_stack([colours, np.full(len(disks), 0.6)])
    edges = np.column_stack([colours * 0.8, np.ones(len(disks))])
    if on_sphere:
        rings, owners = _cap_rings(disks, view)
        # A cap around a pole has a seam, which an edge would show.
        edges[np.abs(disks[:, 1]) + disks[:, 2] >= 90, 3] = 0
        axes.add_collection(PolyCollection(rings, fc=faces[owners], ec=edges[owners], lw=0.4))
    else:
        widths = 2 * disks[:, 2]
        circles = EllipseCollection(
            widths, widths, 0, units="xy", offsets=disks[:, :2], offset_transform=axes.transData
        )
        circles.set(facecolor=faces, edgecolor=edges, linewidth=0.4)
        axes.add_collection(circles, autolim=False)


def _cap_rings(disks: Floats, view: View) -> tuple[list[Floats], list[int]]:
    """Return a polygon for each appearance of a cap on the map, and the cap's index."""
    xs, ys, angles = disks[:, 0], disks[:, 1], np.radians(disks[:, 2])
    small = angles < 0.1 * np.cos(np.radians(ys))
    ellipses = iter(caps.elliptic_rings(xs[small], ys[small], angles[small]))
    rings, owners = [], []
    for row, is_small in enumerate(small):
        ring = next(ellipses) if is_small else caps.cap_ring(xs[row], ys[row], angles[row])
        west, east = ring[:, 0].min(), ring[:, 0].max()
        for turn in (-360, 0, 360):
            if west + turn < view.east and east + turn > view.west:
                rings.append(ring + np.array([turn, 0]))
                owners.append(row)
    return rings, owners
