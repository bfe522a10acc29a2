"""Typed numbers, each of which may instead name a number in a file, as FILE:KEY."""

import os
from pathlib import Path

from oatbench import units
from oatbench.errors import InputError


class StoredNumber(float):
    """A number that remembers its file, which no output may then replace."""

    path: Path


def quantity(text: str, known: units.Units, flag: str, folder: str = "") -> float:
    """In SI. A file's name is taken relative to `folder`."""
    if ":" not in text:
        return units.quantity(text, known, flag)
    # These need NumPy, which the command line's --help must not wait for.
    from oatbench import checks
    from oatbench.files.arrays import read_array, split_spec

    spec = os.path.join(folder, text)
    number = StoredNumber(checks.number(read_array(spec, "number", 1), text))
    number.path, _ = split_spec(spec)
    return number


def quantities(text: str, count: int | None, known: units.Units, flag: str, folder: str = "") -> tuple[float, ...]:
    """That many, or any number, separated by commas.

    Units go on all or none, since 1,2,3mm could mean two things. A zero needs none, nor does a number from a file.
    """
    parts = text.split(",")
    if count is not None and len(parts) != count:
        raise InputError(f"{flag} takes {count} values separated by commas, not {text!r}")
    values = tuple(quantity(part, known, flag, folder) for part in parts)
    typed = [part for part, value in zip(parts, values, strict=True) if value and ":" not in part]
    if len({units.has_unit(part) for part in typed}) > 1:
        raise InputError(f"{flag}: in {text!r} only some values have a unit; give one to each")
    return values
