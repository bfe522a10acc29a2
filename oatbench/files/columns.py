"""Lists of one number for each tap or detector."""

import numpy as np

from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.arrays import format_of, read_array, split_spec
from oatbench.files.tables import Table, read_table
from oatbench.files.times import unit_in


def read_column(spec: PathLike, role: str, limit: int) -> Array:
    """An array, or a table of one column or one row."""
    path, _ = split_spec(spec)
    if format_of(path):
        return read_array(spec, role, limit)
    return column_of(read_table(path, 1), role)


def read_delays(spec: PathLike, limit: int) -> Array:
    """In seconds. A table's header may name another unit."""
    path, _ = split_spec(spec)
    if format_of(path):
        return read_array(spec, "delays", limit)
    table = read_table(path, 1)
    header = " ".join(cell for cells in list(table.preamble.values())[-2:] for cell in cells)
    return column_of(table, "delays") * (unit_in(header) or 1.0)


def column_of(table: Table, role: str) -> Array:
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
