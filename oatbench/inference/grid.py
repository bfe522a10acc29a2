"""A grid for users who name none, or only part of one."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.checks import Array, Rows
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.grid import checked_spacing
from oatbench.geometry.surface import surface_of
from oatbench.inference.band import spectrum_of
from oatbench.inference.pulses import Pulses
from oatbench.inference.survey import Field, along_axes, derive_field_of_view, enclosing
from oatbench.inference.travel import travel_of

MOST_VOXELS = 2**23
USUAL_ALONG = 512  # the most nodes along an axis, unless the signals' band needs more
MOST_LOST = 0.1  # the share of the signals' energy that may lie above what the usual voxels hold
WORTH_FLATTENING = 2  # how much too coarse cubes must be for the band, before other voxels are taken
FLATTEST = 8  # a derived voxel's width over its depth
CUBE = 48  # nodes along each side of the part of a volume that `focus` looks at


class Placements(Protocol):
    """Where a scan's array stood in each frame."""

    moves: bool
    per_frame: int  # poses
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


class Wanted(NamedTuple):
    """What the user said of the grid. `Scan.grid` explains the fields."""

    shape: Sequence[int] | None
    spacing: ArrayLike | None
    center: ArrayLike | None
    field: str
    highest_frequency: float = math.inf  # that the user's filters leave


class DerivedGrid(NamedTuple):
    grid: Grid
    remarks: Sequence[str] = ()
    has_derived_spacing: bool = False
    has_derived_field: bool = False


def derive_grid(scan: OpenScan, wanted: Wanted, pulses: Pulses) -> DerivedGrid:
    """What is not given covers the file's field of view, or else what makes sound in `pulses`."""
    shape, spacing, center, field, _ = wanted
    frames = pulses.frames
    checks.choice(field, "field", ["auto", "geometry"])
    if shape is not None and spacing is not None:
        return DerivedGrid(Grid(shape, spacing, (0, 0, 0) if center is None else center))
    stored = scan.stored_grid
    if stored and shape is None and spacing is None:
        return DerivedGrid(Grid(stored.shape, stored.spacing, stored.center if center is None else center))

    remarks: list[str] = []
    if scan.field_of_view is None:
        boxes, remarks = _surveyed_boxes(scan, wanted, pulses)
    else:
        boxes = [scan.array.place_box(scan.field_of_view, frame) for frame in (frames if scan.array.moves else [0])]
    box = enclosing(boxes)
    acquisition = scan.acquisition_of(frames[0])
    grid = complete_grid(box, 2 * acquisition.sample_length, wanted)
    if shape is None and spacing is None and field == "auto":
        needed = _spacing_for_band(pulses.of_frames(frames[:1]), acquisition, grid.finest, wanted.highest_frequency)
        affordable = _spacing_within_budget(box[:, 1] - box[:, 0], needed)
        cubes_lose_band = needed < grid.finest and affordable > WORTH_FLATTENING * needed
        flattened = _flattened(box, needed, acquisition) if cubes_lose_band else None
        budget = f"to hold the signals' band as far as {MOST_VOXELS / 1e6:.1f} million voxels allow; --spacing sets it"
        if flattened is not None:
            grid = complete_grid(box, affordable, wanted._replace(spacing=flattened))
            remarks.append(f"the spacing is finer in depth than along the raster, {budget}")
        elif affordable < grid.finest:
            grid = complete_grid(box, affordable, wanted._replace(spacing=affordable))
            remarks.append(f"the spacing is finer than usual, {budget}")
    return DerivedGrid(grid, remarks, spacing is None, scan.field_of_view is None)


def _spacing_for_band(frames: Iterable[Rows], acquisition: Acquisition, usual: float, highest: float) -> float:
    """The usual one, unless its low-pass would take much of a frame's energy below the frequency `highest`."""
    speed = acquisition.sound_speed
    for signals in frames:
        spectrum = spectrum_of(signals, acquisition, keeps_common=False)
        lost = spectrum.share_above(speed / (2 * usual)) - spectrum.share_above(highest)
        if lost > MOST_LOST * (1 - spectrum.share_above(highest)):
            # The low-pass starts to fall at four fifths of the frequency that the voxels hold.
            held = min(spectrum.quantile(0.95) / 0.8, highest, acquisition.sampling_rate / 2)
            return speed / (2 * held)
    return usual


