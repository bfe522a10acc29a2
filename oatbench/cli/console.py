"""Messages, tables and progress. Text from users and files is never taken as markup."""

import codecs
import contextlib
import io
import logging
import sys
import time
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence

from oatbench.errors import InputError

log = logging.getLogger("oatbench")
PLAIN_INTERVAL = 10  # seconds between progress lines in a log file
SPELLINGS = {"×": "x", "−": "-", "–": "-", "±": "+-", "≤": "<=", "≥": ">=", "≈": "~", "‖": "||", "°": " deg", "µ": "u"}


class _Printer(logging.Handler):
    """Says each thing once, however many frames give cause for it."""

    def __init__(self) -> None:
        super().__init__()
        self.said = set[str]()

    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        text = record.getMessage()
        if text not in self.said:
            self.said.add(text)
            print(f"note: {text}" if warning else text, file=sys.stderr if warning else sys.stdout, flush=True)


def _spell(letter: str) -> str:
    if letter in SPELLINGS:
        return SPELLINGS[letter]
    name = unicodedata.name(letter, "")
    if name.startswith("GREEK") and letter.isalpha():
        return name.split()[-1].lower().replace("lamda", "lambda")
    return unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode() or "?"


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """On Windows, what goes to a file or a pipe is in a code page that lacks most symbols."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


def set_up() -> None:
    codecs.register_error("oatbench.spell", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="oatbench.spell")
    log.handlers = [_Printer()]
    log.setLevel(logging.INFO)


def complain(error: BaseException) -> int:
    """Print an error that needs no traceback; returns the exit status."""
    if isinstance(error, MemoryError) and not isinstance(error, RuntimeError):
        error = InputError(f"out of memory ({error}); use a smaller or coarser grid")
    print(f"error: {error}", file=sys.stderr, flush=True)
    return 2 if isinstance(error, InputError | MemoryError) else 1


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A Markdown table, which survives being pasted into a bug report."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    drawn = Table(*header, box=box.MARKDOWN)
    for row in rows:
        drawn.add_row(*row)
    Console(markup=False, emoji=False, highlight=False, width=400).print(drawn)


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float], None] | None]:
    """Yields a function of the fraction done: a bar on a terminal, and occasional lines elsewhere."""
    if not log.isEnabledFor(logging.INFO):
        yield None
    elif sys.stderr.isatty():
        from rich import progress as bars
        from rich.console import Console

        columns = (label, bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeRemainingColumn(), "left")
        with bars.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
        ) as bar:
            task = bar.add_task(label, total=1)
            yield lambda done: bar.update(task, completed=done)
    else:
        yield _plain_progress(label)


def _plain_progress(label: str) -> Callable[[float], None]:
    began = 0.0
    first = -1.0
    said = time.monotonic()

    def report(done: float) -> None:
        nonlocal began, first, said
        now = time.monotonic()
        if first < 0:  # the rate counts from here: set-up and resumed iterations are no guide to it
            began = now
            first = done
        if now - said >= PLAIN_INTERVAL and done > first:
            left = (now - began) * (1 - done) / (done - first)
            said = now
            print(f"{label}: {done:.0%}, about {left:.0f} s left", file=sys.stderr, flush=True)

    return report
