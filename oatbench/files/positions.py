"""Detector positions from an array or a text table."""

import logging
import re
from pathlib import Path

import numpy as np

from oatbench import checks
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.arrays import format_of, open_container, read_array, split_spec
from oatbench.files.tables import NUMBER, Table, read_rows
from oatbench.geometry import Detectors
from oatbench.units import LENGTH

log = logging.getLogger("oatbench")
PREFIXES = {"": "m", "centi": "cm", "milli": "mm", "micro": "um"}
SPELLINGS = {f"{p}met{end}": unit for p, unit in PREFIXES.items() for end in ("re", "res", "er", "ers")}
SPELLINGS |= {unit: unit for unit in LENGTH} | {"micron": "um", "microns": "um"}
FILLERS = {"pos", "position", "coord", "coordinate", "detector", "det", "element", "sensor", "center", "centre", "axis"}
NUMBERINGS = {"id", "index", "idx", "i", "no", "nr", "number", "channel", "ch", "detector", "element", "sensor"}


def read_positions(spec: PathLike, unit: str | None = None) -> tuple[Detectors, str]:
    """The detectors, and which of x, y and z the file gives. The unit is `unit`, or else the header's, or metres."""
    path, key = split_spec(spec)
    unit = unit and checks.choice(_unit(unit) or unit, "unit", list(LENGTH))
    normals = None
    if format_of(path):
        points, axes = _arrange(read_array(spec, "positions", 3 * checks.MAX_DETECTORS), spec)
    elif key:
        raise InputError(f"{path} is a text table and has no array {key!r}; name the file alone")
    else:
        points, normals, unit, axes = _from_table(read_rows(path), unit)
    points = checks.finite(points, f"the positions in {path}", ["row", "column"]).astype(float) * LENGTH[unit or "m"]
    if unit is None and np.abs(points).max() > 1:
        raise InputError(
            f"the positions in {path} reach {np.abs(points).max():.4g} m; if they are in mm, "
            "give --positions-unit mm (or m, cm, um)"
        )
    if len(axes) < 3:
        log.warning(
            "%s gives %s only; taking the other %s as 0",
            spec,
            " and ".join(axes),
            "coordinate" if len(axes) == 2 else "coordinates",
        )
    return Detectors(points, normals), axes


def lattice_of(spec: PathLike) -> tuple[int, int] | None:
    """The two axes of positions that are stored as a raster, or as [pose, element, axis]."""
    path, key = split_spec(spec)
    if not format_of(path):
        return None
    with open_container(path) as container:
        shape = [length for length in container.choose(key, "positions").shape if length > 1]
    return (shape[0], shape[1]) if len(shape) == 3 else None


def _arrange(array: Array, spec: PathLike) -> tuple[Array, str]:
    points = np.atleast_2d(np.squeeze(array))
    if points.ndim == 3 and points.shape[2] in (2, 3):  # a raster
        points = points.reshape(-1, points.shape[2])
    if points.ndim != 2 or not {1, 2, 3} & set(points.shape) or points.size < 2:
        raise InputError(f"{spec} has shape {array.shape}; positions must be (Q, 3), (3, Q), (Q, 2) or one column of x")
    if points.shape[1] not in (2, 3):
        points = points.T
    elif len(points) in (2, 3):
        log.warning("%s has shape %s, which reads both ways; taking each row as one detector", spec, points.shape)
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), "xyz"[: points.shape[1]]


def words_in(cell: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[XYZ]\b)", " ", re.sub("[µμ]", "u", cell, flags=re.IGNORECASE))
    return re.findall(r"[^\W\d_]+", spaced.lower())


def _unit(cell: str) -> str | None:
    words = words_in(cell)
    return SPELLINGS.get(words[0]) if len(words) == 1 else None


def _read_header(path: Path, cells: list[str]) -> tuple[dict[str, int], dict[str, str]]:
    """The column of each of x, y, z, nx, ny, nz and "id" that a line names, and the coordinates' units."""
    columns: dict[str, int] = {}
    units: dict[str, str] = {}
    strange: list[str] = []
    for column, cell in enumerate(cells):
        words = words_in(cell)
        rest = [word for word in words if word not in FILLERS and word not in SPELLINGS]
        if len(rest) == 2 and "in" in rest and any(word in SPELLINGS for word in words):
            rest.remove("in")
        axes = [word for word in rest if word in ("x", "y", "z")]
        if rest in (["nx"], ["ny"], ["nz"]) or (len(axes) == 1 and set(rest) - set(axes) in ({"n"}, {"normal"})):
            name = "n" + (axes or rest)[0][-1]
        elif len(axes) == len(rest) == 1:
            name = axes[0]
            for word in set(words) & set(SPELLINGS):
                units[name] = SPELLINGS[word]
        else:
            if axes:
                strange.append(cell)
            if words and set(words) <= NUMBERINGS:
                columns.setdefault("id", column)
            continue
        if name in columns:
            raise InputError(f"{path} has two columns for {name}; keep one")
        columns[name] = column
    if strange and len(cells) > 1 and not set("xyz") <= set(columns):
        raise InputError(f"{path}: the column {strange[0]!r} is unclear; name columns like 'x [mm]' (m, cm, mm or um)")
    return columns, units


