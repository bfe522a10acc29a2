"""The picture that `calibrate` draws."""

import numpy as np
from matplotlib.figure import Figure

from oatbench.checks import Array


def calibration_figure(numbers: Array, moves: Array, delays: Array, gains: Array, residuals: Array) -> Figure:
    """For the elements of those `numbers`. `residuals` are [element, place], with NaN where no pulse was heard."""
    figure = Figure((11, 8), dpi=110, layout="constrained")
    moved, late, gain, left = figure.subplots(4, 1, sharex=True, height_ratios=[1, 1, 1, 2])
    for axis, name in enumerate("xyz"):
        moved.plot(numbers, 1e3 * moves[:, axis], ".", markersize=3, label=name)
    moved.set(ylabel="moved by (mm)")
    moved.legend(loc="upper right", ncols=3)
    late.plot(numbers, 1e9 * delays, ".", color="0.25", markersize=3)
    late.set(ylabel="delay (ns)")
    gain.plot(numbers, gains, ".", color="0.25", markersize=3)
    gain.set(ylabel="gain")

    table = np.full((residuals.shape[1], numbers[-1] + 1), np.nan)
    table[:, numbers] = 1e9 * residuals.T
    limit = max(6 * float(np.nanmedian(np.abs(table))), 0.1)
    left.set_facecolor("0.3")
    drawn = left.imshow(table, "coolwarm", vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    left.set(xlabel="element", ylabel="place", title="What is left should look like noise. Grey was not heard.")
    figure.colorbar(drawn, ax=left, label="residual (ns)", extend="both")
    return figure
