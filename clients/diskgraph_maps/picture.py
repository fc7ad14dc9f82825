"""A picture of the disks, coloured by component."""

import math
import warnings
from typing import BinaryIO

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter

from diskgraph_maps import caps
from diskgraph_maps.raster import View, paint
from diskgraph_maps.scene import Scene
from diskgraph_tables.arrays import Floats
from diskgraph_tables.wording import counted, describe_surface, printable

# Beyond this many in view, disks are painted as pixels, in an SVG too.
MOST_SHAPES = 10_000

_LARGEST_COLOURS = ("#2563c9", "#e8590c", "#12a075", "#d6336c", "#7a4fd6", "#e0a800", "#0aa5c9")
_OTHER_COLOURS = ("#9dbcec", "#f6b58c", "#8fd3bc", "#eea3bd", "#c3b0ee", "#ecd587", "#9bdbe8")
_ALONE_COLOUR, _INK, _FAINT_INK = "#b9bec7", "#1f2933", "#6b7480"
_WIDTH_INCHES = 10
# Left, bottom, right and top of the frame around the map.
_MARGIN_INCHES = (0.95, 0.6, 2.15, 0.85)
_LONGEST_NAME = 20
_STYLE = {
    # Ids are text, whatever dollar signs they hold, and stay text in an SVG.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "diskgraph",
    "font.size": 9,
    "text.color": _INK,
    "axes.edgecolor": "#d5d9df",
    "axes.labelcolor": _FAINT_INK,
    "xtick.color": _FAINT_INK,
    "ytick.color": _FAINT_INK,
}


class _Longitudes(ScalarFormatter):
    """Tick labels for a map that may run across the antimeridian."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x if abs(x) <= 180 else (x + 180) % 360 - 180, pos)


def draw(
    scene: Scene, stream: BinaryIO, *, kind: str, title: str, width: int, bounds: View | None = None
) -> None:
    """Write a "png" or "svg" picture, `width` pixels wide."""
    disks, view = _arranged(scene, bounds)
    stretch = 1.0
    if scene.sphere is not None and view.east - view.west < 180:
        stretch = 1 / max(math.cos(math.radians(view.south + view.north) / 2), 0.05)
    view, map_inches = _framed(view, stretch)
    colours, legend = _colours(scene)
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, axes = _figure(scene, title, map_inches, legend, dpi=width / _WIDTH_INCHES)
        pixels = tuple(max(1, round(inches * figure.dpi)) for inches in map_inches)
        _draw_disks(axes, disks, colours, view, (pixels[1], pixels[0]), scene.sphere is not None)
        axes.set(xlim=(view.west, view.east), ylim=(view.south, view.north))
        figure.savefig(stream, format=kind, metadata={"Date": None} if kind == "svg" else None)


def _arranged(scene: Scene, bounds: View | None) -> tuple[Floats, View]:
    """Return the disks as rows of x, y and r in the map's units, and the part to show."""
    xs, ys, rs = scene.xs, scene.ys, scene.rs
    reach = rs
    if scene.sphere is not None:
        rs = np.degrees(np.minimum(rs / scene.sphere, math.pi))
        sine = np.sin(np.radians(rs)) / np.cos(np.radians(ys))
        reach = np.where(np.abs(ys) + rs < 90, np.degrees(np.arcsin(np.clip(sine, 0, 1))), 180)
        if bounds and bounds.east <= bounds.west:
            bounds = bounds._replace(east=bounds.east + 360)
        middle = (bounds.west + bounds.east) / 2 if bounds else _middle_longitude(xs)
        xs = xs - 360 * np.round((xs - middle) / 360)
    disks = np.column_stack([xs, ys, rs])
    if bounds or not len(disks):
        return disks, bounds or View(-1, -1, 1, 1)
    west, south = float((xs - reach).min()), float((ys - rs).min())
    east, north = float((xs + reach).max()), float((ys + rs).max())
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


def _colours(scene: Scene) -> tuple[Floats, list[tuple[str, str]]]:
    """Return each disk's colour, and the legend as pairs of colour and text."""
    sizes = scene.sizes
    others = to_rgba_array(_OTHER_COLOURS)[:, :3]
    palette = others[np.arange(len(sizes)) % len(others)]
    palette[sizes == 1] = to_rgba_array(_ALONE_COLOUR)[0, :3]
    legend = []
    for colour, number in zip(_LARGEST_COLOURS, np.argsort(-sizes, kind="stable"), strict=False):
        if sizes[number] > 1 or len(sizes) <= len(_LARGEST_COLOURS):
            palette[number] = to_rgba_array(colour)[0, :3]
            name = printable(scene.names[number])
            if len(name) > _LONGEST_NAME:
                name = f"{name[:8]}\u2026{name[9 - _LONGEST_NAME :]}"
            legend.append((colour, f"{name}\n{counted(int(sizes[number]), 'disk')}"))
    if len(sizes) > len(_LARGEST_COLOURS) and (alone := int(np.sum(sizes == 1))):
        legend.append((_ALONE_COLOUR, f"on their own\n{counted(alone, 'disk')}"))
    return palette[scene.components], legend


def _figure(
    scene: Scene,
    title: str,
    map_inches: tuple[float, float],
    legend: list[tuple[str, str]],
    *,
    dpi: float,
) -> tuple[Figure, Axes]:
    left, bottom, _, top = _MARGIN_INCHES
    height = max(map_inches[1], 0.42 * len(legend)) + bottom + top
    figure = Figure(figsize=(_WIDTH_INCHES, height), dpi=dpi)
    x, y = left / _WIDTH_INCHES, (height - top - map_inches[1]) / height
    axes = figure.add_axes((x, y, map_inches[0] / _WIDTH_INCHES, map_inches[1] / height))
    axes.tick_params(length=2)
    figure.text(x, 1 - 0.38 / height, printable(title), size=14, weight="bold")
    counts = f"{counted(len(scene.xs), 'disk')} in {counted(len(scene.names), 'component')}"
    gap = f", gap {scene.gap:g}" if scene.gap else ""
    subtitle = f"{counts} {describe_surface(scene.sphere)}{gap}"
    figure.text(x, 1 - 0.62 / height, subtitle, size=10, color=_FAINT_INK)
    if scene.sphere is not None:
        axes.set(xlabel="longitude", ylabel="latitude")
        axes.xaxis.set_major_formatter(_Longitudes(useOffset=False))
        axes.yaxis.set_major_formatter(ScalarFormatter(useOffset=False))
    axes.locator_params(nbins=6)
    if legend:
        marks = [Line2D([], [], ls="", marker="o", ms=9, color=colour) for colour, _ in legend]
        key = axes.legend(
            marks,
            ["-"] * len(legend),
            loc="upper left",
            bbox_to_anchor=(1.0, 1.0),
            frameon=False,
            labelspacing=0.9,
            handletextpad=0.3,
        )
        # Set afterwards, because matplotlib gives a meaning to a leading underscore.
        for text, (_, words) in zip(key.get_texts(), legend, strict=True):
            text.set_text(words)
    return figure, axes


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
        widths = 2 * disks[:, 2] / pixel / axes.figure.dpi
        circles = EllipseCollection(
            widths, widths, 0, units="inches", offsets=disks[:, :2], offset_transform=axes.transData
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
