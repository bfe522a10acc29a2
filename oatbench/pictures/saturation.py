"""Oxygen saturation in colour, as bright as the total haemoglobin."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from oatbench.checks import Array
from oatbench.geometry import Grid
from oatbench.pictures.planes import draw_plane, grey_window, plane_axes

# Blue to red as is the custom, through colours that are all light, so that only the haemoglobin darkens a pixel.
COLOURS = LinearSegmentedColormap.from_list("so2", ["#2f6bff", "#35c8f0", "#eeeeee", "#ffc233", "#ff2a1a"])


def _coloured(so2: Array, total: Array, full: float) -> Array:
    brightness = np.clip(total / full, 0, 1) if full > 0 else np.zeros_like(total)
    return np.asarray(COLOURS(np.clip(np.nan_to_num(so2), 0, 1))[..., :3] * brightness[..., None])


def saturation(so2: Array, total: Array, grid: Grid, depth: str | None) -> Figure:
    """A slice, or for a volume the voxels with the most haemoglobin along each axis."""
    volume = min(grid.shape) > 1
    normals = [2, 1, 0] if volume else [2 - int(np.argmin(grid.shape[::-1]))]
    views = []
    for normal in normals:
        fullest = np.expand_dims(total.argmax(axis=normal), normal)
        views.append([np.take_along_axis(values, fullest, normal).squeeze(normal) for values in (so2, total)])
    full = grey_window(*(plane for _, plane in views))[1]
    figure = Figure((11, 4.4) if volume else (8, 6.5), dpi=120, layout="compressed")
    figure.suptitle("sO₂, as bright as the total haemoglobin; the fluence is not corrected")
    widths = np.array([grid.shape[plane_axes(normal, depth)[0]] for normal in normals])
    row = figure.subplots(1, len(normals), squeeze=False, width_ratios=np.maximum(widths, widths.sum() / 15))[0]
    for axes, normal, (colour, brightness) in zip(row, normals, views, strict=True):
        draw_plane(axes, _coloured(colour, brightness, full), grid, normal, (0, 1), depth)
        axes.set_title(f"most haemoglobin along {'xyz'[normal]}" if volume else str(grid))
    figure.colorbar(ScalarMappable(Normalize(0, 1), COLOURS), ax=row, shrink=0.8, label="sO₂")
    return figure
