"""Lists of one number for each tap or detector: impulse responses and areas."""

from pathlib import Path

import numpy as np

from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.arrays import format_of, read_array, split_spec
from oatbench.files.formats.text import signals_in
from oatbench.files.tables import Table, read_table
from oatbench.geometry import EIR

MOST_TAPS = 2**24 - 1  # of all elements together


def read_column(spec: PathLike, role: str, limit: int) -> Array:
    """An array, or a table of one column or one row."""
    path, _ = split_spec(spec)
    if format_of(path):
        return read_array(spec, role, limit)
    return _column_of(read_table(path, 1), role)


def _column_of(table: Table, role: str) -> Array:
    columns = table.without_remarks() if len(table.rows) > 1 else list(range(table.width))
    if len(columns) > 1 and len(table.rows) > 1:
        raise InputError(
            f"{table.path} has {len(columns)} columns; the {role} must be one column, without times or numbering"
        )
    _refuse_gaps(table)
    return table.numbers(columns).ravel()


def _refuse_gaps(table: Table) -> None:
    """In one column an empty line is an empty cell, and leaving it out would shift all that follow."""
    lines = np.array([line for line, _ in table.rows])
    blanks = set(table.blanks)
    if len(lines) > 2 and (np.diff(lines) == 2).all() and blanks.issuperset((lines[:-1] + 1).tolist()):
        return  # double spacing
    for line in range(max(table.preamble, default=0) + 1, lines[-1]):
        if line in blanks:
            raise InputError(
                f"{table.path}, line {line}: expected a number and found nothing; mend or remove that line"
            )


def read_eir(spec: PathLike, rate: float | None, zero: int | None, elements: int) -> EIR:
    """One response, or one for each of that many elements, in rows or in columns."""
    path, _ = split_spec(spec)
    taps = read_array(spec, "eir", MOST_TAPS) if format_of(path) else _taps_in_table(path)
    return eir_from_taps(taps, str(spec), rate, zero, elements)


def eir_from_taps(taps: Array, spec: str, rate: float | None, zero: int | None, elements: int) -> EIR:
    """As `read_eir`, once the file `spec` has been read."""
    taps = np.squeeze(taps)
    if rate is None:
        raise InputError("the sampling rate is missing; supply it, as in --sampling-rate 40MHz")
    if taps.ndim == 2:
        if elements not in taps.shape:
            raise InputError(f"the EIR {spec} has shape {taps.shape}; it must be one response, or {elements} of them")
        # Where both axes fit, the pulses tell: every element has one, and not every tap.
        weakest_column, weakest_row = (np.abs(taps).max(axis=axis).min() for axis in (0, 1))
        is_square = taps.shape == (elements, elements)
        if len(taps) != elements or (is_square and weakest_column > weakest_row):
            taps = taps.T
    return EIR(taps, rate, zero)


def _taps_in_table(path: Path) -> Array:
    table = read_table(path, 1)
    is_for_each_element = min(len(table.rows), len(table.without_remarks())) > 3
    return signals_in(read_table(path, 2, wide=True)) if is_for_each_element else _column_of(table, "eir")
