"""Runs the examples of a page. As a script, it writes the page of options and draws the manual's pictures again."""

import contextlib
import re
import shlex
import sys
import tempfile

from helpers import ROOT, ok
from PIL import Image

from oatbench.cli.options import explanation
from oatbench.options.row import flag_of, rows_of
from oatbench.options.table import GROUPS, METHODS
from oatbench.options.view import VIEW_GROUPS

INTRODUCTION = """\
# Options

These are the options of `oatbench reconstruct`. `info` and `focus` take those that concern them. Each is also a key of
a [scanner file](formats.md#scanner-version-1), and a keyword of `oatbench.reconstruct` with `_` in place of `-`.
`open_scan` takes the first four groups. Keywords are in the unit shown; flags and scanner files also take
[other units](conventions.md#units).

Options override what the scan's file says. One that would have no effect draws a note, or is refused if you would
expect another image. A switch that a scanner file turns on is turned off as in `--no-invert`.
"""
VIEW_INTRODUCTION = (
    "All but the last group are also keywords of `oatbench.plot`. [Looking at an image](viewing.md) has examples."
)


def options_page():
    """`make docs` writes it from the table."""
    lines = [INTRODUCTION.rstrip()]
    for group in GROUPS:
        lines += ["", f"## {group.__doc__}", "", "| Option | Meaning | Unit | Methods |", "|---|---|---|---|"]
        lines += [f"{_line(name, row)} {_methods(row.methods or METHODS)} |" for name, row in rows_of(group).items()]
    lines += ["", "## Options of view", "", VIEW_INTRODUCTION]
    for group in VIEW_GROUPS:
        lines += ["", f"### {group.__doc__}", "", "| Option | Meaning | Unit |", "|---|---|---|"]
        lines += [_line(name, row) for name, row in rows_of(group).items()]
    return "\n".join([*lines, ""])


def _line(name, row):
    usage = f"{flag_of(name)} {row.kind.metavar}".strip().replace("|", r"\|")
    meaning = re.sub(r"--[a-z0-9-]+", r"`\g<0>`", explanation(row))
    return f"| `{usage}` | {meaning} | {row.kind.si_unit} |"


def _methods(served):
    others = [method for method in METHODS if method not in served]
    if not others:
        return "all"
    return f"all but {', '.join(others)}" if len(others) < 3 else ", ".join(served)


def run_examples(page):
    said = ""
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S):
        if language == "python":
            exec(code, {})
        else:
            said += "".join(ok(shlex.split(line)[1:]) for line in code.replace("\\\n", "").splitlines())
    return said


def draw_pictures():
    for page in sorted((ROOT / "docs").glob("*.md")):
        names = re.findall(r"\]\(pictures/(.+?)\)", page.read_text())
        if names:
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                print(run_examples(page))
                for name in names:
                    Image.open(name).save(ROOT / "docs/pictures" / name, optimize=True)


if __name__ == "__main__":
    (ROOT / "docs/options.md").write_text(options_page())
    if "pictures" in sys.argv:
        draw_pictures()
