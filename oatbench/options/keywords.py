"""Functions whose keywords are options of the table."""

import difflib
import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from oatbench.options.row import Option, rows_of
from oatbench.options.values import combine

Keywords = ParamSpec("Keywords")
Arguments = TypeVar("Arguments")
Result = TypeVar("Result")
PLACE = "OPTIONS"  # the line of a docstring that the options' explanations replace


def takes(
    arguments: Callable[Keywords, Arguments],
) -> Callable[[Callable[[Arguments], Result]], Callable[Keywords, Result]]:
    """Turns a function of one dataclass into a function of its fields, as `help()` and type checkers see it too.

    If a field is a scan that is open, the scanner file with which it was opened goes on holding.
    """
    group: Any = arguments
    signature = _signature(group)

    def decorate(function: Callable[[Arguments], Result]) -> Callable[Keywords, Result]:
        @functools.wraps(function, assigned=("__module__", "__name__", "__qualname__"))
        def call(*positional: Keywords.args, **keywords: Keywords.kwargs) -> Result:
            for name in keywords.keys() - signature.parameters.keys():
                hint = did_you_mean(name, list(signature.parameters))
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}{hint}")
            given = signature.bind(*positional, **keywords).arguments
            if "scan" in given and given.get("scanner") is None:
                given["scanner"] = getattr(given["scan"], "scanner", None)
            return function(combine(group, given))

        explanations = "\n".join(_explanation(name, row) for name, row in rows_of(group).items())
        call.__doc__ = (inspect.getdoc(function) or "").replace(PLACE, explanations)
        vars(call)["__signature__"] = signature.replace(return_annotation=function.__annotations__["return"])
        return call

    return decorate


def did_you_mean(name: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(name, known, 1)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def _signature(group: type) -> inspect.Signature:
    """Arguments that are no options come first, and then the options in the table's order."""
    parameters = inspect.signature(group).parameters
    rows = rows_of(group)
    others = [name for name in parameters if name not in rows and name != "from_scanner"]
    ordered = [parameters[name] for name in (*others, *rows)]
    return inspect.Signature(sorted(ordered, key=lambda parameter: parameter.kind))


def _explanation(name: str, row: Option) -> str:
    sentences = [re.sub(r"--([a-z0-9-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", row.help)]
    if row.kind.si_unit:
        sentences.append(f"In {row.kind.si_unit}.")
    if row.python:
        sentences.append(f"It may also be {row.python}.")
    if row.methods:
        sentences.append(f"For {', '.join(row.methods)}.")
    return textwrap.fill(f"{name}: {' '.join(sentences)}", 116, subsequent_indent="    ")
