"""The report's figures. Panels that are compared share one grey scale."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Circle, Patch, Rectangle

from oatbench.checks import Array
from oatbench.geometry import Grid
from oatbench.pictures.planes import draw_plane
from oatbench.report.blocks import duration
from oatbench.simulation.presets import preset

Series = tuple[str, Sequence[float] | Array, Sequence[float] | Array, str]  # label, x, y, matplotlib format
BASES: dict[str, dict[str, Any]] = {
    "measured": {"facecolor": "#2e8b47", "edgecolor": "#2e8b47"},
    "extrapolated": {"facecolor": "#fdf4e0", "edgecolor": "#c98200", "hatch": "////"},
    "published": {"facecolor": "#cfdff5", "edgecolor": "#3569b3"},
}
TIME_MARKS = {1e-3: "1 ms", 0.03: "30 ms", 1: "1 s", 60: "1 min", 3600: "1 h", 86400: "1 day", 2592000: "30 days"}


def _figure(width: float, height: float, layout: Literal["constrained", "compressed"] = "constrained") -> Figure:
    return Figure((width, height), dpi=120, layout=layout)


def planes(
    rows: Sequence[Sequence[tuple[str, Array]]], grid: Grid, window: tuple[float, float], normal: int = 1
) -> Figure:
    width, height = rows[0][0][1].shape
    each = 6.2 / max(len(rows[0]), 3 if height > width else 2)
    figure = _figure(each * len(rows[0]) + 1.6, len(rows) * (each * height / width + 0.4) + 0.45, "compressed")
    every = figure.subplots(len(rows), len(rows[0]), squeeze=False, sharex=True, sharey=True)
    for axes, (title, values) in zip(every.flat, (panel for row in rows for panel in row), strict=True):
        drawn = draw_plane(axes, values, grid, normal, window)
        axes.set_title(title, fontsize=10)
        axes.label_outer()
    figure.colorbar(drawn, ax=every, shrink=0.6, label="amplitude")
    return figure


def _plot(axes: Axes, series: Sequence[Series]) -> None:
    for label, x, y, style in series:
        axes.plot(x, y, style, label=label, linewidth=1.3, markersize=4)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=9)


def profiles(panels: Sequence[tuple[str, Sequence[Series]]]) -> Figure:
    figure = _figure(7.8, 2.9 * len(panels))
    for axes, (title, series) in zip(figure.subplots(len(panels), squeeze=False).flat, panels, strict=True):
        axes.set(title=title, xlabel="z (mm)", ylabel="amplitude", ylim=(-0.1, 1.4))
        _plot(axes, series)
        axes.legend(fontsize=9, ncols=len(series), loc="upper center")
    return figure


def curves(
    series: Sequence[Series], xlabel: str, ylabel: str, xticks: dict[float, str] | None = None, logx: bool = True
) -> Figure:
    """On a logarithmic y axis with plain numbers."""
    figure = _figure(7.0, 4.2)
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel, xscale="log" if logx else "linear", yscale="log")
    _plot(axes, series)
    low, high = axes.get_ylim()
    ticks = [m * 10.0**e for e in range(math.floor(math.log10(low)), math.ceil(math.log10(high))) for m in (1, 2, 5)]
    if high < 4 * low:
        ticks = np.round(np.linspace(low, high, 6), 1 - math.floor(math.log10(high))).tolist()
    shown = [tick for tick in ticks if low <= tick <= high]
    if len(shown) > 1:
        axes.set_yticks(shown, [f"{tick:g}" for tick in shown])
        axes.minorticks_off()
    if xticks:
        axes.set_xticks(list(xticks), list(xticks.values()))
    return figure


def bars(panels: Sequence[tuple[str, Sequence[tuple[str, float, str]]]]) -> Figure:
    """Each panel has a title, and for each bar a label, its seconds and its basis."""
    counts = [len(own) for _, own in panels]
    every = [took for _, own in panels for _, took, _ in own]
    figure = _figure(7.8, 0.25 * sum(counts) + 0.45 * len(panels) + 0.6)
    stack = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=counts)[:, 0]
    for axes, (title, own) in zip(stack, panels, strict=True):
        for row, (_, took, basis) in enumerate(own):
            axes.bar_label(axes.barh(row, took, 0.72, linewidth=0.8, **BASES[basis]), [duration(took)], padding=3)
        axes.set(xscale="log", xlim=(min(every) / 3, max(every) * 15), ylim=(len(own) - 0.4, -0.6))
        axes.set_yticks(range(len(own)), [label for label, _, _ in own], parse_math=False)
        axes.set_title(title, loc="left", fontweight="bold", fontsize=11)
        axes.grid(axis="x", alpha=0.3)
        axes.set_axisbelow(True)
    marks = {took: name for took, name in TIME_MARKS.items() if min(every) / 3 <= took <= max(every) * 15}
    axes.set_xticks(list(marks), list(marks.values()))
    axes.minorticks_off()
    handles = [Patch(label=basis, **style) for basis, style in BASES.items()]
    figure.legend(handles=handles, loc="outside upper right", ncols=len(BASES), frameon=False)
    return figure


def geometry() -> Figure:
    data = preset("32x45")
    figure = _figure(7.8, 4.1)
    scan, cap = figure.subplots(1, 2, sharey=True)
    x, y, z = data.acquisition.detectors.positions.T * 1e3
    scan.plot(x[y >= 0], z[y >= 0], ".", markersize=2, color="tab:blue")
    size = np.array(data.grid.shape) * data.grid.steps * 1e3
    support = float(np.linalg.norm(size)) / 2
    radius = 55.0
    polar = 50.0
    for axes, title in ((scan, "(a) 32×45 detectors and the grid"), (cap, "(b) The cap that one sample sums")):
        axes.add_patch(Rectangle((-size[0] / 2, -size[2] / 2), size[0], size[2], facecolor="0.85", edgecolor="k"))
        axes.set(title=title, xlabel="x (mm)", xlim=(-75, 75), ylim=(-75, 75), aspect="equal")
    scan.set_ylabel("z (mm)")
    where = (65 * math.sin(math.radians(polar)), 65 * math.cos(math.radians(polar)))
    half = math.degrees(math.acos((65**2 + radius**2 - support**2) / (2 * 65 * radius)))
    towards = 270 - polar
    cap.add_patch(Circle((0, 0), 65, fill=False, color="tab:blue"))
    cap.add_patch(Circle((0, 0), support, fill=False, linestyle=":"))
    cap.add_patch(
        Arc(where, 2 * radius, 2 * radius, theta1=towards - half, theta2=towards + half, color="tab:red", linewidth=2)
    )
    for angle in np.radians([towards - half, towards, towards + half]):
        cap.plot(
            where[0] + np.array([0, radius]) * np.cos(angle),
            where[1] + np.array([0, radius]) * np.sin(angle),
            "--",
            color="0.4",
            linewidth=0.8,
        )
    cap.plot(*where, "o", color="tab:blue")
    cap.text(where[0] - 8, where[1] + 9, "detector")
    cap.text(25, 16, "ct", rotation=90 - polar)
    cap.text(0, -support - 9, "support", ha="center")
    return figure
