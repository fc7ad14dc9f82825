"""The command-line options that say how files are read."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import click

from diskgraph_engine.limits import LARGEST_VALUE, SPHERES


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """One field for each option of `file_options`."""

    id: str | None = None
    x: str | None = None
    y: str | None = None
    radius: str | None = None
    diameter: str | None = None
    fixed_radius: float | None = None
    radius_scale: float | None = None
    sphere: float | None = None
    given_gap: float | None = None
    row_ids: bool = False
    id_prefix: str = ""
    encoding: str | None = None
    decimal: str | None = None
    skip_bad_rows: bool = False

    @property
    def gap(self) -> float:
        return self.given_gap or 0.0


class _Length(click.types.FloatParamType):
    """A finite number that is not negative. `click.FloatRange` lets NaN through."""

    name = "number"

    def __init__(self, *, least: float) -> None:
        self._least = least
        self._expected = f"a number from {least:g} to {LARGEST_VALUE:g}"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not self._least <= number <= LARGEST_VALUE:
            self.fail(f"{value!r} is not {self._expected}", param, ctx)
        return number


class _Sphere(_Length):
    """A body's name or a radius, as metres."""

    name = "sphere"

    def __init__(self) -> None:
        super().__init__(least=1 / LARGEST_VALUE)
        self._expected = f"{', '.join(SPHERES)} or a radius in metres"

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "|".join([*SPHERES, "METRES"])

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        return super().convert(SPHERES.get(str(value).lower(), value), param, ctx)


SPHERE = _Sphere()
LENGTH = _Length(least=0)


def describe_surface(sphere: float | None) -> str:
    """Return "in the plane", "on Earth" and the like."""
    if sphere is None:
        return "in the plane"
    bodies = ("Earth", "the Moon", "Mars")
    names = dict(zip(SPHERES.values(), bodies, strict=True))
    return f"on {names.get(sphere, f'a sphere of radius {sphere:.12g} m')}"


def _check_encoding(ctx: click.Context, param: click.Parameter, name: str | None) -> str | None:
    try:
        "x".encode(name or "utf-8")
    except (LookupError, ValueError):
        raise click.BadParameter(f"{name!r} is not a text encoding (such as cp1252)") from None
    return name


def _check_prefix(ctx: click.Context, param: click.Parameter, prefix: str) -> str:
    try:
        prefix.encode()
    except UnicodeEncodeError:
        raise click.BadParameter(f"{prefix!r} is not valid Unicode") from None
    return prefix


def _column_option(flag: str, text: str) -> Callable[[Any], Any]:
    return click.option(flag, metavar="COLUMN", help=text)


_OPTIONS = (
    _column_option("--x", "Column of x or longitude: its name, or its number from 1."),
    _column_option("--y", "Column of y or latitude."),
    _column_option("--radius", "Column of radii."),
    _column_option("--diameter", "Column of diameters."),
    click.option("--fixed-radius", type=LENGTH, help="One radius for every row."),
    click.option(
        "--radius-scale",
        type=_Length(least=1 / LARGEST_VALUE),
        help="Multiply every radius by this.",
    ),
    click.option(
        "--sphere", type=SPHERE, help="Read longitude, latitude and metres on this sphere."
    ),
    click.option(
        "--gap", "given_gap", type=LENGTH, help="Disks this far apart still connect.  [default: 0]"
    ),
    _column_option("--id", "Column of ids.  [default: 'id', or else FILE:ROW]"),
    click.option("--row-ids", is_flag=True, help="Name disks FILE:ROW, even with an id column."),
    click.option(
        "--id-prefix", default="", callback=_check_prefix, help="Put this before every id."
    ),
    click.option(
        "--encoding", metavar="NAME", callback=_check_encoding, help="Text encoding, if misread."
    ),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="Decimal mark, where 1,234 or 1.234 is ambiguous.",
    ),
    click.option("--skip-bad-rows", is_flag=True, help="Count bad rows and go on."),
)


def file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the file options to a click command, which gets them as `options: ReadOptions`."""

    @functools.wraps(command)
    def with_options(*args: Any, **kwargs: Any) -> Any:
        options = ReadOptions(**{each.name: kwargs.pop(each.name) for each in fields(ReadOptions)})
        sizes = (options.radius, options.diameter, options.fixed_radius)
        if sum(size is not None for size in sizes) > 1:
            raise click.UsageError("give only one of --radius, --diameter and --fixed-radius")
        if options.row_ids and options.id is not None:
            raise click.UsageError("give only one of --id and --row-ids")
        return command(*args, options=options, **kwargs)

    decorated: Callable[..., Any] = with_options
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


files_argument = click.argument(
    "files",
    metavar="FILE...",
    nargs=-1,
    required=True,
    type=click.Path(exists=True, dir_okay=False, allow_dash=True),
)
