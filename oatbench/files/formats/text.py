"""Signals in a text table, with a row for each detector or for each sample."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from oatbench.errors import InputError
from oatbench.files.container import Container
from oatbench.files.stored import Stored, in_memory
from oatbench.files.tables import NUMBER, Table, read_rows
from oatbench.files.times import Times, names_time, rise_steadily

log = logging.getLogger("oatbench")
NUMBERED_NAME = re.compile(r"[^\W\d]\D*(\d{1,9})\D*")  # such as Ch12


def open(path: Path) -> Container:
    try:
        table = read_rows(path, wide=True)
    except InputError as error:
        raise InputError(
            f"{path} is not a .npy, .npz, .mat, TIFF, TDMS or HDF5 file, nor a table of signals "
            f"({str(error).split(';')[0]}); for raw binary signals give --raw-type and --raw-shape"
        ) from None
    stored = signals_in(table)
    values = stored.read()
    are_counts = (values == np.round(values)).all() and np.abs(values).max(initial=0) < 2**53
    if are_counts:  # a converter's, which have an offset to remove
        stored = replace(in_memory(path, "", values.astype(np.int64)), times=stored.times)
    return Container(path, [stored])


def signals_in(table: Table) -> Stored:
    """The numbers, without a first row or column of times, numbers or labels."""
    path = table.path
    for line, cells in table.preamble.items():
        if all(map(NUMBER.fullmatch, cells)):
            log.warning("%s, line %d has only %d numbers; taking it as a title", path, line, len(cells))
    times = {}
    first_row = _first_row_if_rising(table)
    if first_row:
        times[1] = first_row
        del table.rows[0]
    _warn_of_unordered_names(table)

    columns = table.without_remarks()
    values = table.numbers(columns)
    named = [place for place, column in enumerate(columns) if _headings(table, column)]
    place = named[0] if len(named) == 1 else 0
    if len(columns) > 1 and (place in named or rise_steadily(values[:, 0])):
        source = f"column {columns[place] + 1} of {path}" if place else f"the first column of {path}"
        times[0] = Times(values[:, place], " ".join(_headings(table, columns[place])), source)
        values = np.delete(values, place, axis=1)
    if first_row:  # its first cell may be a corner
        times[1] = replace(first_row, values=first_row.values[-values.shape[1] :])
    return replace(in_memory(path, "", values), times=times)


def _headings(table: Table, column: int) -> list[str]:
    """The cells above a column that speak of time, such as a name and below it a unit."""
    above = [cells[column] for cells in list(table.preamble.values())[-2:] if len(cells) > max(column, 1)]
    if names_time(" ".join(above)):
        return above
    return [cell for cell in above if names_time(cell)][-1:]


def _first_row_if_rising(table: Table) -> Times | None:
    corner, *rest = table.rows[0][1]
    if len(table.rows) < 2 or not rest or not all(map(NUMBER.fullmatch, rest)):
        return None
    heading = Table(table.path, {}, table.rows[:1], [])
    if not rise_steadily(heading.numbers(list(range(1, len(rest) + 1)))[0]):
        return None
    has_label = not NUMBER.fullmatch(corner)
    values = heading.numbers(list(range(has_label, len(rest) + 1)))[0]
    return Times(values, corner if has_label else "", f"the first row of {table.path}")


def _warn_of_unordered_names(table: Table) -> None:
    for labels in (table.cells(0), *list(table.preamble.values())[-1:]):
        matches = [NUMBERED_NAME.fullmatch(label) for label in labels]
        numbers = [int(match[1]) for match in matches if match]
        if len(numbers) >= max(3, len(labels) - 1) and min(np.diff(numbers)) < 0:
            log.warning("the channels' names in %s are not in order; taking the channels as they stand", table.path)
