"""A stage's table: a row for each of its stops, with any of x, y, z and an angle."""

import re

import numpy as np

from oatbench import checks, units
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.arrays import format_of, read_array, split_spec
from oatbench.files.positions import FILLERS, SPELLINGS, words_in
from oatbench.files.tables import NUMBER, Table, read_rows, read_table

ANGLES = {"angle", "theta", "phi", "rotation", "θ", "φ"}
ANGLE_UNITS = {"deg": "deg", "degree": "deg", "degrees": "deg", "rad": "rad", "radian": "rad", "radians": "rad"}
UNIT_SIZES = {word: units.LENGTH[unit] for word, unit in SPELLINGS.items()}
UNIT_SIZES |= {word: units.ANGLE[unit] for word, unit in ANGLE_UNITS.items()}
REMEDY = "name its columns in a header, as in x (mm), y (mm), z (mm) or angle (deg)"


def read_stage(spec: PathLike) -> tuple[Array, Array]:
    """The shifts (P, 3) and the angles (P,), in SI. A missing column is zero."""
    path, _ = split_spec(spec)
    if format_of(path):
        columns = _unnamed(np.atleast_2d(read_array(spec, "poses", 3 * checks.MAX_DETECTORS)), str(spec))
    else:
        columns = _in_table(read_rows(path) if len(read_table(path, 1).rows) > 3 else read_table(path, 1))
    count = len(next(iter(columns.values())))
    x, y, z, angles = (columns.get(name, np.zeros(count)) for name in ("x", "y", "z", "angle"))
    shifts = checks.finite(np.column_stack([x, y, z]), f"the poses in {path}", ["row", "column"])
    if np.abs(shifts).max() > 1:
        raise InputError(f"the poses in {path} reach {np.abs(shifts).max():.4g} m; if they are in mm, {REMEDY}")
    return shifts, angles


def _unnamed(values: Array, name: str) -> dict[str, Array]:
    if values.ndim != 2 or values.shape[1] != 3:
        raise InputError(
            f"{name} has shape {values.shape}, and not x, y and z for each pose; in a text table, {REMEDY}"
        )
    return dict(zip("xyz", values.astype(float).T, strict=True))


def _in_table(table: Table) -> dict[str, Array]:
    lines = list(table.preamble.values())
    place = next((index for index in reversed(range(len(lines))) if any(map(_names_an_axis, lines[index]))), None)
    if place is None:
        return _unnamed(table.numbers(table.without_remarks()), str(table.path))
    header, *below = lines[place:]
    for cells in below:
        if any(map(NUMBER.fullmatch, cells)):
            raise InputError(f"{table.path}: the row {', '.join(cells)[:60]} has a bad cell; mend or remove it")
    if table.width > len(header):
        raise InputError(
            f"{table.path} has more values than names in a row; name every column, and with decimal commas separate "
            "the columns by semicolons"
        )

    columns = {}
    for column, cell in enumerate(header):
        name = _name_of(cell)
        if name is None and _names_an_axis(cell):
            raise InputError(f"{table.path}: the column {cell!r} is unclear; {REMEDY}")
        if name in columns:
            raise InputError(f"{table.path} has two columns for {name}; keep one")
        if name:
            label = " ".join([cell, *(cells[column] for cells in below if column < len(cells))])
            columns[name] = _column(table, column, name, label)
    return columns


def _words(cell: str) -> set[str]:
    return set(words_in(re.sub("[°º]", " deg ", cell)))


def _names_an_axis(cell: str) -> bool:
    return bool(_words(cell) & {*"xyz", *ANGLES})


def _name_of(cell: str) -> str | None:
    rest = _words(cell) - FILLERS - UNIT_SIZES.keys() - {"stage", "in"}
    if rest and rest <= ANGLES:
        return "angle"
    return rest.pop() if len(rest) == 1 and rest <= set("xyz") else None


def _column(table: Table, column: int, name: str, label: str) -> Array:
    stated = _words(label) & UNIT_SIZES.keys()
    if len(stated) > 1 or not stated <= (ANGLE_UNITS if name == "angle" else SPELLINGS).keys():
        raise InputError(f"{table.path}: the column {label!r} is unclear; {REMEDY}")
    size = UNIT_SIZES[next(iter(stated))] if stated else 1.0
    if size == units.LENGTH["um"]:
        table.refuse_thousands(table.cells(column))
    values = table.numbers([column])[:, 0]
    if name == "angle" and not stated and np.abs(values).max() > 2 * np.pi + 1e-3:
        raise InputError(f"the angles in {table.path} pass a turn in radians; if they are degrees, write angle (deg)")
    return np.asarray(size * values)
