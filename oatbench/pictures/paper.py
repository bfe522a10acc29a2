"""A figure for a paper: views at one scale, with a scale bar and a colour bar. Places are in inches."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from oatbench.pictures.colours import Colours
from oatbench.pictures.style import Style
from oatbench.pictures.views import Side, View

DPI = 200
POINTS = 8  # of the text
EDGE = 0.06
BAR = 0.85  # for the colour bar and its labels
TITLE = 0.28
WITH_AXES = 0.5  # between panels
TALLEST = 0.8  # the panels' height, as a share of the figure's width
OUTLINED = [patheffects.withStroke(linewidth=1.6, foreground="black")]


class _Layout(NamedTuple):
    scale: float  # inches for each millimetre
    is_row: bool
    turned: list[bool]  # whether each view is transposed


def _best_layout(views: Sequence[View], style: Style, room: tuple[float, float], gap: float) -> _Layout:
    """A row or a column, whichever lets the views be largest. Without a depth, a long volume may lie on its side."""
    upright = [False] * len(views)
    lying = [view.up.length > 1.2 * view.across.length and len(views) > 1 and not style.depth for view in views]
    layouts = []
    for turned in (upright, lying):
        sizes = np.array([(view.across.length, view.up.length) for view in _turned(views, turned)])
        between = gap * (len(views) - 1)
        in_row = min((room[0] - between) / sizes[:, 0].sum(), room[1] / sizes[:, 1].max())
        in_column = min(room[0] / sizes[:, 0].max(), (room[1] - between) / sizes[:, 1].sum())
        layouts += [_Layout(in_row, True, turned), _Layout(in_column, False, turned)]
    return max(layouts, key=lambda layout: layout.scale * (1.1 if layout.is_row else 1))


def _turned(views: Sequence[View], turned: Sequence[bool]) -> list[View]:
    return [view.transposed() if is_turned else view for view, is_turned in zip(views, turned, strict=True)]


class Drawing:
    """A figure of some views, which can then `show` others like them."""

    def __init__(self, views: Sequence[View], colours: Colours, style: Style) -> None:
        self._colours = colours
        margin = WITH_AXES if style.axes else EDGE
        most_width = style.width / 0.0254
        self._layout = _best_layout(views, style, (most_width - margin - BAR, TALLEST * most_width), margin)
        views = _turned(views, self._layout.turned)
        sizes = self._layout.scale * np.array([(view.across.length, view.up.length) for view in views])
        along = 0 if self._layout.is_row else 1
        whole = np.maximum(sizes.max(axis=0), (0, 0.9))  # the colour bar needs some height
        whole[along] = max(whole[along], (sizes[:, along] + margin).sum() - margin)
        inches = whole + margin + np.array([BAR, TITLE if style.title else EDGE])
        self.figure = Figure(tuple(inches), DPI)

        self._panels = []
        corner = np.array([margin, margin + whole[1]])  # the next panel's top left
        for view, size in zip(views, sizes, strict=True):
            box = np.array([corner[0], corner[1] - size[1], *size]) / np.tile(inches, 2)
            self._panels.append(self._draw(self.figure.add_axes(tuple(box)), view, style))
            corner[along] += (size[along] + margin) * (1 if self._layout.is_row else -1)
        widest = int(np.argmax(sizes[:, 0] + 1e-3 * sizes[:, 1]))
        if style.scale_bar != 0 and (style.scale_bar or not style.axes):
            self._draw_scale_bar(self._panels[widest], views[widest], style.scale_bar)

        height = min(whole[1] - 0.1, 2.6)
        box = np.array([margin + whole[0] + 0.1, margin + (whole[1] - height) / 2, 0.12, height]) / np.tile(inches, 2)
        bar = self.figure.colorbar(
            ScalarMappable(Normalize(*colours.span), colours.bar), self.figure.add_axes(tuple(box))
        )
        bar.set_label(colours.label, fontsize=POINTS, parse_math=False)
        bar.ax.tick_params(labelsize=POINTS)
        bar.ax.yaxis.get_offset_text().set(size=POINTS, ha="left")
        bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]
        if style.depth_colour and (style.is_flattened or (style.depth or "").startswith("+")):
            bar.ax.invert_yaxis()
        self._title = self.figure.text(
            margin / inches[0], 1 - TITLE / 2 / inches[1], style.title, size=POINTS + 1, va="center", parse_math=False
        )

    def _draw(self, axes: Axes, view: View, style: Style) -> Axes:
        extent = (view.across.start, view.across.end, view.up.start, view.up.end)
        axes.imshow(self._colours.pixels(view), origin="lower", extent=extent, aspect="auto", interpolation="hanning")
        if style.axes:
            axes.set_xlabel(f"{view.across.name} (mm)".strip(), fontsize=POINTS, labelpad=1)
            axes.set_ylabel(f"{view.up.name} (mm)", fontsize=POINTS, labelpad=1)
            axes.tick_params(labelsize=POINTS, pad=1)
        else:
            axes.set_axis_off()
        directions = [] if style.axes else [_arrow(view.across, "→←"), _arrow(view.up, "↑↓")]
        corner = "   ".join(filter(None, [*directions, view.note]))
        _write(axes, corner, (0, 1), (3, -3), ha="left", va="top")
        return axes

    def _draw_scale_bar(self, axes: Axes, view: View, metres: float | None) -> None:
        length = 1e3 * metres if metres else _round_length(view.across.length / 4)
        end = 1 - min(0.08 / self._layout.scale / view.across.length, 0.1)
        start = end - length / view.across.length
        height = min(0.08 / self._layout.scale / view.up.length, 0.15)
        outline = [patheffects.withStroke(linewidth=3.4, foreground="black")]
        line = {"color": "white", "linewidth": 2.2, "solid_capstyle": "butt", "path_effects": outline}
        axes.plot([start, end], [height, height], transform=axes.transAxes, scalex=False, scaley=False, **line)  # type: ignore[arg-type]
        text = f"{length:g} mm" if length >= 1 else f"{1e3 * length:g} µm"
        _write(axes, text, (end, height), (0, 3), ha="right", va="bottom")

    def show(self, views: Sequence[View], title: str) -> None:
        for axes, view in zip(self._panels, _turned(views, self._layout.turned), strict=True):
            axes.images[0].set_data(self._colours.pixels(view))
        self._title.set_text(title)


def _arrow(side: Side, arrows: str) -> str:
    return side.name and f"{side.name} {arrows[int(side.end < side.start)]}"


def _write(axes: Axes, text: str, place: tuple[float, float], points: tuple[float, float], ha: str, va: str) -> None:
    where = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": ha, "va": va}
    axes.annotate(text, place, points, color="white", size=POINTS, path_effects=OUTLINED, **where)  # type: ignore[arg-type]


def _round_length(most: float) -> float:
    decade = 10.0 ** math.floor(math.log10(most))
    return max(decade * factor for factor in (1, 2, 5) if decade * factor <= most * (1 + 1e-9))


def figure_of(views: Sequence[View], style: Style) -> Figure:
    return Drawing(views, Colours.of(views, style), style).figure
