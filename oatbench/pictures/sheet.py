"""Draws rows of grey panels with their axes, by Pillow. Matplotlib would take longer than most reconstructions."""

import importlib.util
import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from oatbench.checks import Array
from oatbench.geometry import Grid
from oatbench.pictures.planes import edges, plane_axes

# In pixels.
TEXT = 16
LEFT = 76  # of each panel
ABOVE = 34
BELOW = 56
BAR = 130  # for the grey scale and its labels
TICK = 5
NARROWEST = 150  # that a panel's column may be, for its title
LARGEST_PANEL = (900, 680)
LARGEST_ROW = (1080, 480)


class Panel(NamedTuple):
    values: Array  # a slice or projection
    normal: int  # the axis that it lies across
    title: str


class Row(NamedTuple):
    """Panels that share a grey scale."""

    panels: list[Panel]
    window: tuple[float, float]


class _Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int


def draw_sheet(rows: list[Row], grid: Grid, heading: str, depth: str | None) -> Image.Image:
    """All panels have one scale. `depth`, such as "+z", runs downwards."""
    lengths = np.array([(grid.steps * grid.shape)[list(plane_axes(each.normal, depth))] for each in rows[0].panels])
    most_width, most_height = LARGEST_ROW if len(lengths) > 1 else LARGEST_PANEL
    scale = min(most_width / lengths[:, 0].sum(), most_height / lengths[:, 1].max())
    sizes = np.maximum(np.round(scale * lengths), 2).astype(int)
    columns = np.maximum(sizes[:, 0], NARROWEST)
    lefts = np.cumsum(columns + LEFT) - (columns + sizes[:, 0]) // 2
    tallest = max(int(sizes[:, 1].max()), NARROWEST)
    right = int((columns + LEFT).sum())
    width = max(right + BAR, math.ceil(_font().getlength(heading)) + 2 * TEXT)
    sheet = Image.new("L", (width, ABOVE + len(rows) * (ABOVE + tallest + BELOW)), 255)
    _write(sheet, heading, width / 2, ABOVE / 2)
    for number, row in enumerate(rows):
        top = 2 * ABOVE + number * (ABOVE + tallest + BELOW)
        for panel, left, (across, up) in zip(row.panels, lefts.tolist(), sizes.tolist(), strict=True):
            _draw_panel(sheet, _Box(left, top + (tallest - up) // 2, across, up), panel, row.window, grid, depth)
        _draw_bar(sheet, _Box(right + 20, top + tallest // 10, 16, tallest * 4 // 5), row.window)
    return sheet


def _draw_panel(
    sheet: Image.Image, box: _Box, panel: Panel, window: tuple[float, float], grid: Grid, depth: str | None
) -> None:
    across, up = plane_axes(panel.normal, depth)
    rising = panel.values.T if across < up else panel.values
    is_depth = depth == f"+{'xyz'[up]}"
    low, high = window
    _paste(sheet, box, ((rising if is_depth else rising[::-1]) - low) / (high - low or 1))

    pen = ImageDraw.Draw(sheet)
    bottom = box.top + box.height
    for share, label in _ticks(*edges(grid, across), box.width / 80):
        x = box.left + share * box.width
        pen.line((x, bottom, x, bottom + TICK), 0)
        _write(sheet, label, x, bottom + TICK + 3, "mt")
    for share, label in _ticks(*edges(grid, up), box.height / 60):
        y = box.top + box.height * (share if is_depth else 1 - share)
        pen.line((box.left - TICK, y, box.left - 1, y), 0)
        _write(sheet, label, box.left - TICK - 3, y, "rm")
    middle = box.left + box.width / 2
    _write(sheet, panel.title, middle, box.top - TEXT)
    _write(sheet, f"{'xyz'[across]} (mm)", middle, bottom + BELOW - TEXT)
    _write_upwards(sheet, f"{'xyz'[up]} (mm)", box.left - LEFT + TEXT, box.top + box.height // 2)


def _draw_bar(sheet: Image.Image, box: _Box, window: tuple[float, float]) -> None:
    _paste(sheet, box, np.linspace(1, 0, box.height)[:, None])
    right = box.left + box.width
    for share, label in _ticks(*window, box.height / 60):
        y = box.top + box.height * (1 - share)
        ImageDraw.Draw(sheet).line((right, y, right + TICK, y), 0)
        _write(sheet, label, right + TICK + 3, y, "lm")


def _paste(sheet: Image.Image, box: _Box, shares: Array) -> None:
    """`shares` of white are [row, column]. Few voxels show as squares, and many are smoothed."""
    greys = Image.fromarray(np.round(255 * np.clip(shares, 0, 1)).astype(np.uint8))
    is_coarse = box.width >= 3 * greys.width and box.height >= 3 * greys.height
    resampling = Image.Resampling.NEAREST if is_coarse else Image.Resampling.BILINEAR
    sheet.paste(greys.resize((box.width, box.height), resampling), (box.left, box.top))
    ImageDraw.Draw(sheet).rectangle((box.left - 1, box.top - 1, box.left + box.width, box.top + box.height), outline=0)


def _ticks(low: float, high: float, most: float) -> list[tuple[float, str]]:
    """Round values, each as its share of the way from `low` to `high` and as text."""
    span = high - low
    if not span > 0:
        return [(0.5, f"{low:.3g}")]
    finest = span / max(most, 1.01)
    decade = 10.0 ** math.floor(math.log10(finest))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= finest)
    values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    return [((value - low) / span, f"{value + 0:.5g}".replace("-", "−")) for value in values]


@cache
def _font() -> ImageFont.FreeTypeFont:
    """Matplotlib's, so that all our pictures look alike. Some distributions move it to the system's fonts."""
    package = importlib.util.find_spec("matplotlib")
    assert package and package.origin
    bundled = Path(package.origin).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return ImageFont.truetype(bundled if bundled.exists() else bundled.name, TEXT)


def _write(sheet: Image.Image, text: str, x: float, y: float, anchor: str = "mm") -> None:
    ImageDraw.Draw(sheet).text((x, y), text, 0, _font(), anchor)


def _write_upwards(sheet: Image.Image, text: str, x: int, y: int) -> None:
    strip = Image.new("L", (math.ceil(_font().getlength(text)), TEXT + 6), 255)
    _write(strip, text, strip.width / 2, strip.height / 2)
    sheet.paste(strip.rotate(90, expand=True), (x - strip.height // 2, y - strip.width // 2))
