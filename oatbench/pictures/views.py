"""The planes that a picture shows: slices, projections, and projections that turn. Lengths are in millimetres."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Grid
from oatbench.pictures.planes import edges, plane_axes
from oatbench.pictures.style import Cut, Style
from oatbench.pictures.volume import Volume, depth_axis

SHADES = 255  # of a hue, in a projection that turns


class Side(NamedTuple):
    """From the left of a view to its right, or from its bottom to its top."""

    name: str
    start: float
    end: float

    @property
    def length(self) -> float:
        return abs(self.end - self.start)


class View(NamedTuple):
    values: Array  # [across, up]
    hues: Array | None  # the sO₂ or the depth of the voxel that gave each value
    across: Side
    up: Side
    note: str = ""

    def transposed(self) -> "View":
        return View(self.values.T, None if self.hues is None else self.hues.T, self.up, self.across, self.note)


def views_of(volume: Volume, style: Style) -> list[View]:
    grid = volume.grid
    is_volume = grid.wide.all()
    thinnest = 2 - int(np.argmin(grid.shape[::-1]))
    cuts = style.cuts or [Cut(axis) for axis in ((2, 1, 0) if is_volume else [thinnest])]
    return [_view(volume, cut, style) for cut in cuts]


def _hues(volume: Volume, style: Style) -> Array | None:
    """For each voxel."""
    if not style.depth_colour:
        return volume.so2
    axis, sign = hue_direction(style)
    places = 1e3 * volume.grid.axes[axis] * (sign if style.is_flattened else 1)
    return np.broadcast_to(np.expand_dims(places, [other for other in range(3) if other != axis]), volume.grid.shape)


def hue_direction(style: Style) -> tuple[int, int]:
    """The depth's axis and sign. Where it is not known, that is the axis of the first projection."""
    if style.depth:
        return depth_axis(style.depth)
    return style.cuts[0].axis if style.cuts else 2, 1


def _planes_within(grid: Grid, cut: Cut) -> slice:
    places = grid.axes[cut.axis]
    half = grid.steps[cut.axis] / 2
    if cut.high < places[0] - half or cut.low > places[-1] + half:
        first, last = edges(grid, cut.axis)
        raise InputError(
            f"the image lies between {'xyz'[cut.axis]} = {first:.4g} and {last:.4g} mm, so it has nothing at "
            f"{1e3 * cut.low:g} mm; give places with their unit, as in z=2mm"
        )
    first, last = (int(np.abs(places - end).argmin()) for end in np.clip([cut.low, cut.high], places[0], places[-1]))
    return slice(first, last + 1)


def _view(volume: Volume, cut: Cut, style: Style) -> View:
    grid = volume.grid
    planes = _planes_within(grid, cut)
    across, up = plane_axes(cut.axis, style.depth)
    slab = volume.values.transpose(across, up, cut.axis)[..., planes]
    hues = _hues(volume, style)
    if hues is not None:
        brightest = slab.argmax(axis=2)[..., None]
        hues = np.take_along_axis(hues.transpose(across, up, cut.axis)[..., planes], brightest, axis=2)[..., 0]

    first, last = np.round(1e3 * grid.axes[cut.axis][planes][[0, -1]], 2) + 0
    name = "xyz"[cut.axis]
    is_whole = slab.shape[2] == grid.shape[cut.axis]
    note = "" if is_whole else f"{name} = {first:g} mm" if slab.shape[2] == 1 else f"{name} = {first:g} to {last:g} mm"
    view = View(
        slab.max(axis=2), hues, Side("xyz"[across], *edges(grid, across)), Side("xyz"[up], *edges(grid, up)), note
    )
    return _depth_downwards(view, style)


def _depth_downwards(view: View, style: Style) -> View:
    if style.depth != f"+{view.up.name}":
        return view
    hues = None if view.hues is None else view.hues[:, ::-1]
    return View(view.values[:, ::-1], hues, view.across, Side(view.up.name, view.up.end, view.up.start), view.note)


def turning_views(volume: Volume, style: Style, count: int) -> Iterator[View]:
    """Projections from that many sides, as the volume turns about its depth, or else about z."""
    grid = volume.grid
    up = depth_axis(style.depth or "z")[0]
    a, b = (axis for axis in range(3) if axis != up)
    # Each voxel's value and hue become one whole number, so that a single maximum finds both.
    unit = (float(np.abs(volume.values).max()) or 1) / 2**22
    keys = np.round(volume.values / unit).astype(np.int32) * (SHADES + 1)
    hues = _hues(volume, style)
    if hues is not None:
        hues = np.nan_to_num(hues)
        least = float(hues.min())
        shade = (float(hues.max()) - least) / SHADES or 1
        keys += np.round((hues - least) / shade).astype(np.int32)
    columns = keys.transpose(a, b, up).reshape(-1, grid.shape[up])

    pixel = float(max(grid.steps[a], grid.steps[b]))
    reach = math.ceil(math.hypot(grid.extent[a], grid.extent[b]) / 2 / pixel)
    half_width = 1e3 * pixel * (reach + 0.5)
    along_a, along_b = ((grid.axes[axis] - grid.center[axis]) / pixel for axis in (a, b))
    for angle in np.linspace(0, 2 * np.pi, count, endpoint=False):
        places = np.floor(np.add.outer(along_a * np.cos(angle), along_b * np.sin(angle)) + 0.51).astype(int).ravel()
        found = np.zeros((2 * reach + 1, grid.shape[up]), np.int32)
        for place in np.unique(places):
            found[place + reach] = columns[places == place].max(axis=0)
        levels, shades = np.divmod(found, SHADES + 1)
        sides = Side("", -half_width, half_width), Side("xyz"[up], *edges(grid, up))
        yield _depth_downwards(View(levels * unit, None if hues is None else least + shade * shades, *sides), style)
