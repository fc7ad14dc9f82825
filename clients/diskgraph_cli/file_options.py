"""The command-line options that say how files are read and written."""

import functools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import click

from diskgraph_cli.terminal import TerminalReporter
from diskgraph_tables.errors import OptionError, TableError
from diskgraph_tables.options import CHECKS, DATE_ORDERS, ReadOptions
from diskgraph_tables.surfaces import NAMED_SPHERES
from diskgraph_tables.write.target import STDOUT, TABLE_SUFFIXES, Target, choose_format

Bounds = tuple[float, ...]


@contextmanager
def explaining_file_errors() -> Iterator[None]:
    """Turn what is wrong with a file, or with the options for it, into a message and a status."""
    try:
        yield
    except OptionError as error:
        raise click.UsageError(str(error)) from error
    except TableError as error:
        raise click.ClickException(str(error)) from error


class Checked(click.ParamType):  # type: ignore[type-arg]
    """An option's value, checked as its keyword's is in Python."""

    def __init__(self, keyword: str, metavar: str = "NUMBER") -> None:
        self._check, self.name = CHECKS[keyword], metavar

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._check(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


SPHERE = Checked("sphere", "|".join([*NAMED_SPHERES, "METRES"]))
LENGTH = Checked("gap")


def _column_option(flag: str, text: str) -> Callable[[Any], Any]:
    return click.option(flag, metavar="COLUMN", help=text)


_OPTIONS = (
    _column_option("--x", "Column of x or longitude: its name, or its number from 1."),
    _column_option("--y", "Column of y or latitude."),
    _column_option("--z", "Column of third coordinates, which makes the disks balls."),
    _column_option("--radius", "Column of radii."),
    _column_option("--diameter", "Column of diameters."),
    _column_option("--area", "Column of areas."),
    click.option("--fixed-radius", type=LENGTH, help="One radius for every row."),
    click.option(
        "--radius-scale", type=Checked("radius_scale"), help="Multiply every radius by this."
    ),
    click.option(
        "--coordinate-scale",
        type=Checked("coordinate_scale"),
        help="Multiply every coordinate by this.",
    ),
    click.option(
        "--sphere",
        type=SPHERE,
        help="Read longitude, latitude and metres on this sphere; on the sky, angles.",
    ),
    click.option("--crs", metavar="CODE", help="Coordinate system of x and y, such as EPSG:32632."),
    click.option(
        "--plane", is_flag=True, help="Take x and y as they are, in a plane; a dump flat."
    ),
    click.option(
        "--box",
        type=Checked("box", "LX LY [LZ]"),
        help="Wrap each axis round after this length, or not if it is 'none'.",
    ),
    click.option(
        "--gap", "given_gap", type=LENGTH, help="Disks this far apart still connect.  [default: 0]"
    ),
    click.option(
        "--by",
        metavar="COLUMN",
        multiple=True,
        help="Treat the rows of each value in this column apart. Repeat it for several.",
    ),
    _column_option("--time", "Column of times: dates, or numbers such as frames."),
    click.option(
        "--every",
        type=Checked("every", "DURATION"),
        help="Round times to multiples of this, such as 5min.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(DATE_ORDERS),
        help="Order of day, month and year, where 03/04/2024 is ambiguous.",
    ),
    _column_option("--id", "Column of ids.  [default: 'id', or else FILE:ROW]"),
    click.option("--row-ids", is_flag=True, help="Name disks FILE:ROW, even with an id column."),
    click.option(
        "--id-prefix",
        default="",
        type=Checked("id_prefix", "TEXT"),
        help="Put this before every id.",
    ),
    click.option("--layer", metavar="NAME", help="Layer of a GIS file or zip, or key in JSON."),
    click.option("--sheet", metavar="NAME", help="Sheet of a workbook."),
    click.option("--encoding", type=Checked("encoding", "NAME"), help="Text encoding, if misread."),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="Decimal mark, where 1,234 or 1.234 is ambiguous.",
    ),
    click.option("--skip-bad-rows", is_flag=True, help="Count bad rows and go on."),
    click.option("--skip-null-island", is_flag=True, help="Leave out the rows at exactly 0, 0."),
    click.option("--strict", is_flag=True, help="Stop at any guess, warning or line left out."),
)


def with_box_joined(arguments: list[str]) -> list[str]:
    """Make one argument of the two or three lengths after --box, which click cannot count."""
    joined: list[str] = []
    for argument in arguments:
        is_length = re.fullmatch(r"(?i)(?:-?[\d.][\d.e+-]*|none),?", argument)
        if is_length and joined and joined[-1].startswith("--box="):
            joined[-1] += f" {argument}"
        elif joined[-1:] == ["--box"]:
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the file options to a click command, which gets them as `options: ReadOptions`."""

    @functools.wraps(command)
    @explaining_file_errors()
    def with_options(*args: Any, **kwargs: Any) -> Any:
        names = [each.name for each in fields(ReadOptions) if each.name in kwargs]
        options = ReadOptions(**{name: kwargs.pop(name) for name in names})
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
    type=click.Path(exists=True, allow_dash=True),
)


def table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the output options to a click command, which gets them as `target: Target`."""

    @click.option(
        "-o",
        "--output",
        type=click.Path(dir_okay=False, allow_dash=True, readable=False, writable=True),
        default=STDOUT,
        help="Write to this file, gzipped if it ends in .gz.  [default: standard output]",
    )
    @click.option(
        "--format",
        "given_format",
        type=click.Choice(list(dict.fromkeys(TABLE_SUFFIXES.values())), case_sensitive=False),
        help="[default: from the output's name, or csv]",
    )
    @click.option("--json", "as_json", is_flag=True, help="The same as --format jsonl.")
    @functools.wraps(command)
    @explaining_file_errors()
    def with_target(
        *args: Any, output: str, given_format: str | None, as_json: bool, **kwargs: Any
    ) -> Any:
        given = given_format or ("jsonl" if as_json else None)
        target = Target(output, choose_format(output, given, TABLE_SUFFIXES))
        return command(*args, target=target, **kwargs)

    return with_target


def reporter_beside(target: Target) -> TerminalReporter:
    """Return the reporter for writing: rows in a pipe may end up on the same terminal as a bar."""
    return TerminalReporter(bars=target.path != STDOUT)


def _words(text: str) -> list[str]:
    return re.findall(r"[^\s,;()\[\]]+", text)


class CommandWithBounds(click.Command):
    """A command whose --bounds may be one argument or several, with commas or without."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        joined: list[str] = []
        is_open = False
        for argument in args:
            if is_open and not re.match(r"--|-[a-z]$", argument):
                joined[-1] += f" {argument}"
            else:
                joined.append("--bounds=" if argument == "--bounds" else argument)
            name, _, numbers = joined[-1].partition("=")
            is_open = name == "--bounds" and len(_words(numbers)) < 4
        return super().parse_args(ctx, joined)


def _four_numbers(ctx: click.Context, param: click.Parameter, text: str | None) -> Bounds | None:
    if text is None:
        return None
    try:
        west, south, east, north = map(float, _words(text))
    except ValueError:
        raise click.BadParameter("give four numbers: west, south, east and north") from None
    return west, south, east, north


def bounds_option(text: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add --bounds to a `CommandWithBounds`."""
    return click.option(
        "--bounds", metavar="WEST SOUTH EAST NORTH", callback=_four_numbers, help=text
    )
