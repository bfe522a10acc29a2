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
SERIES = ("frame", "wavelength")
RASTER = ("x", "y")  # two axes in place of "detector"
NAMES = ("detector", "sample", *SERIES, "pose")
SYNONYMS = {"time": "sample", "element": "detector"}
SHORTEST_RECORD = 64  # a shorter axis is not taken for time while a longer one is there


def spelt_out(name: str) -> str:
    """The name of an axis from its first letters, or "?"."""
    word = name.strip().lower().removesuffix("s") or "s"
    known = SYNONYMS | {name: name for name in (*NAMES, *RASTER)}
    return next((name for spelt, name in known.items() if spelt.startswith(word)), "?")


def given_layout(stored: Stored, names: Sequence[str]) -> tuple[str, ...]:
    """Names or their first letters, one for each axis; axes of length 1 may be left out."""
    full = [spelt_out(name) for name in names]
    if len(full) == sum(n > 1 for n in stored.shape):
        remaining = iter(full)
        full = [next(remaining) if n > 1 else "" for n in stored.shape]
    named = [name for name in full if name]
    required = set(named) - {*SERIES, "pose"}
    is_complete = required in ({"detector", "sample"}, {*RASTER, "sample"})
    if len(full) != len(stored.shape) or len(set(named)) < len(named) or not is_complete:
        raise InputError(
            f"the layout {','.join(names)} does not fit {stored} of shape {stored.shape}; "
            f"name each axis once, from {', '.join(NAMES)}; a raster has x and y in place of detector"
        )
    return tuple(full)


def infer_layout(stored: Stored, positions: Array, poses: int = 1) -> tuple[str, ...]:
    """From the numbers of detectors and poses.

    Two more axes are frame, wavelength if they lead, and wavelength, frame if they trail.
    """
    shape = stored.shape
    detectors = len(positions)
    if len(shape) == 1 and detectors == 1:
        return ("sample",)
    matches, inner = _matches(stored, detectors, poses)
    wanted = f"{detectors} detector positions" if poses == 1 else f"{detectors} elements at {poses} poses"
    if not matches or len(shape) < 2:
        axes = "an axis of that length, or two of a raster," if poses == 1 else "an axis for each"
        raise InputError(
            f"{stored} has shape {shape}, but there are {wanted}; the signals need {axes} and one of samples"
        )

    match = matches[0]
    others = [axis for axis in inner if axis not in match and shape[axis] > 1]
    records = [axis for axis in others if shape[axis] >= SHORTEST_RECORD] or others
    extra = [axis for axis in range(len(shape)) if axis not in (*match, *records[:1])]
    if len(extra) > 2:
        extra = [axis for axis in extra if shape[axis] > 1]
    pair = ["pose", "detector"] if poses > 1 else list(RASTER)
    own = ["detector"] if len(match) == 1 else pair
    are_on_both_sides = len(extra) == 2 and extra[0] < match[0] < extra[1] and all(shape[axis] > 1 for axis in extra)
    if (len(matches) > 1 and detectors > 1) or len(records) != 1 or len(extra) > 2 or are_on_both_sides:
        example = [*SERIES[: max(0, len(shape) - len(own) - 1)], *own, "sample"]
        raise InputError(
            f"{stored} has shape {shape}, which is ambiguous with {wanted.replace(' positions', 's')}; "
            f"name its axes in order, for example --layout {','.join(example)}"
        )

    if own == list(RASTER):
        own = _raster_names(stored, match[0], positions)
    extra_trail = len(extra) == 2 and extra[0] > match[0]
    names = dict(zip(extra, SERIES[::-1] if extra_trail else SERIES, strict=False))
    names |= dict(zip(match, own, strict=True))
    names[records[0]] = "sample"
    return tuple(names.get(axis, "") for axis in range(len(shape)))


def _matches(stored: Stored, detectors: int, poses: int) -> tuple[list[tuple[int, ...]], range]:
    """The axes that could run through the detectors, and those among which they were looked for."""
    every = range(len(stored.shape))
    if poses > 1:
        return _axes_of_poses(stored, poses, detectors) or _axes_of_length(stored, every, poses * detectors, 1), every
    inner = every[stored.frame_axes :]
    has_whole_frames = sum(stored.shape[axis] > 1 for axis in inner) >= 2
    matches = _axes_of_length(stored, inner, detectors, 2) if has_whole_frames else []
    # Failing that, there may be a file or a cell for each detector, or for each line of a raster.
    return (matches, inner) if matches else (_axes_of_length(stored, every, detectors, 2), every)


