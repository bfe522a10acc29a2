"""Runs the examples of a page. As a script, it draws the manual's pictures again."""

import contextlib
import re
import shlex
import tempfile

from helpers import ROOT, ok
from PIL import Image


def run_examples(page):
    said = ""
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S):
        if language == "python":
            exec(code, {})
        else:
            said += "".join(ok(shlex.split(line)[1:]) for line in code.replace("\\\n", "").splitlines())
    return said


if __name__ == "__main__":
    for page in sorted((ROOT / "docs").glob("*.md")):
        if names := re.findall(r"\]\(pictures/(.+?)\)", page.read_text()):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                print(run_examples(page))
                for name in names:
                    Image.open(name).convert("RGB").quantize().save(ROOT / "docs/pictures" / name, optimize=True)
