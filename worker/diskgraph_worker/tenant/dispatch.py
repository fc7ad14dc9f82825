"""The fixed table of jobs, and the binding of a job's arguments to their names."""

import inspect
from typing import Any, NamedTuple

from diskgraph_protocol.errors import Code, error, invalid, short_repr
from diskgraph_protocol.jobs import Function
from diskgraph_worker.intake.decoding import Call
from diskgraph_worker.tenant.queries import QUERIES


class _Parameters(NamedTuple):
    """The arguments that a job takes, in order, and those that it must be given."""

    names: tuple[str, ...]
    required: tuple[str, ...] = ()


def _parameters_of(function: str) -> _Parameters:
    _, *rest = inspect.signature(QUERIES[function]).parameters.values()
    required = tuple(each.name for each in rest if each.default is each.empty)
    return _Parameters(tuple(each.name for each in rest), required)


_PARAMETERS: dict[str, _Parameters] = {
    Function.CREATE: _Parameters(("sphere", "gap", "crs")),
    Function.INSERT: _Parameters(("disks", "ids", "xs", "ys", "rs")),
    Function.PUT: _Parameters(("disks", "ids", "xs", "ys", "rs", "expires_in")),
    Function.REMOVE: _Parameters(("ids",), ("ids",)),
    **{function: _parameters_of(function) for function in QUERIES},
}


def bind(call: Call) -> dict[str, Any]:
    """The call's arguments by name."""
    if call.function not in _PARAMETERS:
        raise error(
            Code.UNKNOWN_FUNCTION,
            f"there is no job {short_repr(call.function)}; the jobs are {', '.join(_PARAMETERS)}",
        )
    names, required = _PARAMETERS[call.function]
    arguments = call.kwargs
    if call.args:
        if len(call.args) > len(names) or arguments.keys() & names[: len(call.args)]:
            raise invalid("args", _usage(call.function))
        arguments = dict(zip(names, call.args, strict=False)) | arguments
    for name in arguments:
        if name not in names:
            raise invalid("kwargs", f"{short_repr(name)} is unknown; {_usage(call.function)}")
    for name in required:
        if name not in arguments:
            raise invalid(name, f"is missing; {_usage(call.function)}")
    return arguments


def _usage(function: str) -> str:
    return f"{function} takes {', '.join(_PARAMETERS[function].names) or 'no arguments'}"
