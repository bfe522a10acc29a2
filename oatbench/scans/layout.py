"""Which axis of a stored array is which."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.stored import Stored
from oatbench.files.times import names_time

log = logging.getLogger("oatbench")
NAMES = ("detector", "sample", "frame", "wavelength")
RASTER = ("x", "y")  # two axes in place of "detector"
SHORTEST_RECORD = 64  # a shorter axis is not taken for time while a longer one is there


def given_layout(stored: Stored, names: Sequence[str]) -> tuple[str, ...]:
    """Names or their first letters, one for each axis; axes of length 1 may be left out."""
    words = [name.strip().lower().removesuffix("s") or "s" for name in names]
    known = {"time": "sample"} | {name: name for name in (*NAMES, *RASTER)}
    full = [next((name for spelt, name in known.items() if spelt.startswith(word)), "?") for word in words]
    if len(full) == sum(n > 1 for n in stored.shape):
        remaining = iter(full)
        full = [next(remaining) if n > 1 else "" for n in stored.shape]
    named = [name for name in full if name]
    required = set(named) - set(NAMES[2:])
    complete = required in ({*NAMES[:2]}, {*RASTER, "sample"})
    if len(full) != len(stored.shape) or len(set(named)) < len(named) or not complete:
        raise InputError(
            f"the layout {','.join(names)} does not fit {stored} of shape {stored.shape}; "
            f"name each axis once, from {', '.join(NAMES)}; a raster has x and y in place of detector"
        )
    return tuple(full)


def infer_layout(stored: Stored, positions: Array) -> tuple[str, ...]:
    """From the detector count. Two more axes are frame, wavelength if they lead and wavelength, frame if they trail."""
    shape = stored.shape
    detectors = len(positions)
    if len(shape) == 1 and detectors == 1:
        return ("sample",)
    inner = range(stored.frame_axes, len(shape))
    if sum(shape[axis] > 1 for axis in inner) < 2:  # cells of one trace each
        inner = range(len(shape))
    matches = _axes_of_length(stored, inner, detectors)
    if not matches:  # a file or a cell for each line of a raster, or for each angle of an array
        inner = range(len(shape))
        matches = _axes_of_length(stored, inner, detectors)
    if not matches or len(shape) < 2:
        raise InputError(
            f"{stored} has shape {shape}, but there are {detectors} detector positions; "
            "the signals need an axis of that length, or two of a raster, and one of samples"
        )
    match = matches[0]
    others = [axis for axis in inner if axis not in match and shape[axis] > 1]
    records = [axis for axis in others if shape[axis] >= SHORTEST_RECORD] or others
    extra = [axis for axis in range(len(shape)) if axis not in (*match, *records[:1])]
    if len(extra) > 2:
        extra = [axis for axis in extra if shape[axis] > 1]
    mixed = len(extra) == 2 and extra[0] < match[0] < extra[1] and all(shape[axis] > 1 for axis in extra)
    if (len(matches) > 1 and detectors > 1) or len(records) != 1 or len(extra) > 2 or mixed:
        own = [*(RASTER if len(match) == 2 else NAMES[:1]), "sample"]
        raise InputError(
            f"{stored} has shape {shape}, which is ambiguous with {detectors} detectors; "
            f"name its axes in order, for example --layout {','.join([*NAMES[2 : 2 + len(shape) - len(own)], *own])}"
        )
    order = NAMES[:1:-1] if len(extra) == 2 and extra[0] > match[0] else NAMES[2:]
    own = _raster_names(stored, match[0], positions) if len(match) == 2 else ["detector"]
    names = {**dict(zip(match, own, strict=True)), records[0]: "sample", **dict(zip(extra, order, strict=False))}
    return tuple(names.get(axis, "") for axis in range(len(shape)))


def _axes_of_length(stored: Stored, among: range, count: int) -> list[tuple[int, ...]]:
    """Those that have this length, or else the pairs of neighbours that have it together. Time is not among them."""
    shape = stored.shape
    timed = [axis for axis, times in stored.times.items() if names_time(times.label)]
    is_settled = len(timed) == 1 and sum(length > 1 for length in shape) > 1
    free = [axis for axis in among if not (is_settled and axis in timed)]
    singles: list[tuple[int, ...]] = [(axis,) for axis in free if shape[axis] == count]
    if singles or len(shape) <= 2:
        return singles
    return [(axis, axis + 1) for axis in free if axis + 1 in free and shape[axis] * shape[axis + 1] == count]


def _steps(positions: Array, slow: int) -> tuple[float, bool]:
    """Of the positions as `slow` rows: the length of all steps between neighbours, and whether the rows run along x."""
    lattice = positions.reshape(slow, -1, 3)
    steps = [np.diff(lattice, axis=axis) for axis in (0, 1)]
    length = sum(float(np.linalg.norm(step, axis=2).sum()) for step in steps)
    down, along = (np.abs(step.sum(axis=(0, 1))) / (np.linalg.norm(step, axis=2).sum() or 1) for step in steps)
    return length, bool(min(np.linalg.norm(down), np.linalg.norm(along)) > 0.7 and along.argmax() < down.argmax())


def _raster_names(stored: Stored, axis: int, positions: Array) -> list[str]:
    if axis < stored.frame_axes:
        return ["x", "y"]
    first, second = stored.shape[axis : axis + 2]
    length, rows_along_x = _steps(positions, first)
    other_length, other_along_x = _steps(positions, second)
    if first == second:
        if rows_along_x:
            log.warning("%s is a square raster; taking it as [x, y]. If it is [y, x], say so with --layout", stored)
        return ["x", "y"]
    return ["y", "x"] if (rows_along_x if length < other_length else not other_along_x) else ["x", "y"]


def detector_axes(stored: Stored, layout: tuple[str, ...], positions: Array) -> tuple[str, ...]:
    """The names of the axes that run through the positions, the slowest first. Their sizes must fit."""
    sizes = dict(zip(layout, stored.shape, strict=True))
    names = [name for name in ("detector", *RASTER) if name in sizes]
    count = math.prod(sizes[name] for name in names)
    if count != len(positions):
        raise InputError(
            f"{stored} has signals from {count} detectors but there are {len(positions)} positions; "
            "check --positions and --layout"
        )
    if len(names) < 2:
        return tuple(names)
    in_stored_order = tuple(name for name in layout if name in names)
    if layout.index(in_stored_order[0]) < stored.frame_axes <= layout.index(in_stored_order[1]):
        return in_stored_order  # the positions go through one file after another
    length, rows_along_x = _steps(positions, sizes["x"])
    other_length, _ = _steps(positions, sizes["y"])
    x_fastest = rows_along_x if sizes["x"] == sizes["y"] else other_length < length
    return ("y", "x") if x_fastest else ("x", "y")
