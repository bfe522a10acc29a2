"""The reference page, from the docstrings. A parameter that takes numbers must have a unit, or the build fails."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import oatbench
from oatbench import autodiff
from oatbench.options.row import rows_of
from oatbench.options.table import Options
from oatbench.options.view import ViewOptions

INTRODUCTION = """\
# Functions and classes

This page is made from the docstrings, which `help()` shows too. [Python API](api.md) is the overview. A dash for
a unit marks a parameter that is no quantity, and 1 a pure number. "Signal" is whatever unit your signals have, and
"image" is [that of the image](conventions.md#images).
"""
OPTIONS = {"reconstruct": Options, "open_scan": Options, "plot": ViewOptions}
NO_QUANTITY = "–"
STATED = {"in metres": "m", "in seconds": "s", "the seconds": "s", "in Hz": "Hz", "in m/s": "m/s", "in radians": "rad"}
STATED |= {"in joules": "J"}
# Those of parameters whose own sentence names no unit, or several.
UNITS = {
    "signal": "signals data",
    "image": "image images start reference amplitudes",
    "1": "tolerance normals normal edges noise floor max_gain taps shares so2 gruneisen gains order stop",
    "m": "half_time positions",
    "dB": "db",
    "dB/mm": "depth_gain",
    "rad, 1": "response",
    "m²": "areas",
    "m/s": "speed_map",
    "m/s or s": "bounds",
    "dB/(cm MHz^Y), 1": "attenuation",
    "signal²/image², or 1": "mu",
    "signal²/image, or 1": "tv",
    "m, 1/(cm mol/L)": "spectra",
    "image or dB": "limits",
    NO_QUANTITY: "progress callback out",
}
UNIT_OF = {name: unit for unit, names in UNITS.items() for name in names.split()}
ARGUMENT = re.compile(r"^(\w+(?:, \w+)*): (\S.*(?:\n {4}.*)*)\n?", re.M)
EXAMPLE = re.compile(r"^>>> .*", re.M | re.S)


def unit_of(owner: str, parameter: inspect.Parameter, meaning: str) -> str:
    name = parameter.name
    if name in UNIT_OF:
        return UNIT_OF[name]
    row = rows_of(OPTIONS[owner]).get(name) if owner in OPTIONS else None
    if row and row.kind.si_unit:
        return row.kind.si_unit
    if row and row.kind.si_unit:
        return row.kind.si_unit
    if name in UNIT_OF:
        return UNIT_OF[name]
    stated = {unit for words, unit in STATED.items() if words in meaning}
    if len(stated) == 1:
        return stated.pop()
    annotation = str(parameter.annotation)
    if re.search(r"float|Array|ndarray|Point", annotation):
        raise SystemExit(f"{owner}({name}) has no unit; say it in the docstring, or add it to UNITS in reference.py")
    return "count or index" if re.search(r"\bint\b", annotation) else NO_QUANTITY


def as_markdown(text: str) -> str:
    """Backticks mean the same in both. Elsewhere, signs that Markdown would act on are plain text."""
    pieces = re.split(r"(``.+?``|`.+?`)", text)
    return "".join(piece if piece.startswith("`") else re.sub(r"([*_<>|\[\]])", r"\\\1", piece) for piece in pieces)


def parameter_table(owner: str, value: Any, meanings: dict[str, str]) -> Iterator[str]:
    parameters = [each for each in inspect.signature(value).parameters.values() if each.name != "self"]
    if parameters:
        yield from ("| Parameter | Default | Unit | Meaning |", "|---|---|---|---|")
    for parameter in parameters:
        meaning = " ".join(meanings[parameter.name].split())
        default = "" if parameter.default is parameter.empty else f"`{parameter.default!r}`"
        yield f"| `{parameter.name}` | {default} | {unit_of(owner, parameter, meaning)} | {as_markdown(meaning)} |"


def entry(name: str, value: Any, level: int) -> Iterator[str]:
    text = inspect.getdoc(value) or ""
    examples = EXAMPLE.findall(text)
    text = EXAMPLE.sub("", text)
    meanings = {each: meaning for names, meaning in ARGUMENT.findall(text) for each in names.split(", ")}
    yield from (f"{'#' * level} {name}", "", as_markdown(ARGUMENT.sub("", text)), "")
    is_made_by_users = callable(value) and value is not oatbench.Scan and not _is_error(value)
    if is_made_by_users:
        yield from parameter_table(name, value, meanings)
    yield from (f"\n```pycon\n{example}\n```" for example in examples)
    yield ""


def _is_error(value: Any) -> bool:
    return inspect.isclass(value) and issubclass(value, Exception)


def members(owner: type) -> Iterator[tuple[str, Any]]:
    """The public methods and properties that have a docstring."""
    for name, value in inspect.getmembers(owner):
        is_public = not name.startswith("_") or name == "__call__"
        is_code = inspect.isfunction(value) or inspect.ismethod(value) or inspect.isdatadescriptor(value)
        if is_public and is_code and value.__doc__:
            yield name, value


def reference_page() -> str:
    lines = [INTRODUCTION]
    for module, prefix in ((oatbench, ""), (autodiff, "autodiff.")):
        for name in sorted(module.__all__, key=str.lower):
            value = getattr(module, name)
            lines += entry(prefix + name, value, 2)
            for member, inner in members(value) if inspect.isclass(value) and not _is_error(value) else ():
                lines += entry(f"{name}.{member}", inner, 3)
    return "\n".join(lines)
