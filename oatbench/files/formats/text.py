"""Signals in a text table, with a row for each detector or for each sample."""

import logging
import re
from pathlib import Path

import numpy as np

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.container import Container
from oatbench.files.stored import in_memory
from oatbench.files.tables import NUMBER, Table, read_table

log = logging.getLogger("oatbench")


def open(path: Path) -> Container:
    try:
        table = read_table(path, 2, wide=True)
    except InputError as error:
        raise InputError(
            f"{path} is not a .npy, .npz, .mat or HDF5 file, nor a table of signals ({str(error).split(';')[0]}); "
            "for raw binary signals give --raw-type and --raw-shape"
        ) from None
    values = signals_in(table)
    if (values == np.round(values)).all() and np.abs(values).max(initial=0) < 2**53:
        values = values.astype(np.int64)  # a converter's counts, which have an offset to remove
    return Container(path, [in_memory(path, "", values)])


def signals_in(table: Table) -> Array:
    """The numbers, without a first row or column of times, numbers or labels."""
    path = table.path
    for line, cells in table.preamble.items():
        if all(map(NUMBER.fullmatch, cells)):
            log.warning("%s, line %d has only %d numbers; taking it as a title", path, line, len(cells))
    heading = Table(path, {}, table.rows[:1], [])
    names = table.rows[0][1][1:]
    numeric = all(map(NUMBER.fullmatch, names)) and len(table.rows) > 1
    if numeric and _counts(heading.numbers(list(range(1, len(names) + 1)))[0]):
        log.info("%s: the first row rises steadily; taking it as times or numbers, not as a signal", path)
        del table.rows[0]
    for labels in (table.cells(0), *list(table.preamble.values())[-1:]):
        numbers = [int(match[1]) for label in labels if (match := re.fullmatch(r"[^\W\d]\D*(\d{1,9})\D*", label))]
        if len(numbers) >= max(3, len(labels) - 1) and min(np.diff(numbers)) < 0:
            log.warning("the channels' names in %s are not in order; taking the channels as they stand", path)
    values = table.numbers(table.without_remarks())
    if _counts(values[:, 0]):
        first, last = values[[0, -1], 0]
        log.info(
            "%s: the first column rises from %g to %g; taking it as times or numbers, not as a signal",
            path,
            first,
            last,
        )
        values = values[:, 1:]
    return values


def _counts(values: Array) -> bool:
    """Whether values rise as times or channel numbers do, which no signal does from end to end."""
    steps = np.diff(values)
    if len(steps) < 3 or steps.min() <= 0:
        return False
    return bool(steps.max() < 1.5 * steps.min() or (len(steps) > 12 and (values == np.round(values)).all()))
