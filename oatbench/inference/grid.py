"""A grid for users who name none, or only part of one."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Acquisition, Grid
from oatbench.inference.survey import derive_field_of_view, enclosing

MOST_VOXELS = 2**23
MOST_ALONG = 512  # nodes along an axis
SAMPLED_FRAMES = 3  # on which choices are made that must serve a whole series
CUBE = 48  # nodes along each side of the part of a volume that `focus` looks at


class Placements(Protocol):
    """Where a scan's array stood in each frame."""

    moves: bool
    trusts_normals: bool
    coordinates: str  # those of x, y and z that the positions came with

    def outermost(self, frames: Sequence[int]) -> set[int]: ...

    def place_box(self, box: Array, frame: int) -> Array: ...


class OpenScan(Protocol):
    """What this needs of a `Scan`."""

    @property
    def array(self) -> Placements: ...

    @property
    def stored_grid(self) -> Grid | None: ...

    @property
    def field_of_view(self) -> Array | None: ...

    def acquisition_of(self, frame: int) -> Acquisition: ...

    def signals(self, frame: int = 0, wavelength: int = 0) -> Array: ...


class Wanted(NamedTuple):
    """What the user said of the grid. `Scan.grid` explains the fields."""

    shape: Sequence[int] | None
    spacing: float | None
    center: ArrayLike | None
    field: str


class DerivedGrid(NamedTuple):
    grid: Grid
    remarks: Sequence[str] = ()
    has_derived_spacing: bool = False
    has_derived_field: bool = False


def derive_grid(scan: OpenScan, wanted: Wanted, frames: Sequence[int]) -> DerivedGrid:
    """What is not given covers the file's field of view, or else what makes sound in `frames`."""
    shape, spacing, center, field = wanted
    checks.choice(field, "field", ["auto", "geometry"])
    if shape is not None and spacing is not None:
        return DerivedGrid(Grid(shape, spacing, (0, 0, 0) if center is None else center))
    stored = scan.stored_grid
    if stored and shape is None and spacing is None:
        return DerivedGrid(Grid(stored.shape, stored.spacing, stored.center if center is None else center))

    remarks: list[str] = []
    if scan.field_of_view is None:
        boxes, remarks = _surveyed_boxes(scan, wanted, frames)
    else:
        boxes = [scan.array.place_box(scan.field_of_view, frame) for frame in (frames if scan.array.moves else [0])]
    finest = 2 * scan.acquisition_of(frames[0]).sample_length
    grid = complete_grid(enclosing(boxes), finest, wanted)
    return DerivedGrid(grid, remarks, spacing is None, scan.field_of_view is None)


def _surveyed_boxes(scan: OpenScan, wanted: Wanted, frames: Sequence[int]) -> tuple[list[Array], list[str]]:
    array = scan.array
    spanned = None
    if wanted.shape is not None:
        spanned = Grid(wanted.shape, 1).wide
    elif len(array.coordinates) == 2:
        spanned = np.array([axis in array.coordinates for axis in "xyz"])

    # Frames in which the array stood alike are surveyed together.
    sampled = spread(frames)
    groups = [[frame] for frame in sorted({*array.outermost(frames), *sampled})] if array.moves else [sampled]
    boxes = []
    remarks = []
    for group in groups:
        signals = readable_signals(scan, group) if wanted.field == "auto" else []
        field = derive_field_of_view(scan.acquisition_of(group[0]), signals, spanned, array.trusts_normals)
        boxes.append(field.box)
        remarks += field.remarks
    return boxes, list(dict.fromkeys(remarks))


def spread(indices: Sequence[int]) -> list[int]:
    """A few of them, from the first to the last."""
    places = np.unique(np.linspace(0, len(indices) - 1, SAMPLED_FRAMES).round())
    return [indices[int(place)] for place in places]


def readable_signals(scan: OpenScan, frames: Sequence[int]) -> Iterator[Array]:
    """A damaged frame is passed over here, and refused when its turn comes."""
    for frame in frames:
        with contextlib.suppress(InputError):
            yield scan.signals(frame)


def complete_grid(box: Array, finest: float, wanted: Wanted) -> Grid:
    """The grid that covers `box` with what was given, and otherwise with voxels no smaller than `finest`."""
    shape, spacing, center, _ = wanted
    extent = box[:, 1] - box[:, 0]
    if spacing is None and shape is not None:
        steps = np.array(Grid(shape, 1).shape) - 1
        spacing = float(np.divide(extent, steps, out=np.zeros(3), where=steps > 0).max()) or finest
    elif spacing is None:
        spacing = _affordable_spacing(extent, finest)
    if shape is None:
        shape = [round(length / checks.positive(spacing, "the grid's spacing")) + 1 for length in extent.tolist()]
    if center is None:
        middle = np.round(box.mean(axis=1), 9)
        center = np.where(np.abs(middle) > spacing / 20, middle, 0)
    return Grid(shape, spacing, center)


def _affordable_spacing(extent: Array, finest: float) -> float:
    """Rounded up to two digits."""
    needed = max(finest, extent.max() / MOST_ALONG)
    if (extent > finest).all():
        needed = max(needed, (extent.prod() / MOST_VOXELS) ** (1 / 3))
    digit = 10.0 ** (math.floor(math.log10(needed)) - 1)
    return float(math.ceil(needed / digit - 1e-9) * digit)


def around_loudest(grid: Grid, acquisition: Acquisition, signals: Array) -> Grid:
    """A small cube of the volume `grid`. A slice would miss the object, or see it out of focus at every speed."""
    loudest = derive_field_of_view(acquisition, [signals]).loudest
    extent = (np.array(grid.shape) - 1) * grid.spacing
    spacing = max(grid.spacing, max(grid.shape) * grid.spacing / 160)
    shape = np.minimum(np.round(extent / spacing).astype(int) + 1, CUBE)
    room = np.maximum(extent - (shape - 1) * spacing, 0) / 2
    shift = 0 if loudest is None else np.clip(loudest - grid.center, -room, room)
    return Grid(shape.tolist(), float(f"{spacing:.2g}"), np.round(np.array(grid.center) + shift, 5))
