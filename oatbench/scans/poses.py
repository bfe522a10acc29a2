"""Where an IPASC file says that the array stood in each measurement."""

import logging
import re

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Detectors

log = logging.getLogger("oatbench")
FIELD = "measurement_spatial_poses"


class Poses:
    """A row for each measurement: a shift in metres, then three numbers of a rotation about the origin."""

    def __init__(self, values: Array | None, measurements: int, mode: str, rotation: str | None) -> None:
        self.rotation = rotation
        self.rows = np.zeros((0, 6))
        if rotation not in (None, "vector") and not re.fullmatch(r"[xyz]{3}|[XYZ]{3}", str(rotation)):
            raise InputError(f"unknown pose rotation {rotation!r}; give vector, or three axes such as xyz or ZYX")
        if mode == "ignore" or values is None or not values.any():
            return
        rows = np.atleast_2d(np.squeeze(values)).astype(float)
        rows = rows if rows.shape == (measurements, 6) else rows.T
        if rows.shape != (measurements, 6):
            log.warning(
                "%s has shape %s, not (%d, 6), so it is left out and the array is taken to stand still",
                FIELD,
                values.shape,
                measurements,
            )
            return
        self.rows = checks.finite(rows, FIELD, ["row", "column"])
        reach = np.abs(rows[:, :3]).max()
        if reach > 1:
            raise InputError(f"{FIELD} reaches {reach:.4g} m; mend it if it is in mm, or give --poses ignore")

    def __bool__(self) -> bool:
        return bool(len(self.rows))

    def describe(self) -> str:
        turned = int(self.rows[:, 3:].any(axis=1).sum())
        shift = np.linalg.norm(self.rows[:, :3], axis=1).max() * 1e3
        text = f"{len(self.rows)}, shifted by up to {shift:.4g} mm"
        return f"{text}, {turned} of them rotated" if turned else text

    def known(self, measurement: int) -> bool:
        return not self or self.rotation is not None or not self.rows[measurement, 3:].any()

    def motion(self, measurement: int) -> tuple[Array, Array]:
        """The matrix and the shift that take the array from its own coordinates to those of the scan."""
        shift, angles = np.split(self.rows[measurement] if self else np.zeros(6), 2)
        if not self.known(measurement):
            raise InputError(
                f"{FIELD} has a rotation in measurement {measurement}, and IPASC does not say what its three numbers "
                "mean; give --pose-rotation (vector, or the axes' order such as xyz, in radians) or --poses ignore"
            )
        if not angles.any():
            return np.eye(3), shift
        if np.abs(self.rows[:, 3:]).max() > 4 * np.pi:
            raise InputError(f"the rotations in {FIELD} pass two turns; mend them if they are in degrees, not radians")
        from scipy.spatial.transform import Rotation

        try:
            turn = (
                Rotation.from_rotvec(angles)
                if self.rotation == "vector"
                else Rotation.from_euler(self.rotation, angles)
            )
        except ValueError as error:
            raise InputError(f"--pose-rotation {self.rotation}: {error}") from None
        return turn.as_matrix(), shift

    def place(self, detectors: Detectors, measurements: range) -> Detectors:
        """The array at each of those measurements, one after another."""
        if not self:
            return detectors
        turns, shifts = (np.array(part) for part in zip(*map(self.motion, measurements), strict=True))

        def turned(vectors: Array | None) -> Array | None:
            return None if vectors is None else (vectors @ turns.transpose(0, 2, 1)).reshape(-1, 3)

        positions = (detectors.positions @ turns.transpose(0, 2, 1) + shifts[:, None]).reshape(-1, 3)
        # Poses may overlap, so their areas are inferred together.
        changes = {"areas": None} if len(measurements) > 1 else {}
        return detectors.replace(
            positions=positions, normals=turned(detectors.normals), edges=turned(detectors.edges), **changes
        )

    def place_box(self, box: Array, measurements: range) -> Array:
        """The box (3, 2) that holds `box` at each of those measurements."""
        corners = np.stack(np.meshgrid(*box), -1).reshape(-1, 3)
        moved = np.concatenate([corners @ turn.T + shift for turn, shift in map(self.motion, measurements)])
        return np.column_stack([moved.min(axis=0), moved.max(axis=0)])
