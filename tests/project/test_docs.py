"""The manual's examples run, and it names what exists."""

import doctest
import importlib
import re

import numpy as np
import pytest
import typer
from helpers import ROOT
from manual import options_page, run_examples

import oatbench as ob
from oatbench.cli import app

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.long
def test_the_how_to_finds_its_sound_speed_and_its_sphere(here):
    said = run_examples("docs/own-scanner.md")
    assert abs(float(re.search(r"sharpest sound speed: (\S+)", said)[1]) - 1490) < 2
    image, grid = ob.load_image("slice.h5")
    assert image[tuple(grid.to_index((3e-3, 1e-3, 0)).round().astype(int))] > 10 * np.median(np.abs(image))
    assert ob.load_image("series.nii.gz")[0].shape == (160, 160, 1, 3)


@pytest.mark.long
def test_the_page_on_tissue_finds_its_speed(here):
    assert abs(float(re.search(r"sharpest speed in the body: (\S+)", run_examples("docs/tissue.md"))[1]) - 1580) < 3


def test_the_page_on_an_arc_finds_each_vessels_saturation(here, capsys):
    run_examples("docs/arc.md")
    assert np.allclose(np.array(capsys.readouterr().out.split(), float), [0.98, 0.7, 0.4, 0.1], atol=0.02)


@pytest.mark.long
def test_the_page_on_a_linear_probe_lowers_the_side_lobes(here):
    run_examples("docs/linear-probe.md")
    images = {name: np.load(f"{name}.npy") for name in ("das", "angle", "coherence", "dmas")}
    haze = {name: np.median(image) / image.max() for name, image in images.items()}
    assert max(haze["coherence"], haze["dmas"]) < 0.3 * haze["das"]


def test_the_page_on_mesoscopy_puts_each_absorber_in_place(here):
    run_examples("docs/mesoscopy.md")
    image, grid = ob.load_image("skin.h5")
    peaks = []
    for center in np.array([(-0.3, 0, 2.4), (-0.15, 0.1, 2.7), (0, 0, 3), (0.15, -0.1, 3.3), (0.3, 0, 3.6)]) * 1e-3:
        layer = image * (np.abs(grid.axes[2] - center[2]) < 0.15e-3)
        assert np.abs(np.unravel_index(layer.argmax(), grid.shape) - grid.to_index(center)).max() <= 1
        peaks.append(layer.max())
    assert min(peaks) > 0.7 * max(peaks)


@pytest.mark.tools
def test_the_page_on_a_bowl_gains_by_least_squares(here):
    plain, solved = map(float, re.findall(r"relative L2: (\S+)", run_examples("docs/bowl.md")))
    assert solved < 0.5 * plain


@pytest.mark.long
def test_the_page_on_viewing_finds_its_skin(here):
    low, high = map(float, re.search(r"surface: from z = (\S+) to (\S+) mm", run_examples("docs/viewing.md")).groups())
    assert abs(low - 0.52) < 0.07 and abs(high - 1.12) < 0.07


def test_the_api_example_runs(here, capsys):
    run_examples("docs/api.md")
    assert float(capsys.readouterr().out.split()[0]) < 0.05


def words_in_code(page):
    """The whole names and flags in a page's backticks, so that `--body-speed` does not stand for `--body`."""
    spans = re.findall(r"`([^`\n]+)`", (ROOT / "docs" / page).read_text())
    return {word for span in spans for word in re.findall(r"[\w-]+", span)}


def test_every_public_name_and_flag_is_in_the_reference():
    assert set(ob.__all__) - words_in_code("api.md") == set()
    commands = typer.main.get_command(app).commands
    flags = {parameter.opts[0] for command in commands.values() for parameter in command.params}
    named = {*commands, *(flag for flag in flags if flag.startswith("-"))}
    assert named - words_in_code("cli.md") - words_in_code("options.md") == set()


def test_every_flag_that_the_manual_or_a_message_names_exists():
    commands = typer.main.get_command(app).commands.values()
    flags = {
        flag for command in commands for option in command.params for flag in (*option.opts, *option.secondary_opts)
    }
    of_others = {"--help", "--version", "--bench", "--nodes", "--ntasks-per-node", "--gpus-per-node", "--time"}
    of_others |= {"--requeue", "--no-", "--abbrev", "--dirty", "--always"}
    texts = [path.read_text() for path in (*PAGES, *(ROOT / "oatbench").rglob("*.py"))]
    named = {flag for text in texts for flag in re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*", text)}
    assert named - flags - of_others == set()


def test_the_page_of_options_is_made_from_the_table():
    assert (ROOT / "docs/options.md").read_text() == options_page(), "run `make docs`"


def test_the_docstrings_examples_run(here):
    with_examples = [path for path in (ROOT / "oatbench").rglob("*.py") if ">>>" in path.read_text()]
    for path in with_examples:
        module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
        failed, attempted = doctest.testmod(module)
        assert not failed and attempted == path.read_text().count(">>>"), path
    assert len(with_examples) >= 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https://)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
