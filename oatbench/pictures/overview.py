"""The picture of an image that `-o image.png` writes."""

from pathlib import Path

import numpy as np

from oatbench.checks import Array
from oatbench.geometry import Grid
from oatbench.pictures.planes import grey_window
from oatbench.pictures.sheet import Panel, Row, draw_sheet


def save_overview(path: Path, image: Array, grid: Grid, title: str = "", depth: str | None = None) -> None:
    """A volume's fullest slices above its maximum intensity projections; a slice or line alone."""
    heading = f"{title}: {grid}" if title else str(grid)
    wide = np.flatnonzero(grid.wide).tolist()
    if len(wide) < 2:
        return _save_line(path, image, grid, heading)
    normals = [2, 1, 0] if len(wide) == 3 else [3 - sum(wide)]
    rows = [fullest_slices(image, grid, normals)]
    if len(wide) == 3:
        rows.append(_projections(image, normals))
    return draw_sheet(rows, grid, heading, depth).save(path, "png", compress_level=3)


def _save_line(path: Path, image: Array, grid: Grid, heading: str) -> None:
    from matplotlib.figure import Figure

    along = int(np.argmax(grid.shape))
    figure = Figure((8, 6.5), dpi=120, layout="compressed")
    figure.suptitle(heading, parse_math=False)
    axes = figure.add_subplot(xlabel=f"{'xyz'[along]} (mm)", ylabel="amplitude")
    axes.plot(1e3 * grid.axes[along], image.ravel(), ".-")
    figure.savefig(path, format="png")


def fullest_slices(image: Array, grid: Grid, normals: list[int]) -> Row:
    panels = []
    for normal in normals:
        place = fullest_slice(image, normal)
        millimetres = round(grid.axes[normal][place] * 1e3, 2) + 0  # adding 0 turns -0 into 0
        panels.append(Panel(image.take(place, normal), normal, f"{'xyz'[normal]} = {millimetres:g} mm"))
    return Row(panels, grey_window(*(panel.values for panel in panels)))


def _projections(image: Array, normals: list[int]) -> Row:
    panels = [Panel(image.max(axis=normal), normal, f"maximum along {'xyz'[normal]}") for normal in normals]
    low, high = grey_window(*(panel.values for panel in panels))
    # The maximum of noise or streaks is a haze, so the grey scale starts from its usual value.
    haze = min(float(np.median(panel.values)) for panel in panels)
    return Row(panels, (haze if haze < high / 2 else low, high))


def fullest_slice(image: Array, normal: int) -> int:
    """The slice that holds most of what is bright; of equals, the one nearest the middle."""
    peak = float(image.max()) or 1.0
    held = np.zeros(image.shape[normal])
    for index, plane in enumerate(np.moveaxis(image, normal, 0)):
        energy = np.square(np.maximum(plane, 0) / peak)
        held[index] = np.square(energy).sum()  # a general fourth power is many times slower
    best = np.flatnonzero(held >= 0.98 * held.max())
    return int(best[np.abs(best - len(held) // 2).argmin()])
