"""The pictures that `focus` draws."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oatbench.checks import Array
from oatbench.geometry import Grid
from oatbench.pictures.planes import draw_plane, grey_window

PANEL = 4.4  # inches


class Candidate(NamedTuple):
    value: float
    caption: str
    image: Array


def focus_figure(
    values: Array, scores: Array, label: str, candidates: Sequence[Candidate], grid: Grid, depth: str | None
) -> Figure:
    """The scores over the values, and each candidate's image beside them."""
    columns = 1 if len(candidates) == 1 else 2
    rows = -(-len(candidates) // columns)
    figure = Figure((6 + PANEL * columns, PANEL * rows), dpi=110, layout="constrained")
    cells = figure.add_gridspec(rows, 1 + columns, width_ratios=[6] + [PANEL] * columns)
    curve = figure.add_subplot(cells[:, 0], xlabel=label, ylabel="score, relative to the best")
    curve.plot(values, scores / scores.max(), ".-", color="0.25")
    for index, candidate in enumerate(candidates):
        colour = f"C{index}"
        curve.axvline(candidate.value, color=colour, linestyle="--" if index else "-", label=candidate.caption)
        panel = figure.add_subplot(cells[index // columns, 1 + index % columns])
        _draw_image(panel, candidate.image, grid, depth)
        panel.set_title(candidate.caption, color=colour)
    curve.legend()
    return figure


def side_by_side(images: Mapping[str, Array], chosen: str, grid: Grid, depth: str | None) -> Figure:
    """Two rows of images under their captions, of which that `chosen` is in colour."""
    columns = -(-len(images) // 2)
    figure = Figure((3.6 * columns, 7.4), dpi=110, layout="constrained")
    for index, (caption, image) in enumerate(images.items(), 1):
        panel = figure.add_subplot(2, columns, index)
        _draw_image(panel, image, grid, depth)
        panel.set_title(caption, color="C3" if caption == chosen else "black")
    return figure


def _draw_image(axes: Axes, image: Array, grid: Grid, depth: str | None) -> None:
    """A volume is drawn as its maximum along y."""
    normal = 1 if grid.wide.all() else int(np.argmin(grid.shape))
    plane = image.max(axis=normal)
    draw_plane(axes, plane, grid, normal, grey_window(plane), depth)
