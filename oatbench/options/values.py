"""Putting a set of options together, and what follows from its values."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from oatbench.options.kinds import File, absolute
from oatbench.options.row import Option, rows_of
from oatbench.options.scanner import read_scanner
from oatbench.options.table import Options, ScannerOptions

Group = TypeVar("Group")
OfScanner = TypeVar("OfScanner", bound=ScannerOptions)


def combine(group: type[Group], given: Mapping[str, Any]) -> Group:
    """The options that were `given`, and for the others those of the scanner file among them, or else the defaults."""
    rows = rows_of(group)
    # None leaves an option open, as it does for the scan's own values.
    left_open = {name for name, value in given.items() if value is None and name in rows and rows[name].default is None}
    given = {name: value for name, value in given.items() if name not in left_open}

    stored = read_scanner(given["scanner"]) if "scanner" in given else {}
    replaced = {other for name in given.keys() & rows.keys() for other in rows[name].replaces}
    taken = {name: value for name, value in stored.items() if name in rows.keys() - given.keys() - replaced}
    origin = {"from_scanner": frozenset(taken)} if issubclass(group, ScannerOptions) else {}
    options = group(**taken, **given, **origin)
    for name, row, value in changed(options):
        row.kind.check(value, name.replace("_", " "))
    return options


def changed(options: object, group: type | None = None) -> Iterator[tuple[str, Option, Any]]:
    """The name, row and value of each option that is not at its default, among all or those of one `group`."""
    for name, row in rows_of(group or type(options)).items():
        value = getattr(options, name)
        if not row.is_default(value):
            yield name, row, value


def only(options: Options, groups: Sequence[type]) -> Options:
    """With the options of all other groups at their defaults."""
    values = {name: value for group in groups for name, value in values_of(options, group).items()}
    return Options(**values, from_scanner=options.from_scanner)


def values_of(options: object, group: type) -> dict[str, Any]:
    return {name: getattr(options, name) for name in rows_of(group)}


def input_files(options: object, group: type | None = None) -> list[Path]:
    """The files that the options name or took numbers from. No output may replace them."""
    return [path for _, row, value in changed(options, group) for path in row.kind.files(value)]


def with_absolute_paths(options: OfScanner) -> OfScanner:
    files = {
        name: absolute(value)
        for name, row, value in changed(options)
        if isinstance(row.kind, File) and row.kind.names_a_file(value)
    }
    return dataclasses.replace(options, **files)  # type: ignore[arg-type]


def as_record(options: Options) -> dict[str, Any]:
    """The options as they are saved with an image: in SI, and the same from the command as from Python."""
    record = {}
    for name, row in rows_of(Options).items():
        value = getattr(options, name)
        if row.recorded:
            record[name] = value if value is None or row.kind.is_word(value) else row.kind.record(value)
    return record
