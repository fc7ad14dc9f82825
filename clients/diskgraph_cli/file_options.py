"""The command-line options that say how files are read and written."""

import functools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import click

from diskgraph_engine.limits import LARGEST_VALUE, SPHERES
from diskgraph_tables.errors import FileError, OptionError
from diskgraph_tables.options import ReadOptions
from diskgraph_tables.write.target import STDOUT, TABLE_SUFFIXES, Target, choose_format


@contextmanager
def explaining_file_errors() -> Iterator[None]:
    """Turn what is wrong with a file, or with the options for it, into a message and a status."""
    try:
        yield
    except OptionError as error:
        raise click.UsageError(str(error)) from error
    except FileError as error:
        raise click.ClickException(str(error)) from error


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
    @explaining_file_errors()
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
