"""Pictures of volumes, with axes in millimetres."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from oatbench.checks import Array
from oatbench.geometry import Grid


def plane_axes(normal: int, depth: str | None) -> tuple[int, int]:
    """The horizontal and the vertical axis of a picture across `normal`. `depth`, such as "+z", is vertical."""
    across, up = (axis for axis in range(3) if axis != normal)
    return (up, across) if depth and depth[-1] == "xyz"[across] else (across, up)


def draw_plane(
    axes: Axes, values: Array, grid: Grid, normal: int, window: tuple[float, float], depth: str | None = None
) -> AxesImage:
    """Draw a slice or projection across the axis `normal`, with `depth` running downwards. It may be RGB."""
    across, up = plane_axes(normal, depth)
    left, right, bottom, top = (
        1e3 * (grid.axes[axis][end] + side * grid.spacing / 2)
        for axis in (across, up)
        for end, side in ((0, -1), (-1, 1))
    )
    axes.set(xlabel=f"{'xyz'[across]} (mm)", ylabel=f"{'xyz'[up]} (mm)")
    rows = values.swapaxes(0, 1) if across < up else values
    drawn = axes.imshow(rows, "gray", vmin=window[0], vmax=window[1], origin="lower", extent=(left, right, bottom, top))
    if depth == f"+{'xyz'[up]}":
        axes.invert_yaxis()
    return drawn


def grey_window(*planes: Array) -> tuple[float, float]:
    """A range that a few extreme pixels cannot wash out."""
    values = np.concatenate([plane.ravel() for plane in planes])
    low, high = np.quantile(values, [0.001, 0.9995])
    return (float(low), float(high)) if high > low else (float(values.min()), float(values.max()) or 1.0)


def overview(image: Array, grid: Grid, title: str = "", depth: str | None = None) -> Figure:
    """A volume's fullest slices above its maximum intensity projections; a slice or line alone."""
    wide = [axis for axis in range(3) if grid.shape[axis] > 1]
    widths, heights = np.array([[grid.shape[axis] for axis in plane_axes(normal, depth)] for normal in (2, 1, 0)]).T
    row_height = float(np.clip(8.5 * heights.max() / widths.sum(), 1.5, 4.5)) + 0.9
    figure = Figure((11, 2 * row_height) if len(wide) == 3 else (8, 6.5), dpi=120, layout="compressed")
    figure.suptitle(f"{title}: {grid}" if title else str(grid), parse_math=False)
    if len(wide) < 2:
        axis = (wide or [0])[0]
        figure.add_subplot(xlabel=f"{'xyz'[axis]} (mm)", ylabel="amplitude").plot(
            1e3 * grid.axes[axis], image.ravel(), ".-"
        )
        return figure
    normals = [2, 1, 0] if len(wide) == 3 else [3 - sum(wide)]
    places = [_fullest_slice(image, normal) for normal in normals]
    titles = [
        f"{'xyz'[normal]} = {round(grid.axes[normal][place] * 1e3, 2) + 0:g} mm"
        for normal, place in zip(normals, places, strict=True)
    ]
    slices = [image.take(place, normal) for normal, place in zip(normals, places, strict=True)]
    rows = [(slices, titles, grey_window(*slices))]
    if len(wide) == 3:
        # The maximum of noise or streaks is a haze, so these start from their usual value.
        peaks = [image.max(axis=normal) for normal in normals]
        haze = min(float(np.median(plane)) for plane in peaks)
        low, high = grey_window(*peaks)
        rows.append((peaks, [f"maximum along {'xyz'[n]}" for n in normals], (haze if haze < high / 2 else low, high)))
    widths = np.maximum(widths, widths.sum() / 15)[: len(normals)]
    every = figure.subplots(len(rows), len(normals), squeeze=False, width_ratios=widths)
    for row, (planes, names, window) in zip(every, rows, strict=True):
        for axes, normal, plane, name in zip(row, normals, planes, names, strict=True):
            drawn = draw_plane(axes, plane, grid, normal, window, depth)
            axes.set_title(name)
        figure.colorbar(drawn, ax=row, shrink=0.8, label="amplitude")
    return figure


def _fullest_slice(image: Array, normal: int) -> int:
    """The slice that holds most of what is bright; of equals, the one nearest the middle."""
    peak = float(image.max()) or 1.0
    held = np.array([np.sum((np.maximum(plane, 0) / peak) ** 4) for plane in np.moveaxis(image, normal, 0)])
    best = np.flatnonzero(held >= 0.98 * held.max())
    return int(best[np.abs(best - len(held) // 2).argmin()])
