"""Where a scan's array stood in each measurement, by its file, by `--move` or by the shape of its positions."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry.motion import Motion
from oatbench.options.table import ReadOptions
from oatbench.scans.recording import Recording

log = logging.getLogger("oatbench")
FIELD = "measurement_spatial_poses"


@dataclass(frozen=True)
class Poses:
    """`motion` has a pose for each measurement, and a frame combines `per_frame` of those."""

    motion: Motion
    per_frame: int
    unknown: Array  # which of the poses have a rotation that cannot be read

    def of(self, measurements: range) -> Motion:
        unknown = [measurement for measurement in measurements if self.unknown[measurement]]
        if unknown:
            raise InputError(
                f"{FIELD} has a rotation in measurement {unknown[0]}, and IPASC does not say what its three numbers "
                "mean; give --pose-rotation (vector, or the axes' order such as xyz, in radians) or --poses ignore"
            )
        return self.motion[measurements.start : measurements.stop]


def poses_of(recording: Recording, stated: Motion | None, options: ReadOptions, measurements: int) -> Poses | None:
    """`stated` is the motion of --move or of the positions, which makes one image unless the user says otherwise."""
    rotation = options.pose_rotation or recording.pose_rotation
    if rotation not in (None, "vector") and not re.fullmatch(r"[xyz]{3}|[XYZ]{3}", str(rotation)):
        raise InputError(f"unknown pose rotation {rotation!r}; give vector, or three axes such as xyz or ZYX")
    if options.poses == "ignore":
        return None
    all_known = np.zeros(measurements, bool)
    if stated is not None:
        if measurements % len(stated):
            raise InputError(f"{recording.signals} has {measurements} frames, which do not fit {len(stated)} poses")
        if recording.poses is not None and recording.poses.any():
            log.warning("the poses that you gave replace those in the file")
        repeated = stated[np.arange(measurements) % len(stated)]
        return Poses(repeated, 1 if options.poses == "apply" else len(stated), all_known)

    combines = recording.combines_poses if options.poses is None else options.poses == "combine"
    per_image = recording.measurements_per_image
    divides_them = 1 < per_image < measurements and measurements % per_image == 0
    per_frame = 1
    if combines:
        per_frame = per_image if divides_them else measurements
    rows = _ipasc_rows(recording.poses, measurements)
    if rows is not None:
        unknown = np.asarray(rows[:, 3:].any(axis=1)) if rotation is None else all_known
        return Poses(Motion(_turns(rows[:, 3:], rotation), rows[:, :3]), per_frame, unknown)
    stage = recording.stage
    if combines and stage is not None and len(stage) == measurements:
        shifts = stage - stage[0] * (1, 1, 0)  # each slice keeps its height, and the first its place in the ring
        return Poses(Motion(np.tile(np.eye(3), (measurements, 1, 1)), shifts), per_frame, all_known)
    if options.poses == "combine":
        raise InputError(f"{recording.signals.path} has no poses to combine; leave out --poses")
    return None


def _ipasc_rows(values: Array | None, measurements: int) -> Array | None:
    """For each measurement a shift in metres, and then three numbers of a rotation about the origin."""
    if values is None or not values.any():
        return None
    rows = np.atleast_2d(np.squeeze(values)).astype(float)
    rows = rows if rows.shape == (measurements, 6) else rows.T
    if rows.shape != (measurements, 6):
        log.warning(
            "%s has shape %s, not (%d, 6), so it is left out and the array is taken to stand still",
            FIELD,
            values.shape,
            measurements,
        )
        return None
    checks.finite(rows, FIELD, ["row", "column"])
    reach = np.abs(rows[:, :3]).max()
    if reach > 1:
        raise InputError(f"{FIELD} reaches {reach:.4g} m; mend it if it is in mm, or give --poses ignore")
    return rows


def _turns(angles: Array, rotation: str | None) -> Array:
    if rotation is None or not angles.any():
        return np.tile(np.eye(3), (len(angles), 1, 1))
    if np.abs(angles).max() > 4 * np.pi:
        raise InputError(f"the rotations in {FIELD} pass two turns; mend them if they are in degrees, not radians")
    from scipy.spatial.transform import Rotation

    try:
        turns = Rotation.from_rotvec(angles) if rotation == "vector" else Rotation.from_euler(rotation, angles)
    except ValueError as error:
        raise InputError(f"--pose-rotation {rotation}: {error}") from None
    return np.asarray(turns.as_matrix())
