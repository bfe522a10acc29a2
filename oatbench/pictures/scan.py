"""The picture of a scan that `info` draws: its detectors, its signals and their spectrum."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy import fft

from oatbench.checks import Array
from oatbench.geometry import EIR, Detectors, Grid
from oatbench.geometry.acquisition import typical_gain
from oatbench.geometry.neighbours import some
from oatbench.pictures.planes import plane_axes

MARKS = {"dead": ("x", "tab:red"), "clipped": ("^", "tab:orange"), "very noisy": ("s", "tab:purple")}
MOST_POINTS = 4000
MOST_ARROWS = 64
MOST_ROWS = 1200


def draw_detectors(
    axes: Axes, detectors: Detectors, grid: Grid, normal: int, faulty: Mapping[str, Array], depth: str | None
) -> None:
    """As seen along the axis `normal`. `faulty` has the rows of each kind of faulty channel."""
    pair = list(plane_axes(normal, depth))
    points = 1e3 * detectors.positions[:, pair]
    normals = detectors.frames(grid)[:, 2][:, pair]
    shown = some(len(points), MOST_POINTS)
    axes.scatter(points[shown, 0], points[shown, 1], 9, shown, cmap="viridis", linewidths=0, zorder=3)
    axes.annotate("0", points[0], (4, 4), textcoords="offset points", fontweight="bold", zorder=5)
    arrows = slice(None, None, -(-len(points) // MOST_ARROWS))
    axes.quiver(*points[arrows].T, *normals[arrows].T, angles="xy", scale=14, width=0.004, color="0.55")
    size = 1e3 * (grid.steps * grid.shape)[pair]
    corner = 1e3 * np.array(grid.center)[pair] - size / 2
    axes.add_patch(Rectangle(corner, *size, facecolor="#1f77b433", edgecolor="tab:blue", label="grid"))
    for kind, rows in faulty.items():
        axes.scatter(points[rows, 0], points[rows, 1], 36, MARKS[kind][1], marker=MARKS[kind][0], label=kind, zorder=4)
    axes.set(xlabel=f"{'xyz'[pair[0]]} (mm)", ylabel=f"{'xyz'[pair[1]]} (mm)")
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    if depth == f"+{'xyz'[pair[1]]}":
        axes.invert_yaxis()


def draw_sinogram(axes: Axes, signals: Array, channels: Array, times: Array | None, delays: Sequence[float]) -> None:
    """`channels` are the rows' numbers in the file. Without `times`, samples are counted."""
    rows = np.full((channels[-1] + 1, signals.shape[1]), np.nan, np.float32)
    rows[channels] = signals / (np.abs(signals).max() or 1)
    first, last = (0, signals.shape[1] - 1) if times is None else 1e6 * times[[0, -1]]
    limit = np.nanquantile(np.abs(rows[:: -(-len(rows) // MOST_ROWS)]), 0.998) or 1.0
    extent = (first, last, len(rows) - 0.5, -0.5)
    axes.imshow(rows[:: -(-len(rows) // MOST_ROWS)], "gray", vmin=-limit, vmax=limit, aspect="auto", extent=extent)
    for index, delay in enumerate(delays):
        axes.axvline(1e6 * delay, color="tab:cyan", linestyle="--", label=None if index else "the grid's delays")
    axes.set(xlabel="sample" if times is None else "time after the pulse (µs)", ylabel="detector", xlim=(first, last))
    axes.set_title("signals")
    if len(delays):
        axes.legend(loc="upper right")


def draw_spectrum(axes: Axes, signals: Array, rate: float | None, eir: EIR | None, limit: float | None) -> None:
    """`limit` is the highest frequency that the grid holds."""

    def decibels(amplitude: Array) -> Array:
        return 20 * np.log10(np.maximum(amplitude / (amplitude.max() or 1), 1e-5))

    rows = signals[some(len(signals), MOST_ROWS)]
    frequencies = fft.rfftfreq(rows.shape[1], 1 / (rate or 1))[1:]
    scale = 1e6 if rate else 1
    amplitude = np.linalg.norm(fft.rfft(rows / (np.abs(rows).max() or 1))[:, 1:], axis=0)
    axes.plot(frequencies / scale, decibels(amplitude), label="signals")
    if eir and rate:
        axes.plot(frequencies / scale, decibels(typical_gain(eir, frequencies)), label="EIR")
    if limit and limit < frequencies[-1]:
        axes.axvline(limit / scale, color="0.3", linestyle="--", label="the most that the voxels hold")
    axes.set(xlabel=f"frequency ({'MHz' if rate else 'cycles per sample'})", ylabel="dB", title="mean spectrum")
    axes.legend(loc="upper right")


def scan_figure(title: str, views: int) -> tuple[Figure, list[Axes], Axes, Axes]:
    """With axes for that many views of the detectors, for the signals and for their spectrum."""
    figure = Figure((13, 8), dpi=110, layout="constrained")
    figure.suptitle(title, parse_math=False)
    halves = figure.add_gridspec(1, 2, width_ratios=(2, 3))
    left = halves[0].subgridspec(views, 1)
    right = halves[1].subgridspec(2, 1, height_ratios=(2, 1))
    sinogram, spectrum = (figure.add_subplot(right[row]) for row in range(2))
    return figure, [figure.add_subplot(left[row]) for row in range(views)], sinogram, spectrum
