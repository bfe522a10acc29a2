"""The picture of an image that `-o image.png` writes."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from oatbench.checks import Array
from oatbench.geometry import Grid
from oatbench.pictures.planes import draw_plane, grey_window, plane_axes


class _Row(NamedTuple):
    """Panels that share a grey scale."""

    planes: list[Array]
    titles: list[str]
    window: tuple[float, float]


def overview(image: Array, grid: Grid, title: str = "", depth: str | None = None) -> Figure:
    """A volume's fullest slices above its maximum intensity projections; a slice or line alone."""
    wide = np.flatnonzero(grid.wide).tolist()
    is_volume = len(wide) == 3
    sizes = grid.steps * grid.shape
    widths, heights = np.array([[sizes[axis] for axis in plane_axes(normal, depth)] for normal in (2, 1, 0)]).T
    row_height = float(np.clip(8.5 * heights.max() / widths.sum(), 1.5, 4.5)) + 0.9
    figure = Figure((11, 2 * row_height) if is_volume else (8, 6.5), dpi=120, layout="compressed")
    figure.suptitle(f"{title}: {grid}" if title else str(grid), parse_math=False)
    if len(wide) < 2:
        along = wide[0] if wide else 0
        line = figure.add_subplot(xlabel=f"{'xyz'[along]} (mm)", ylabel="amplitude")
        line.plot(1e3 * grid.axes[along], image.ravel(), ".-")
        return figure

    normals = [2, 1, 0] if is_volume else [3 - sum(wide)]
    rows = [_slices(image, grid, normals)]
    if is_volume:
        rows.append(_projections(image, normals))
    widths = np.maximum(widths, widths.sum() / 15)[: len(normals)]
    panels = figure.subplots(len(rows), len(normals), squeeze=False, width_ratios=widths)
    for row, row_panels in zip(rows, panels, strict=True):
        for axes, normal, plane, name in zip(row_panels, normals, row.planes, row.titles, strict=True):
            drawn = draw_plane(axes, plane, grid, normal, row.window, depth)
            axes.set_title(name)
        figure.colorbar(drawn, ax=row_panels, shrink=0.8, label="amplitude")
    return figure


def _slices(image: Array, grid: Grid, normals: list[int]) -> _Row:
    planes = []
    titles = []
    for normal in normals:
        place = _fullest_slice(image, normal)
        planes.append(image.take(place, normal))
        millimetres = round(grid.axes[normal][place] * 1e3, 2) + 0  # adding 0 turns -0 into 0
        titles.append(f"{'xyz'[normal]} = {millimetres:g} mm")
    return _Row(planes, titles, grey_window(*planes))


def _projections(image: Array, normals: list[int]) -> _Row:
    planes = [image.max(axis=normal) for normal in normals]
    low, high = grey_window(*planes)
    # The maximum of noise or streaks is a haze, so the grey scale starts from its usual value.
    haze = min(float(np.median(plane)) for plane in planes)
    if haze < high / 2:
        low = haze
    return _Row(planes, [f"maximum along {'xyz'[normal]}" for normal in normals], (low, high))


def _fullest_slice(image: Array, normal: int) -> int:
    """The slice that holds most of what is bright; of equals, the one nearest the middle."""
    peak = float(image.max()) or 1.0
    held = np.array([np.sum((np.maximum(plane, 0) / peak) ** 4) for plane in np.moveaxis(image, normal, 0)])
    best = np.flatnonzero(held >= 0.98 * held.max())
    return int(best[np.abs(best - len(held) // 2).argmin()])
