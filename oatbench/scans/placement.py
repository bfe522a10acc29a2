"""Where the file and the options put the detectors: one array, and perhaps its poses."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from oatbench import checks
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.container import Unspecified
from oatbench.files.positions import lattice_of, read_positions
from oatbench.geometry import Detectors
from oatbench.geometry.motion import Motion
from oatbench.geometry.surface import surface_of
from oatbench.options.kinds import names_in
from oatbench.options.table import ReadOptions
from oatbench.scans.layout import spelt_out
from oatbench.scans.moves import read_move
from oatbench.scans.recording import Recording
from oatbench.scans.shapes import named_detectors

log = logging.getLogger("oatbench")


@dataclass(frozen=True)
class Placed:
    detectors: Detectors  # with a `motion`, those of the array alone
    coordinates: str = "xyz"  # those that the positions came with
    lattice: tuple[int, int] | None = None  # the shape of positions that came with two axes
    motion: Motion | None = None


def place_detectors(recording: Recording, options: ReadOptions) -> Placed:
    placed = _as_listed(recording, options)
    if options.move is not None:
        return _moved(placed, read_move(options.move))
    if placed.lattice is None:
        return placed
    positions = placed.detectors.positions.reshape(*placed.lattice, 3)
    motion = Motion.fitted(positions) if _may_be_poses(positions, options) else None
    return placed if motion is None else Placed(Detectors(positions[0]), placed.coordinates, None, motion)


def _as_listed(recording: Recording, options: ReadOptions) -> Placed:
    if options.positions is not None and options.geometry is not None:
        raise InputError("--positions and --geometry both place the detectors; give one of them")
    source: Detectors | PathLike | None = recording.detectors
    if options.geometry is not None:
        source = named_detectors(options.geometry)
    elif options.positions is not None:
        source = options.positions
    if source is None:
        raise Unspecified(
            f"{recording.signals.path} gives no detector positions; supply them with --positions FILE[:KEY], "
            "or name their layout, as in --geometry ring:512,43.8mm"
        )
    if isinstance(source, Detectors):
        if options.positions_unit and options.positions is None:
            raise InputError("--positions-unit applies to --positions; the scan's own positions are in metres")
        return Placed(source)
    if options.positions is None and not str(source).endswith(":positions"):
        log.info("positions: %s", source)
    return Placed(*read_positions(source, options.positions_unit), lattice_of(source))


def _moved(placed: Placed, motion: Motion) -> Placed:
    array = placed.detectors
    checks.count(len(array) * len(motion), "the number of elements times that of poses", checks.MAX_DETECTORS)
    if len(array) == 1:  # one element has nothing that its poses would share, and is faster read as a raster
        return Placed(motion.place(array, np.arange(1)))
    return replace(placed, coordinates="xyz", lattice=None, motion=motion)


def _may_be_poses(positions: Array, options: ReadOptions) -> bool:
    """Whether positions with two axes are [pose, element]. Otherwise they are one array, numbered right through."""
    if options.layout is not None:
        return "pose" in map(spelt_out, names_in(options.layout))
    excludes_past_one_pose = max(options.exclude, default=0) >= positions.shape[1]
    has_own_areas = options.areas is not None and not (isinstance(options.areas, str) and options.areas == "equal")
    if excludes_past_one_pose or has_own_areas or options.poses in ("apply", "ignore"):
        return False
    between_lines, along_lines = (np.median(np.linalg.norm(np.diff(positions, axis=axis), axis=2)) for axis in (0, 1))
    has_square_cells = abs(between_lines - along_lines) < 0.02 * along_lines
    is_raster = has_square_cells and not options.element_focus and surface_of(positions[0]).kind == "line"
    return not is_raster
