"""The command-line options that say how files are read and written."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import click

from diskgraph_tables.errors import OptionError, TableError
from diskgraph_tables.options import SMALLEST_FACTOR, ReadOptions, as_length, as_sphere
from diskgraph_tables.surfaces import NAMED_SPHERES
from diskgraph_tables.write.target import STDOUT, TABLE_SUFFIXES, Target, choose_format


@contextmanager
def explaining_file_errors() -> Iterator[None]:
    """Turn what is wrong with a file, or with the options for it, into a message and a status."""
    try:
        yield
    except OptionError as error:
        raise click.UsageError(str(error)) from error
    except TableError as error:
        raise click.ClickException(str(error)) from error


class _Checked(click.types.FloatParamType):
    """A number that a function checks. `click.FloatRange` lets NaN through."""

    def __init__(self, check: Callable[[Any], float], metavar: str = "NUMBER") -> None:
        self._check, self._metavar = check, metavar

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self._metavar

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return self._check(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


SPHERE = _Checked(as_sphere, "|".join([*NAMED_SPHERES, "METRES"]))
LENGTH = _Checked(as_length)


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
    _column_option("--area", "Column of areas."),
    click.option("--fixed-radius", type=LENGTH, help="One radius for every row."),
    click.option(
        "--radius-scale",
        type=_Checked(functools.partial(as_length, least=SMALLEST_FACTOR)),
        help="Multiply every radius by this.",
    ),
    click.option(
        "--sphere",
        type=SPHERE,
        help="Read longitude, latitude and metres on this sphere; on the sky, angles.",
    ),
    click.option("--crs", metavar="CODE", help="Coordinate system of x and y, such as EPSG:32632."),
    click.option("--plane", is_flag=True, help="Take x and y as they are, in a plane."),
    click.option(
        "--gap", "given_gap", type=LENGTH, help="Disks this far apart still connect.  [default: 0]"
    ),
    _column_option("--by", "Treat the rows of each value in this column apart."),
    _column_option("--id", "Column of ids.  [default: 'id', or else FILE:ROW]"),
    click.option("--row-ids", is_flag=True, help="Name disks FILE:ROW, even with an id column."),
    click.option(
        "--id-prefix", default="", callback=_check_prefix, help="Put this before every id."
    ),
    click.option("--layer", metavar="NAME", help="Layer of a GeoPackage or zip, or key in JSON."),
    click.option("--sheet", metavar="NAME", help="Sheet of a workbook."),
    click.option(
        "--encoding", metavar="NAME", callback=_check_encoding, help="Text encoding, if misread."
    ),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="Decimal mark, where 1,234 or 1.234 is ambiguous.",
    ),
    click.option("--skip-bad-rows", is_flag=True, help="Count bad rows and go on."),
    click.option("--skip-null-island", is_flag=True, help="Leave out the rows at exactly 0, 0."),
)


def file_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the file options to a click command, which gets them as `options: ReadOptions`."""

    @functools.wraps(command)
    @explaining_file_errors()
    def with_options(*args: Any, **kwargs: Any) -> Any:
        options = ReadOptions(**{each.name: kwargs.pop(each.name) for each in fields(ReadOptions)})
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
