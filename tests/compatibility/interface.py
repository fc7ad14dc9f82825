"""Lists the public interface: python -m tests.compatibility.interface > FILE

The list has one line for each name, member, parameter, command, flag, job name and error code.
A parameter's line holds its position and default, which programs may rely on too.
"""

import dataclasses
import inspect

import click

import diskgraph
import diskgraph.testing
import diskgraph_engine
from diskgraph_cli.main import main
from diskgraph_protocol.errors import Code
from diskgraph_protocol.jobs import Function

_PROTOCOLS = {"__len__", "__iter__", "__aiter__", "__enter__", "__aenter__", "__await__"}
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def _parameters(path, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters):
        yield f"{path} takes {parameter.name}"
        if parameter.kind in _POSITIONAL:
            yield f"{path} takes {parameter.name} at {position}"
        if isinstance(parameter.default, int | float | str | None):
            yield f"{path} defaults {parameter.name} to {parameter.default!r}"


def _members(path, kind, *, constructed):
    for base in kind.__mro__[1:]:
        if base.__module__ == "builtins" or base.__name__ in diskgraph.__all__:
            yield f"{path} is a {base.__name__}"
    if dataclasses.is_dataclass(kind):
        yield from (f"{path}.{field.name}" for field in dataclasses.fields(kind))
    if constructed and kind.__init__ is not ValueError.__init__:  # which has no signature
        yield from _parameters(path, kind)
    inherited = {*dir(tuple), *dir(OSError)} - _PROTOCOLS
    for name in dir(kind):
        if name in _PROTOCOLS or not (name.startswith("_") or name in inherited):
            yield f"{path}.{name}"
            member = getattr(kind, name)
            if callable(member) and name not in _PROTOCOLS:
                yield from _parameters(f"{path}.{name}", member)


def _package(package):
    # Programs get these from a client, and never call their constructors.
    handles = {"Tenant", "Batch", "Job", "AsyncTenant", "AsyncBatch", "AsyncJob"}
    for name in package.__all__:
        path, thing = f"{package.__name__}.{name}", getattr(package, name)
        yield path
        if inspect.isclass(thing):
            yield from _members(path, thing, constructed=name not in handles)
        elif callable(thing):
            yield from _parameters(path, thing)


def _commands():
    context = click.Context(main)
    for name in main.list_commands(context):
        yield f"command {name}"
        parameters = main.get_command(context, name).params
        arguments = [p for p in parameters if isinstance(p, click.Argument)]
        yield from (f"command {name} takes argument {place}" for place in range(len(arguments)))
        for option in (p for p in parameters if isinstance(p, click.Option)):
            yield from (f"command {name} {flag}" for flag in option.opts + option.secondary_opts)
            if option.envvar:
                yield f"command {name} reads {option.envvar}"


def public_interface():
    return {
        *_package(diskgraph),
        *_package(diskgraph.testing),
        *_package(diskgraph_engine),
        *_commands(),
        *(f"job {function}" for function in Function),
        *(f"error code {code}" for code in Code),
    }


if __name__ == "__main__":
    print(*sorted(public_interface()), sep="\n")
