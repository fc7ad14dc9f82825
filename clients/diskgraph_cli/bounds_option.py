"""--bounds, which takes four numbers as they are typed or as other commands print them."""

import re
from collections.abc import Callable
from typing import Any

import click

Bounds = tuple[float, ...]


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