def _untimed(stored: Stored, among: range) -> list[int]:
    timed = [axis for axis, times in stored.times.items() if names_time(times.label)]
    is_settled = len(timed) == 1 and sum(length > 1 for length in stored.shape) > 1
    return [axis for axis in among if not (is_settled and axis in timed)]


def _axes_of_length(stored: Stored, among: range, count: int, most: int) -> list[tuple[int, ...]]:
    """Those that have this length or else, if `most` is 2, the pairs of neighbours that have it together."""
    shape = stored.shape
    free = _untimed(stored, among)
    singles: list[tuple[int, ...]] = [(axis,) for axis in free if shape[axis] == count]
    if singles or len(shape) <= 2 or most == 1:
        return singles
    return [(axis, axis + 1) for axis in free if axis + 1 in free and shape[axis] * shape[axis + 1] == count]


def _axes_of_poses(stored: Stored, poses: int, elements: int) -> list[tuple[int, ...]]:
    """Pairs of an axis of poses and one of elements. Equal lengths are [pose, element] if the samples follow."""
    shape = stored.shape
    free = _untimed(stored, range(len(shape)))
    pairs = [(p, e) for p in free for e in free if p != e and (shape[p], shape[e]) == (poses, elements)]
    usual = (len(shape) - 3, len(shape) - 2)
    if poses == elements and usual in pairs:
        return [usual]
    return list(pairs) if len(shape) > 2 else []


def _steps(positions: Array, slow: int) -> tuple[float, bool]:
    """Of the positions as `slow` rows: the length of all steps between neighbours, and whether the rows run along x."""
    lattice = positions.reshape(slow, -1, 3)
    steps = [np.diff(lattice, axis=axis) for axis in (0, 1)]
    length = sum(float(np.linalg.norm(step, axis=2).sum()) for step in steps)
    down, along = (np.abs(step.sum(axis=(0, 1))) / (np.linalg.norm(step, axis=2).sum() or 1) for step in steps)
    return length, bool(min(np.linalg.norm(down), np.linalg.norm(along)) > 0.7 and along.argmax() < down.argmax())


def _raster_names(stored: Stored, axis: int, positions: Array) -> list[str]:
    first, second = stored.shape[axis : axis + 2]
    if axis < stored.frame_axes:
        return ["x", "y"]
    length, rows_along_x = _steps(positions, first)
    other_length, other_along_x = _steps(positions, second)
    if first == second:
        if rows_along_x:
            log.warning("%s is a square raster; taking it as [x, y]. If it is [y, x], say so with --layout", stored)
        return ["x", "y"]
    is_y_first = rows_along_x if length < other_length else not other_along_x
    return ["y", "x"] if is_y_first else ["x", "y"]


def raster_layout(stored: Stored, positions: Array, lattice: tuple[int, int]) -> tuple[str, ...]:
    """As `infer_layout`, for positions that came with the shape `lattice`. Signals of that shape are in their order."""
    if len(_axes_of_poses(stored, *lattice)) != 1:
        return infer_layout(stored, positions)
    layout = infer_layout(stored, positions[: lattice[1]], lattice[0])
    _, rows_along_x = _steps(positions, lattice[0])
    names = {"pose": "y", "detector": "x"} if rows_along_x else {"pose": "x", "detector": "y"}
    return tuple(names.get(name, name) for name in layout)


def detector_axes(
    stored: Stored, layout: tuple[str, ...], positions: Array, lattice: tuple[int, int] | None
) -> tuple[str, ...]:
    """The names of the axes that run through the positions, the slowest first."""
    sizes = dict(zip(layout, stored.shape, strict=True))
    names = tuple(name for name in layout if name in ("detector", *RASTER))
    if len(names) < 2 or math.prod(sizes[name] for name in names) != len(positions):
        return names
    if lattice and lattice[0] != lattice[1] and sizes["x"] in lattice:
        return ("x", "y") if sizes["x"] == lattice[0] else ("y", "x")
    if not lattice and layout.index(names[0]) < stored.frame_axes <= layout.index(names[1]):
        return names  # the positions go through one file after another
    length, rows_along_x = _steps(positions, sizes["x"])
    other_length, _ = _steps(positions, sizes["y"])
    x_fastest = rows_along_x if sizes["x"] == sizes["y"] else other_length < length
    return ("y", "x") if x_fastest else ("x", "y")