def _from_table(table: Table, unit: str | None) -> tuple[Array, Array | None, str | None, str]:
    above = list(table.preamble.values())
    units_row = []
    if above and all(_unit(cell) or not words_in(cell) for cell in above[-1]) and any(map(_unit, above[-1])):
        units_row = above[-1]
        above = above[:-1]
    for place, header in reversed(list(enumerate(above))):
        columns, units = _read_header(table.path, header)
        named = len(set(columns) & set("xyz"))
        if named >= 2 or (named == 1 and len(columns) == len(list(filter(None, header))) >= table.width):
            for line, cells in list(table.preamble.items())[place + 1 : len(above)]:
                if len(cells) > 1 and re.search(r"[^\W_]", "".join(cells)):
                    raise InputError(f"{table.path}, line {line}: expected plain numbers; mend or remove that line")
            _check_rows(table, len(header), columns)
            break
    else:
        columns = _unnamed_columns(table, above)
        units = {}
    axes = [axis for axis in "xyz" if axis in columns]
    for axis in axes:
        below = _unit(units_row[columns[axis]]) if columns[axis] < len(units_row) else None
        if below:
            units[axis] = below
    stated = set(units.values())
    if len(stated) > 1 or (unit and stated - {unit}):
        raise InputError(
            f"{table.path} gives {' and '.join(sorted(stated))} but {unit or 'one unit'} is expected; make them agree"
        )
    unit = stated.pop() if stated else unit

    if unit == "um":
        table.refuse_thousands([cell for axis in axes for cell in table.cells(columns[axis])])
    points = np.zeros((len(table.rows), 3))
    points[:, ["xyz".index(axis) for axis in axes]] = table.numbers([columns[axis] for axis in axes])
    facing = [columns[name] for name in ("nx", "ny", "nz") if name in columns]
    return points, table.numbers(facing) if len(facing) == 3 else None, unit, "".join(axes)


def _check_rows(table: Table, width: int, columns: dict[str, int]) -> None:
    for line, cells in table.rows:
        if len(cells) > width and NUMBER.fullmatch(cells[width]):
            raise InputError(
                f"{table.path}, line {line}: {len(cells)} values under {width} names; name every column, "
                "and with decimal commas separate the columns by semicolons"
            )
    ids = table.cells(columns["id"]) if "id" in columns else []
    if ids and all(cell.isdecimal() for cell in ids) and (np.diff(np.array(ids, float)) <= 0).any():
        raise InputError(f"{table.path}: the detector numbers do not rise; sort the rows into the signals' order")


def _unnamed_columns(table: Table, above: list[list[str]]) -> dict[str, int]:
    used = [column for column in range(table.width) if any(table.cells(column))]
    remedy = "add a header line that names the columns x, y and z"
    names = [cell for cell in (above[-1] if above else []) if cell]
    generic = all(re.fullmatch(r"(v|var|col|column|field)?[ _]?\d+", name.lower()) for name in names)
    if len(names) == len(used) and not generic and all(len(words_in(name)) <= 2 for name in names):
        raise InputError(f"{table.path} has the columns {', '.join(names)}; {remedy}")
    first = table.cells(used[0])
    counts = len(first) > 2 and first in ([str(i + start) for i in range(len(first))] for start in (0, 1))
    if len(used) == 4 and (counts or not any(map(NUMBER.fullmatch, first))):
        used = used[1:]
    elif len(used) in (2, 3) and counts:
        raise InputError(f"{table.path}: the first column could be x or a row number; {remedy}")
    elif len(table.rows) in (2, 3) and len(used) > 3:
        raise InputError(f"{table.path} has {len(table.rows)} long rows; write one row for each detector")
    if len(used) > 3:
        raise InputError(f"{table.path} has {len(used)} unnamed columns; {remedy}")
    return dict(zip("xyz", used, strict=False))
