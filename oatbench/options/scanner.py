"""A scanner file: options in TOML, under their long names and with their values as on the command line."""

import difflib
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from oatbench.atomic import PathLike, write_text
from oatbench.errors import InputError
from oatbench.files.encoding import printable, read_text
from oatbench.options.kinds import File, Switch
from oatbench.options.row import Option, flag_of, rows_of
from oatbench.options.table import GROUPS, Options

VERSION = 1
VERSION_KEY = "format-version"
MAX_BYTES = 2**20
PER_RUN = ("scan", "output", "progress")  # arguments of `reconstruct` that are no options


def read_scanner(spec: PathLike) -> dict[str, Any]:
    """The file's options, as keywords in SI. The files that it names are taken relative to it."""
    path = Path(spec)
    entries = _parse(path)
    version = entries.pop(VERSION_KEY, VERSION)
    if type(version) is not int or version > VERSION:
        raise InputError(f"{path} has scanner format {version!r}; upgrade oatbench to read it")
    values = {}
    for key, entry in entries.items():
        name = key.replace("-", "_")
        row = _row_for(name, path)
        try:
            values[name] = _value(key, row, entry, os.path.dirname(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return values


def _parse(path: Path) -> dict[str, Any]:
    """The entries by their long names. Headings in brackets may group them, and mean nothing."""
    if not path.is_file():
        raise InputError(f"the scanner file {path} does not exist; `oatbench info SCAN ... -o {path.name}` writes one")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is past the limit of 1 MB for scanner files; is it the scan?")
    text = read_text(path, 'is no text; a scanner file is TOML, with lines such as sampling-rate = "40MHz"')
    lines = text.splitlines()
    try:
        document = tomllib.loads("\n".join(lines))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}; {_remedy(str(error), lines)}") from None
    entries = {}
    for spelt, entry in _flattened(document):
        key = spelt.lower().replace("_", "-").lstrip("-")
        if key in entries:
            raise InputError(f"{path} gives {key} twice; keep one")
        entries[key] = entry
    return entries


def _flattened(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, entry in table.items():
        if isinstance(entry, dict):
            yield from _flattened(entry)
        else:
            yield key, entry


def _remedy(error: str, lines: list[str]) -> str:
    place = re.search(r"line (\d+)", error)
    line = lines[min(int(place[1]), len(lines)) - 1] if place else lines[-1]
    if "\\" in line:
        return "write a path with / in place of \\, or in single quotes"
    if re.search("[“”„‘’]", line):
        return 'write straight quotes ("), and not curly ones'
    if "overwrite" in error:
        return "give each option once"
    return 'write a line as in sampling-rate = "40MHz", with quotes around all but a bare number, true and false'


def _row_for(name: str, path: Path) -> Option:
    rows = rows_of(Options)
    key = name.replace("_", "-")
    if name in PER_RUN or (name in rows and rows[name].per_run):
        raise InputError(f"{path}: {key} belongs to one run, and not to a scanner; give it with the command")
    if name not in rows:
        known = [other.replace("_", "-") for other, row in rows.items() if not row.per_run]
        (nearest,) = difflib.get_close_matches(key, [*known, VERSION_KEY], 1, cutoff=0)
        raise InputError(f"{path}: there is no option {key!r}; did you mean {nearest!r}?")
    return rows[name]


def _value(key: str, row: Option, entry: Any, folder: str) -> Any:
    if isinstance(row.kind, Switch):
        if not isinstance(entry, bool):
            raise InputError(f"{key} is true or false, without quotes, and not {entry!r}")
        return entry
    parts = entry if isinstance(entry, list) else [entry]
    if not all(type(part) in (str, int, float) for part in parts):
        raise InputError(f"{key} takes what {flag_of(key)} {row.kind.metavar} does, in quotes, and not {entry!r}")
    text = ",".join(map(str, parts))
    if re.search(r"[\x00-\x1f]", text):  # TOML reads the \n of "data\new.csv" as a line break
        raise InputError(f"{key} has a backslash in double quotes; write a path with /, or in single quotes")
    if isinstance(row.kind, File) and not os.path.exists(os.path.join(folder, text)):
        text = text.replace("\\", "/")  # so that a file from Windows serves on a cluster too
    value = row.kind.parse(text, key, folder)
    row.kind.check(value, key)
    return value


def write_scanner(path: Path, values: Mapping[str, Any]) -> None:
    """`values` are keywords, as the command line makes them."""
    lines = [
        "# Options for oatbench. Give --scanner with this file's name; flags override it.",
        "# The files that it names are relative to it.",
        f"{VERSION_KEY} = {VERSION}",
    ]
    for group in GROUPS:
        rows = {name: row for name, row in rows_of(group).items() if name in values}
        if rows:
            lines += ["", f"# {group.__doc__}"]
        for name, row in rows.items():
            value = values[name]
            entry = value if row.kind.is_word(value) else row.kind.write(value, path.parent)
            if isinstance(entry, str) and printable(entry) != entry:
                raise InputError(
                    f"a scanner file cannot hold the name {printable(entry)}, which is no UTF-8; rename it"
                )
            # JSON writes these strings, numbers and switches as TOML does.
            lines.append(f"{name.replace('_', '-')} = {json.dumps(entry, ensure_ascii=False)}")
    write_text(path, "\n".join([*lines, ""]))
