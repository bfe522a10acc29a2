"""Where a scan's detectors were in each frame."""

from collections.abc import Sequence

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import EIR, Detectors
from oatbench.geometry.acquisition import eir_of_elements
from oatbench.geometry.surface import surface_of
from oatbench.options.table import ReadOptions
from oatbench.scans.poses import poses_of
from oatbench.scans.recording import Recording
from oatbench.scans.transducers import Transducers

STAGE_PLAY = 2e-5  # metres by which a stage's reading may waver while it stands


class PosedArray:
    """The array without its excluded elements, at the poses of a file's `measurements`.

    A frame is one measurement, or several at different poses. Its detectors are the array at each of those in turn.
    """

    def __init__(self, recording: Recording, transducers: Transducers, options: ReadOptions, measurements: int) -> None:
        whole = transducers.placed.detectors
        self.elements = whole  # at rest, and with the excluded ones
        excluded = [checks.count(number, "an excluded detector", len(whole) - 1, 0) for number in options.exclude]
        self.channels = np.delete(np.arange(len(whole)), excluded)  # the numbers of the others in the file
        if not len(self.channels):
            raise InputError("every detector is excluded; keep at least one")
        # The neighbours of an excluded detector take over its area.
        self._at_rest = whole[self.channels].replace(areas=None) if excluded else whole
        if options.normals == "infer":
            self._at_rest = self._at_rest.replace(normals=None)
        self._transducers = transducers
        self.coordinates = transducers.placed.coordinates
        self.trusts_normals = options.normals == "keep"

        self._poses = poses_of(recording, transducers.placed.motion, options, measurements)
        self.moves = self._poses is not None
        self.per_frame = self._poses.per_frame if self._poses else 1  # measurements
        self.frames = measurements // self.per_frame
        has_stage = recording.stage is not None and len(recording.stage) == self.frames and not self.moves
        self.stage = recording.stage if has_stage else None
        self._last_placed: tuple[bytes, Detectors] | None = None

    def measurements(self, frame: int) -> range:
        return range(frame * self.per_frame, (frame + 1) * self.per_frame)

    def detectors(self, frame: int) -> Detectors:
        key = self.pose_key(frame)
        if self._last_placed is None or self._last_placed[0] != key:
            self._last_placed = (key, self._placed(frame))
        return self._last_placed[1]

    def _placed(self, frame: int) -> Detectors:
        placed = self._at_rest
        if self._poses:
            placed = self._poses.of(self.measurements(frame)).place(placed, self.channels)
        areas = self._transducers.areas
        if areas is None:
            return placed
        if isinstance(areas, str):
            return placed.replace(areas=np.full(len(placed), placed.areas.mean()))
        return placed.replace(areas=np.tile(areas[self.channels], self.per_frame))

    def eir(self) -> EIR | None:
        """For a frame's detectors."""
        eir = self._transducers.eir
        elements = len(self.elements)
        differs_by_pose = eir is not None and len(eir.taps) == elements * self.per_frame
        first_rows = np.arange(self.per_frame) * (elements if differs_by_pose else 0)
        return eir and eir_of_elements(eir, np.add.outer(first_rows, self.channels).ravel())

    def pose_key(self, frame: int) -> bytes:
        """Equal for frames in which the array stood alike."""
        if not self._poses:
            return b""
        motion = self._poses.of(self.measurements(frame))
        return motion.turns.tobytes() + motion.shifts.tobytes()

    def stands_still(self, frames: range) -> bool:
        """Whether both the array and any stage were at one place in all those frames."""
        stage_moves = self.stage is not None and np.ptp(self.stage[frames], axis=0).max() > STAGE_PLAY
        return not stage_moves and len({self.pose_key(frame) for frame in frames}) == 1

    def require_poses(self, frames: Sequence[int]) -> None:
        """Refuse now, and not hours into a series, a frame whose pose cannot be told."""
        if self._poses:
            for frame in frames:
                self._poses.of(self.measurements(frame))

    def outermost(self, frames: Sequence[int]) -> set[int]:
        """Those that lie furthest along each axis, and so bound the others."""
        assert self._poses
        shifts = self._poses.motion.shifts[np.array(frames) * self.per_frame]
        return {frames[int(index)] for index in (*shifts.argmin(axis=0), *shifts.argmax(axis=0))}

    def place_box(self, box: Array, frame: int) -> Array:
        """The box (3, 2) that holds `box`, which moves with the array, throughout a frame."""
        if not self._poses:
            return box
        corners = np.stack(np.meshgrid(*box), -1).reshape(-1, 3)
        moved = self._poses.of(self.measurements(frame)).moved(corners)
        return np.column_stack([moved.min(axis=(0, 1)), moved.max(axis=(0, 1))])

    def __str__(self) -> str:
        """What a frame was recorded with."""
        shape = surface_of(self._at_rest.positions)
        if self.per_frame == 1:
            return f"{len(self._at_rest)} detectors ({shape})"
        return f"{len(self._at_rest)} elements ({shape}) at {self.per_frame} poses"

    def remarks(self) -> list[str]:
        if self.stage is not None and not self.stands_still(range(self.frames)):
            spans = zip("xyz", 1e3 * self.stage.min(axis=0), 1e3 * self.stage.max(axis=0), strict=True)
            travel = ", ".join(f"{axis} {low:g} to {high:g} mm" for axis, low, high in spans if high > low)
            return [
                f"stage: {travel}, so the frames are a stack of slices. A .h5 image keeps their places as "
                "stage_positions, and --poses combine makes one volume of them"
            ]
        if not self._poses:
            return []
        if self.per_frame == 1:
            rotated = ", some of them rotated" if self._poses.unknown.any() else ""
            return [
                f"poses: {self._poses.motion}{rotated}; each frame has its own; --poses combine makes one image of "
                "them, and --poses ignore leaves them out"
            ]
        motion = self._poses.of(self.measurements(0))
        weights = "each keeps the array's own" if motion.overlaps(self._at_rest) else "they follow the swept surface"
        remarks = [f"poses: {motion}; combined in one image"]
        if self._transducers.areas is None:
            remarks.append(f"the poses' weights: {weights}; --areas sets others")
        return remarks
