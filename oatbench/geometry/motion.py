"""An array at several poses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oatbench.checks import Array
from oatbench.geometry.detectors import Detectors
from oatbench.geometry.fits import unit
from oatbench.geometry.rows import default_edges
from oatbench.geometry.surface import surface_of

OVERLAPPING = 0.2  # the share of the motion that runs along the normals


@dataclass(frozen=True, eq=False)
class Motion:
    """At each pose the array is turned about the origin, and then shifted."""

    turns: Array  # (P, 3, 3)
    shifts: Array  # (P, 3)
    misfits: Array | None = None  # (P, element, 3): by which measured positions differ from those of a rigid array

    @classmethod
    def fitted(cls, positions: Array) -> "Motion | None":
        """From positions [pose, element, axis], whose first pose is the array. None unless all have its shape."""
        middles = positions.mean(axis=1)
        centred = positions - middles[:, None]
        products = np.einsum("pei,ej->pij", centred, centred[0])
        # A line does not show a turn about itself. This slight pull then picks the least turn that fits.
        left, _, right = np.linalg.svd(products + 1e-9 * np.abs(products).max() * np.eye(3))
        left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]  # a turn, and never a reflection
        turns = left @ right
        rigid = cls(turns, middles - turns @ middles[0])
        misfits = positions - rigid.moved(positions[0])
        array = surface_of(positions[0])
        is_rigid = np.sqrt((misfits**2).sum(axis=2).mean()) <= 0.02 * array.size + 0.3 * array.pitch
        return cls(rigid.turns, rigid.shifts, misfits) if is_rigid else None

    def __len__(self) -> int:
        return len(self.turns)

    def __getitem__(self, poses: Any) -> "Motion":
        return Motion(self.turns[poses], self.shifts[poses], None if self.misfits is None else self.misfits[poses])

    def turned(self, vectors: Array) -> Array:
        """[pose, vector, axis]."""
        return np.asarray(vectors @ self.turns.transpose(0, 2, 1))

    def moved(self, points: Array) -> Array:
        return np.asarray(self.turned(points) + self.shifts[:, None])

    def place(self, array: Detectors, elements: Array) -> Detectors:
        """The array at each pose in turn. `elements` are the numbers that its detectors have in the whole array."""
        positions = self.moved(array.positions)
        if self.misfits is not None:
            positions = positions + self.misfits[:, elements]
        normals = array.normals
        changes: dict[str, Array | None] = {}
        if self.overlaps(array):
            normals = _own_normals(array)
            changes["areas"] = np.tile(array.areas, len(self))
        elif len(self) > 1:
            changes["areas"] = None  # the poses sweep one surface, and share it

        edges = array.edges
        if edges is None and array.size:
            edges = default_edges(array.positions, _own_normals(array), array.size)
        for name, vectors in (("normals", normals), ("edges", edges)):
            changes[name] = None if vectors is None else self.turned(vectors).reshape(-1, 3)
        return array.replace(positions=positions.reshape(-1, 3), **changes)

    def overlaps(self, array: Detectors) -> bool:
        """Whether the elements leave their own surface, as those of a bowl do when it is shifted.

        The poses then form no surface together, and each keeps the array's own weights.
        """
        normals = _own_normals(array)
        if normals is None or len(self) < 2:
            return False
        steps = np.diff(self.moved(array.positions), axis=0)
        turned = self.turned(normals)
        # On a sphere, a step of any length is at right angles to the sum of the normals at its ends.
        along_normals = (steps * (turned[1:] + turned[:-1]) / 2).sum(axis=2)
        return bool(np.linalg.norm(along_normals) > OVERLAPPING * np.linalg.norm(steps))

    def __str__(self) -> str:
        cosines = (np.einsum("pij,pij->p", self.turns[1:], self.turns[:-1]) - 1) / 2
        angle = np.degrees(np.arccos(cosines.clip(-1, 1))).sum()
        shift = 1e3 * np.linalg.norm(self.shifts - self.shifts[0], axis=1).max()
        parts = [str(len(self))]
        if angle > 0.05:
            parts.append(f"turned through {angle:.4g}°")
        if shift > 1e-4:
            parts.append(f"shifted by up to {shift:.4g} mm")
        return ", ".join(parts)


@dataclass(frozen=True, eq=False)
class Travel:
    """What an array sees at each pose, of a field that is wider."""

    centers: Array  # (P, 3): the middle of its view
    reach: float  # from there, beyond which it does not count
    axes: Array  # along which of x, y and z it travels, and so has that limit
    field: Array  # (3, 2): the box that all poses see together


def _own_normals(array: Detectors) -> Array | None:
    """Those given, or those that its shape suggests. A line's shape suggests none."""
    if array.normals is not None:
        return array.normals
    surface = surface_of(array.positions)
    return None if surface.kind in ("point", "line") else unit(surface.hollow_normals())
