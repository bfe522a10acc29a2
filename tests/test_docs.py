"""The manual's examples run, and it names what exists."""

import re
import shlex

import numpy as np
import pytest
import typer
from helpers import ROOT, ok

import oatbench as ob
from oatbench.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(page):
    said = ""
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S):
        if language == "python":
            exec(code, {})
        else:
            said += "".join(ok(shlex.split(line)[1:]) for line in code.replace("\\\n", "").splitlines())
    return said


def test_the_how_to_finds_its_sound_speed_and_its_sphere(here):
    said = run_examples("docs/own-scanner.md")
    assert abs(float(re.search(r"sharpest sound speed: (\S+)", said)[1]) - 1490) < 2
    image, grid = ob.load_image("slice.h5")
    assert image[tuple(grid.to_index((3e-3, 1e-3, 0)).round().astype(int))] > 10 * np.median(np.abs(image))
    assert ob.load_image("series.nii.gz")[0].shape == (160, 160, 1, 3)


def test_the_page_on_tissue_finds_its_speed(here):
    assert abs(float(re.search(r"sharpest speed in the body: (\S+)", run_examples("docs/tissue.md"))[1]) - 1580) < 3


def test_the_api_example_runs(here, capsys):
    run_examples("docs/api.md")
    assert float(capsys.readouterr().out.split()[0]) < 0.05


def test_every_public_name_and_flag_is_in_the_reference():
    api, cli = ((ROOT / "docs" / name).read_text() for name in ("api.md", "cli.md"))
    assert [name for name in ob.__all__ if f"`{name}" not in api] == []
    commands = typer.main.get_command(app).commands
    flags = {parameter.opts[0] for command in commands.values() for parameter in command.params}
    assert [word for word in [*commands, *(flag for flag in flags if flag[0] == "-")] if word not in cli] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