def _flattened(box: Array, needed: float, acquisition: Acquisition) -> Array | None:
    """Voxels that are thin along a raster's normal, where the band sets the resolution. None for other arrays."""
    surface = surface_of(acquisition.detectors.positions)
    normal = np.abs(surface.principal.axes[2])
    extent = box[:, 1] - box[:, 0]
    if surface.kind != "plane" or normal.max() < 0.99 or not extent.all():
        return None
    is_depth = normal == normal.max()
    finest = max(needed, _spacing_within_budget(extent * np.where(is_depth, 1, 1 / FLATTEST), needed))
    in_depth = _rounded_up(finest)
    along = math.sqrt(extent.prod() / in_depth / MOST_VOXELS)
    suits_pitch = along <= surface.pitch <= 2 * along  # each detector then has a column of nodes under it
    return np.where(is_depth, in_depth, float(f"{surface.pitch:.3g}") if suits_pitch else _rounded_up(along))


def _surveyed_boxes(scan: OpenScan, wanted: Wanted, pulses: Pulses) -> tuple[list[Array], list[str]]:
    array = scan.array
    spanned = None
    if wanted.shape is not None:
        spanned = Grid(wanted.shape, 1).wide
    elif len(array.coordinates) == 2:
        spanned = np.array([axis in array.coordinates for axis in "xyz"])

    # Frames in which the array stood alike are surveyed together.
    sampled = pulses.few_frames()
    if array.moves:
        stands = sorted({*array.outermost(pulses.frames), *sampled})
        groups = [pulses._replace(frames=[frame]) for frame in stands]
    else:
        groups = [pulses]
    boxes = []
    remarks = []
    for group in groups:
        listens = wanted.field == "auto"
        signals = group.of_frames(group.few_frames()) if listens else []
        others = group.others() if listens else []
        acquisition = scan.acquisition_of(group.frames[0])
        travel = travel_of(acquisition, array.per_frame)
        if travel:
            field = Field(travel.field, [], None)
        elif acquisition.detectors.spherical:
            field = along_axes(acquisition, signals, spanned)
        else:
            field = derive_field_of_view(acquisition, signals, spanned, array.trusts_normals, others)
        boxes.append(field.box)
        remarks += field.remarks
    return boxes, list(dict.fromkeys(remarks))


def complete_grid(box: Array, finest: float, wanted: Wanted) -> Grid:
    """The grid that covers `box` with what was given, and otherwise with voxels no smaller than `finest`."""
    shape, spacing, center, *_ = wanted
    extent = box[:, 1] - box[:, 0]
    if spacing is None and shape is not None:
        gaps = np.array(Grid(shape, 1).shape) - 1
        spacing = float(np.divide(extent, gaps, out=np.zeros(3), where=gaps > 0).max()) or finest
    elif spacing is None:
        spacing = _spacing_within_budget(extent, max(finest, extent.max() / USUAL_ALONG))
    steps = np.full(3, checked_spacing(spacing))
    if shape is None:
        shape = [round(count) + 1 for count in (extent / steps).tolist()]
    if center is None:
        middle = np.round(box.mean(axis=1), 9)
        center = np.where(np.abs(middle) > steps / 20, middle, 0)
    return Grid(shape, spacing, center)


def _spacing_within_budget(extent: Array, finest: float) -> float:
    sides = extent[extent > finest]
    needed = max(finest, extent.max() / (checks.MAX_AXIS - 1))
    if len(sides):
        needed = max(needed, (sides.prod() / MOST_VOXELS) ** (1 / len(sides)))
    return _rounded_up(needed)


def _rounded_up(length: float) -> float:
    """To two digits."""
    digit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return float(math.ceil(length / digit - 1e-9) * digit)


def is_large(grid: Grid) -> bool:
    """Too large to reconstruct a thousand times, as `focus` does."""
    return grid.size > (CUBE**3 if grid.wide.all() else (USUAL_ALONG + 1) ** 2)


def around_loudest(grid: Grid, acquisition: Acquisition, signals: Rows) -> Grid:
    """A small part of `grid`. Of a volume it is a cube, since a slice might miss the object or see it out of focus."""
    loudest = derive_field_of_view(acquisition, [signals]).loudest
    extent = grid.extent
    is_volume = grid.wide.all()
    spacing = max(grid.finest, (grid.steps * grid.shape).max() / 160) if is_volume else grid.finest
    shape = np.minimum(np.round(extent / spacing).astype(int) + 1, CUBE if is_volume else USUAL_ALONG)
    room = np.maximum(extent - (shape - 1) * spacing, 0) / 2
    shift = 0 if loudest is None else np.clip(loudest - grid.center, -room, room)
    return Grid(shape.tolist(), float(f"{spacing:.2g}"), np.round(np.array(grid.center) + shift, 5))
