"""Tables of absorption spectra: a column of wavelengths, and a named one for each absorber."""

import re
from pathlib import Path

import numpy as np

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.tables import NUMBER, Table, read_table
from oatbench.geometry.light import in_metres
from oatbench.unmixing.spectra import usual_name

WAVELENGTH = re.compile(r"wave\s*length|wellenl|lambda|λ|^wl\b|^nm$", re.IGNORECASE)
UNIT = re.compile(r"\s*[(\[].*[)\]]$")
UNITS_ALONE = re.compile(r"[(\[].*[)\]]|[nuµμ]?m|a\.?u\.?|.*(cm|mm|mol)\s*(\^?-1|⁻¹).*|1\s*/.*|", re.IGNORECASE)
EXAMPLE = "as in: wavelength (nm),ICG,melanin"


def read_spectra(path: Path) -> dict[str, tuple[Array, Array]]:
    """Each absorber's wavelengths in metres, and its values. A column may be empty where the others go on."""
    if not path.is_file():
        raise InputError(f"{path} is no file; name a table of spectra with a header, {EXAMPLE}")
    table = read_table(path, 2)
    titles = _titles(table)
    named = [column for column, title in enumerate(titles) if WAVELENGTH.search(title)]
    if len(named) > 1:
        raise InputError(f"{path} has {len(named)} columns of wavelengths; put all spectra beside one of them")
    axis = named[0] if named else 0
    scale = 1e3 if re.search(r"\b[uµμ]m\b|micro", titles[axis], re.IGNORECASE) else 1
    wavelengths = in_metres(table.numbers([axis]) * scale)
    if wavelengths is None:
        raise InputError(f"{path}: column {axis + 1} must hold wavelengths, in nm or in metres")
    spectra = {}
    for column in (column for column in table.without_remarks() if column != axis):
        name = usual_name(UNIT.sub("", titles[column]))
        filled = np.flatnonzero([bool(c) for c in table.cells(column)])
        if not len(filled) or (column == 0 and name.lower() in ("", "index", "no", "no.", "#", "row")):
            continue
        if not name or name in spectra:
            raise InputError(f"{path}: column {column + 1} needs a name of its own in the header, {EXAMPLE}")
        span = slice(filled[0], filled[-1] + 1)
        spectra[name] = wavelengths[span], Table(path, {}, table.rows[span], []).numbers([column])[:, 0]
    if not spectra:
        raise InputError(f"{path} has no spectrum beside its wavelengths; give it a column for each, {EXAMPLE}")
    return spectra


def _titles(table: Table) -> list[str]:
    """From the last line above the numbers that names the columns, which a line of units may follow."""
    needed = max(table.without_remarks()) + 1
    for cells in reversed(table.preamble.values()):
        if any(NUMBER.fullmatch(cell) for cell in cells[:1]):
            raise InputError(f"{table.path}: the row for {cells[0]} has no spectrum's value; mend or remove it")
        if len(cells) >= needed and not all(map(UNITS_ALONE.fullmatch, cells)):
            if len(cells) > table.width:  # names with spaces in a table that spaces divide, or a title
                raise InputError(
                    f"{table.path} has {len(cells)} names above {table.width} columns of values; it needs a header "
                    f"with one name for each column, {EXAMPLE}"
                )
            return cells + [""] * (table.width - len(cells))
    raise InputError(f"{table.path} needs a header with one name for each column, {EXAMPLE}")
