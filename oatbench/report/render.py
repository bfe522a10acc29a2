"""Puts the sections together and writes index.html, README.md and figures/*.png."""

import base64
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import jinja2
from matplotlib.figure import Figure
from PIL import Image

from oatbench.atomic import make_folder, replacing, write_text
from oatbench.errors import InputError
from oatbench.report import comparisons, fast_kernels, images, lab_scans, overview, published, resources, timings
from oatbench.report.asv_results import asv_section
from oatbench.report.blocks import Block, Picture, Text
from oatbench.report.hand_loops import limit_section, loop_section
from oatbench.studies.store import MARK, Run, check_report_folder

BESIDE_THE_PAPER = ("time-lab-", "time-others", "time-host-share")  # cases that bear on none of its claims


def _blocks(runs: Sequence[Run], asv: Path | None) -> Iterator[Block]:
    papers = [run for run in runs if not all(name.startswith(BESIDE_THE_PAPER) for name in run.cases)]
    runs = papers + [run for run in runs if run not in papers]
    devices = "; ".join(f"run {n} on " * (len(runs) > 1) + run.machine["device"] for n, run in enumerate(runs, 1))
    yield Text(
        f"oatbench's reproduction of {published.CITATION}. Measured with {devices}. A time measured on a CPU says "
        "nothing about a GPU."
    )
    for number, run in enumerate(runs, 1):
        yield from loop_section(run, number if len(runs) > 1 else None)
    yield from overview.verdict_section(papers)
    yield from overview.chart_section(papers)
    for number, run in enumerate(runs, 1):
        yield from lab_scans.lab_section(run, number if len(runs) > 1 else None)
        yield from limit_section(run)
        yield from comparisons.comparison_sections(run)
    yield from timings.timing_section(papers) if papers else ()
    for section in (
        images.sphere_sections,
        images.vessel_section,
        images.mouse_section,
        fast_kernels.kernel_section,
    ):
        yield from section(runs[0])
    for run in runs:
        yield from resources.resource_sections(run)
    yield from overview.runs_section(runs)
    if asv:
        yield from asv_section(asv)


def _png(figure: Figure) -> bytes:
    """With a palette, which takes a third of the space."""
    full = io.BytesIO()
    small = io.BytesIO()
    figure.savefig(full, format="png", bbox_inches="tight")
    Image.open(full).convert("RGB").quantize(256).save(small, "png", optimize=True)
    return small.getvalue()


def _markdown(text: object) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$@])", r"\\\1", " ".join(str(text).split()))


def load_runs(folders: Sequence[Path]) -> list[Run]:
    runs = [Run(folder) for folder in folders]
    for folder, run in zip(folders, runs, strict=True):
        if not run.cases:
            raise InputError(f"{folder} holds no results; make them with `oatbench reproduce -o {folder}`")
    return runs


def render(folders: Sequence[Path], output: Path, asv: Path | None = None) -> Path:
    """Returns the page's path."""
    runs = load_runs(folders)
    check_report_folder(output)
    try:
        blocks = list(_blocks(runs, asv))
    except (KeyError, TypeError) as error:
        raise InputError(
            f"a saved result is incomplete ({error!r}); delete it and run `oatbench reproduce` again"
        ) from error
    pictures = {block.name: _png(block.figure) for block in blocks if isinstance(block, Picture)}
    for name, content in pictures.items():
        with replacing(make_folder(output / "figures") / f"{name}.png") as temporary:
            temporary.write_bytes(content)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("oatbench.report", "."),
        autoescape=jinja2.select_autoescape(["html.j2"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(md=_markdown, kind=lambda block: type(block).__name__)
    embedded = {name: base64.b64encode(content).decode() for name, content in pictures.items()}
    for name in ("README.md", "index.html"):
        write_text(
            output / name, environment.get_template(f"{name}.j2").render(mark=MARK, blocks=blocks, embedded=embedded)
        )
    return output / "index.html"
