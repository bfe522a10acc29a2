"""Tables of numbers in text files, as people and spreadsheets save them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.encoding import read_text
from oatbench.files.stored import reading

MAX_BYTES = 2**26
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
HUNDREDS = re.compile(r"[+-]?[1-9]\d\d", re.ASCII)
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]|#{2,19}$)|%|//")  # but not a spreadsheet's error value
# What programs write for a number that they lack, and what a slip of the hand makes of one.
NO_NUMBER = re.compile(r"[+-]?(nan|inf(inity)?)|n/?a|null|none|#[#a-z/0]+[!?]?|[-?]*|\W*\d\S*", re.IGNORECASE)
SUMMARY = re.compile(r"(grand |sub)?totals?|summe|sum|mean|average", re.IGNORECASE)
LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\u200b": "", "\x1a": ""}
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # the full-width forms of East Asian keyboards
)


@dataclass
class Table:
    path: Path
    preamble: dict[int, list[str]]  # the lines above the first row of numbers, by their numbers
    rows: list[tuple[int, list[str]]]  # with their line numbers
    blanks: list[int]  # the numbers of the lines that have nothing in any cell

    @property
    def width(self) -> int:
        return max(len(cells) for _, cells in self.rows)

    def cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def without_remarks(self) -> list[int]:
        """The columns but for those that hold words and never a number, or a sign of a missing one."""

        def remarks(cells: list[str]) -> bool:
            return any(cells) and not any(map(NO_NUMBER.fullmatch, filter(None, cells)))

        return [column for column in range(self.width) if not remarks(self.cells(column))]

    def numbers(self, columns: list[int]) -> Array:
        """[row, column]. Every cell asked for must be a number, and all must use one decimal mark."""
        texts = [self.cells(column) for column in columns]
        for column, cells in zip(columns, texts, strict=True):
            for (line, _), cell in zip(self.rows, cells, strict=True):
                if not NUMBER.fullmatch(cell):
                    found = repr(cell[:40]) if cell else "nothing"
                    raise InputError(
                        f"{self.path}, line {line}, column {column + 1}: expected a plain number and found {found}; "
                        "mend or remove that line"
                    )
        joined = "".join(map("".join, texts))
        if "," in joined and "." in joined:
            raise InputError(f"{self.path} has both ',' and '.' in its numbers; use one decimal mark and no grouping")
        every = [cell for cells in texts for cell in cells]
        # Numbers such as 987 beside 1.234, and none such as 0.5 or 1.25.
        has_hundreds = any(HUNDREDS.fullmatch(cell) for cell in every)
        if has_hundreds:
            self.refuse_thousands(every)
        return np.array([[float(cell.replace(",", ".")) for cell in cells] for cells in texts]).T

    def refuse_thousands(self, cells: list[str]) -> None:
        """For values that may well run into thousands: refuses them if every point or comma could group those."""
        marked = [cell for cell in cells if "." in cell or "," in cell]
        if marked and all(THOUSANDS.fullmatch(cell) for cell in marked):
            raise InputError(
                f"{self.path}: {marked[0]} could be a decimal or thousands; save it without grouping, or with another "
                "number of decimals than three"
            )


def decode(path: Path) -> str:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is past the limit of 64 MB for text tables; save it as .npy, .mat or HDF5")
    text = read_text(path, "is neither text nor a .npy, .npz, .mat or HDF5 file; export it as one of them")
    return text.translate(LOOKALIKES)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a bracketed unit belongs to the name before it
        cells = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in cells)


def _is_row(cells: list[str], columns: int) -> bool:
    """Whether a line holds data. One whose numbers are missing must not pass for a title, or it would be lost."""
    return _count_numbers(cells) >= columns or (len(cells) >= columns and all(map(NO_NUMBER.fullmatch, cells)))


def read_rows(path: Path, wide: bool = False) -> Table:
    """Rows of two or more numbers or, where most lines hold just one, a single column."""
    single = read_table(path, 1)
    counts = [_count_numbers(cells) for _, cells in single.rows[:: max(1, len(single.rows) // 500)]]
    is_one_column = len(counts) > 3 and np.median(counts) <= 1 and not _has_columns_by_commas(single, wide)
    return single if is_one_column else read_table(path, 2, wide)


def _has_columns_by_commas(table: Table, wide: bool) -> bool:
    """Whether cells such as 12,5 are two whole numbers. Unless a header tells, they are so only in a `wide` table."""
    cells = table.cells(0)
    if not all("," in cell for cell in cells):
        return False
    header = next(reversed(table.preamble.values()), [])
    if len(header) == 1:
        return "," in header[0]
    shows_decimals = any(re.match(r"-0,|.*,0\d", cell) for cell in cells)
    return wide and not shows_decimals


def read_table(path: Path, columns: int, wide: bool = False) -> Table:
    """The table starts at the first line of at least `columns` numbers; if `wide`, of at least half as many as most."""
    every = list(enumerate(re.split(r"\r\r?\n|\r|\n", decode(path)), 1))
    lines = [(number, line.strip(" ")) for number, line in every if line.strip(" \t,;|\"'")]
    plain = [line for _, line in lines if not COMMENT.match(line)]

    def sample(delimiter: str) -> list[list[str]]:
        return [_split(line, delimiter) for line in plain[:: max(1, len(plain) // 50)]]

    def score(delimiter: str) -> tuple[int, int]:
        """The most rows of numbers, and then the fewest cells in them that are none."""
        rows = [cells for cells in sample(delimiter) if _count_numbers(cells) >= columns]
        return len(rows), sum(_count_numbers(cells) - len(cells) for cells in rows)

    with reading(path):
        delimiter = max("\t;|, ", key=score)  # the first of equals, so that a comma can be a decimal mark
        counts = [count for count in map(_count_numbers, sample(delimiter)) if count >= columns]
        if wide and counts:
            columns = max(columns, int(np.quantile(counts, 0.75)) // 2)
        table = Table(path, {}, [], sorted({number for number, _ in every} - {number for number, _ in lines}))
        for number, line in lines:
            comment = bool(COMMENT.match(line)) and line[1:2] != delimiter.strip()
            cells = _split(line.lstrip("#%/ ") if comment else line, delimiter)
            if table.rows and (comment or cells in table.preamble.values()):
                continue
            if table.rows or (_is_row(cells, columns) and not comment):
                if any(SUMMARY.fullmatch(cell.rstrip(":")) for cell in cells):
                    raise InputError(f"{path}, line {number} is a summary and no entry; remove that line")
                table.rows.append((number, cells))
            else:
                table.preamble[number] = cells
    if not table.rows:
        raise InputError(f"{path} has no line with {columns} or more plain numbers; write one row for each entry")
    return table
