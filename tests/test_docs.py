"""The manual's examples run, and it names what exists."""

import re

import numpy as np
import pytest
import typer
from helpers import ROOT
from manual import run_examples

import oatbench as ob
from oatbench.cli import app

pytestmark = pytest.mark.long
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_how_to_finds_its_sound_speed_and_its_sphere(here):
    said = run_examples("docs/own-scanner.md")
    assert abs(float(re.search(r"sharpest sound speed: (\S+)", said)[1]) - 1490) < 2
    image, grid = ob.load_image("slice.h5")
    assert image[tuple(grid.to_index((3e-3, 1e-3, 0)).round().astype(int))] > 10 * np.median(np.abs(image))
    assert ob.load_image("series.nii.gz")[0].shape == (160, 160, 1, 3)


def test_the_page_on_tissue_finds_its_speed(here):
    assert abs(float(re.search(r"sharpest speed in the body: (\S+)", run_examples("docs/tissue.md"))[1]) - 1580) < 3


def test_the_page_on_an_arc_finds_each_vessels_saturation(here, capsys):
    run_examples("docs/arc.md")
    assert np.allclose(np.array(capsys.readouterr().out.split(), float), [0.98, 0.7, 0.4, 0.1], atol=0.02)


def test_the_page_on_a_linear_probe_lowers_the_side_lobes(here):
    run_examples("docs/linear-probe.md")
    images = {name: np.load(f"{name}.npy") for name in ("das", "angle", "coherence", "dmas")}
    haze = {name: np.median(image) / image.max() for name, image in images.items()}
    assert max(haze["coherence"], haze["dmas"]) < 0.3 * haze["das"]


@pytest.mark.tools
def test_the_page_on_a_bowl_gains_by_least_squares(here):
    plain, solved = map(float, re.findall(r"relative L2: (\S+)", run_examples("docs/bowl.md")))
    assert solved < 0.5 * plain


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
    targets = re.findall(r"\]\((?!https://)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
