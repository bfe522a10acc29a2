"""Where a scan's detectors were in each frame."""

from collections.abc import Sequence

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import EIR, Detectors
from oatbench.geometry.acquisition import eir_of_elements
from oatbench.options.table import ReadOptions
from oatbench.scans.poses import Poses
from oatbench.scans.recording import Recording
from oatbench.scans.transducers import Transducers

STAGE_PLAY = 2e-5  # metres by which a stage's reading may waver while it stands


class PosedArray:
    """The array without its excluded elements, at the poses of a file's `measurements`.

    A frame is one measurement, or with --poses combine several. Its detectors are the array at each of those in turn.
    """

    def __init__(self, recording: Recording, transducers: Transducers, options: ReadOptions, measurements: int) -> None:
        whole = transducers.detectors
        excluded = [checks.count(number, "an excluded detector", len(whole) - 1, 0) for number in options.exclude]
        self.channels = np.delete(np.arange(len(whole)), excluded)  # the numbers of the others in the file
        if not len(self.channels):
            raise InputError("every detector is excluded; keep at least one")
        # The neighbours of an excluded detector take over its area.
        self._at_rest = whole[self.channels].replace(areas=None) if excluded else whole
        if options.normals == "infer":
            self._at_rest = self._at_rest.replace(normals=None)
        self._transducers = transducers
        self.coordinates = transducers.coordinates
        self.trusts_normals = options.normals == "keep"

        self._poses = Poses(recording.poses, measurements, options.poses, options.pose_rotation)
        self.moves = bool(self._poses)
        self.per_frame = 1  # measurements
        if options.poses == "combine":
            if not self.moves:
                raise InputError(f"{recording.signals.path} has no poses to combine; leave out --poses")
            stated = recording.measurements_per_image
            divides_them = 1 < stated < measurements and measurements % stated == 0
            self.per_frame = stated if divides_them else measurements
        self.frames = measurements // self.per_frame
        has_stage = recording.stage is not None and len(recording.stage) == self.frames
        self.stage = recording.stage if has_stage else None

    def measurements(self, frame: int) -> range:
        return range(frame * self.per_frame, (frame + 1) * self.per_frame)

    def detectors(self, frame: int) -> Detectors:
        placed = self._poses.place(self._at_rest, self.measurements(frame))
        areas = self._transducers.areas
        if areas is None:
            return placed
        if isinstance(areas, str):
            return placed.replace(areas=np.full(len(placed), placed.areas.mean()))
        return placed.replace(areas=np.tile(areas[self.channels], self.per_frame))

    def eir(self) -> EIR | None:
        """For a frame's detectors."""
        eir = self._transducers.eir
        return eir and eir_of_elements(eir, np.tile(self.channels, self.per_frame))

    def pose_key(self, frame: int) -> bytes:
        """Equal for frames in which the array stood alike."""
        return self._poses.rows[self.measurements(frame)].tobytes() if self.moves else b""

    def stands_still(self, frames: range) -> bool:
        """Whether both the array and any stage were at one place in all those frames."""
        stage_moves = self.stage is not None and np.ptp(self.stage[frames], axis=0).max() > STAGE_PLAY
        return not stage_moves and len({self.pose_key(frame) for frame in frames}) == 1

    def require_poses(self, frames: Sequence[int]) -> None:
        """Refuse now, and not hours into a series, a frame whose pose cannot be told."""
        if self.moves:
            for frame in frames:
                for measurement in self.measurements(frame):
                    self._poses.motion(measurement)

    def outermost(self, frames: Sequence[int]) -> set[int]:
        """Those that lie furthest along each axis, and so bound the others."""
        shifts = self._poses.rows[np.array(frames) * self.per_frame, :3]
        return {frames[int(index)] for index in (*shifts.argmin(axis=0), *shifts.argmax(axis=0))}

    def place_box(self, box: Array, frame: int) -> Array:
        """The box (3, 2) that holds `box`, which moves with the array, throughout a frame."""
        return self._poses.place_box(box, self.measurements(frame))

    def remarks(self) -> list[str]:
        if self.stage is not None and not self.stands_still(range(self.frames)):
            spans = zip("xyz", 1e3 * self.stage.min(axis=0), 1e3 * self.stage.max(axis=0), strict=True)
            travel = ", ".join(f"{axis} {low:g} to {high:g} mm" for axis, low, high in spans if high > low)
            return [
                f"stage: {travel}, so the frames are a stack of slices. Each is drawn in the array's own plane, and a "
                ".h5 image keeps their places as stage_positions"
            ]
        if not self.moves:
            return []
        treatment = (
            "each frame has its own; --poses combine makes one image of them, and --poses ignore leaves them out"
        )
        return [f"poses: {self._poses.describe()}; {treatment if self.per_frame == 1 else 'combined'}"]
