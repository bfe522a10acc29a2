"""A GIF of a series, or of a volume that turns."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from oatbench.pictures.colours import Colours
from oatbench.pictures.paper import Drawing
from oatbench.pictures.style import Style
from oatbench.pictures.views import View, turning_views, views_of
from oatbench.pictures.volume import Volume

log = logging.getLogger("oatbench")
MOST_PICTURES = 200
TURNS = 48
DPI = 110


class Animation:
    """It is given `count` volumes, and keeps only their views. All have one colour scale."""

    def __init__(self, count: int, style: Style) -> None:
        self._style = style
        self._is_series = count > 1
        self._stride = -(-count // MOST_PICTURES)
        self._given = 0
        self._pictures: list[tuple[list[View], str]] = []
        if self._stride > 1:
            log.warning("the GIF shows one in %d of the %d images; --frame picks a part", self._stride, count)

    def add(self, volume: Volume, caption: str) -> None:
        style = self._style
        turns = not self._is_series and volume.grid.wide.all() and not style.cuts
        if turns:
            self._pictures += [([view], style.title) for view in turning_views(volume, style, TURNS)]
        elif self._given % self._stride == 0:
            self._pictures.append((views_of(volume, style), ", ".join(filter(None, [style.title, caption]))))
        self._given += 1

    def save(self, path: Path) -> None:
        first, title = self._pictures[0]
        style = replace(self._style, title=title)
        every = [view for views, _ in self._pictures for view in views]
        drawing = Drawing(first, Colours.of(every, style), style)
        drawing.figure.set_dpi(DPI)
        canvas = FigureCanvasAgg(drawing.figure)
        frames = []
        for views, title in self._pictures:
            drawing.show(views, title)
            canvas.draw()
            frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB").quantize())
        frames[0].save(path, "gif", save_all=True, append_images=frames[1:], duration=1000 / style.fps, loop=0)
