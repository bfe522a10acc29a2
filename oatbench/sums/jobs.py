"""The sums of the paper's kernels, free of physical constants.

Lengths are in voxels, with node [i, j, k] at the point (i, j, k), so float32 holds them at any scale. Where voxels are
not cubes, the unit is their shortest edge, and that point is multiplied by their `aspect`.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from oatbench.checks import Array
from oatbench.geometry.grid import box_distances

# A point source's field has no value at the source: weights take distances as at least this, in voxels.
NEAREST = 0.5
CUBE = (1.0, 1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Job:
    """A sum over detectors and voxels, which can be split by detector."""

    shape: tuple[int, ...]
    positions: Array  # (Q, 3)
    frames: Array  # (Q, 3, 3): edge a, edge b and normal as rows
    aspect: tuple[float, ...] = field(
        default=CUBE, kw_only=True
    )  # other than a cube's only if a backend `takes_aspect`

    per_detector: ClassVar[tuple[str, ...]] = ("positions", "frames")

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def corner(self) -> Array:
        """Where the last node lies."""
        return np.asarray((np.array(self.shape) - 1) * self.aspect)

    def distance_range(self) -> tuple[Array, Array]:
        """Each detector's least and greatest distance from the box of nodes."""
        return box_distances(self.positions, self.corner)

    def take(self, rows: Array) -> Self:
        """The same job for some of the detectors."""
        return replace(self, **{name: getattr(self, name)[rows] for name in self.per_detector})

    def order(self) -> Array:
        """The detectors in the order in which to deal them out to devices."""
        return np.arange(len(self))


@dataclass(frozen=True, eq=False)
class BackprojectionJob(Job):
    """image(r) = Σ_q b(p_q, d), with d = |r - r_q|, p linear between samples and p' its slope per voxel.

    fbp: b = 2p/d + p'.   ubp: b = (p - d p') n·(r - r_q)/d³.   das: b = p.
    Sample k lies at distance ``start + k * step``; samples outside the record are zero.
    """

    formula: str
    start: float
    step: float


@dataclass(frozen=True, eq=False)
class RadonJob(Job):
    """g[q, k] = Σ area · image(point), trilinear and zero outside, over a cap of the k-th sphere around q.

    A cap's axis is the frame's normal, which points at the grid's centre. Its rings are the rows
    ``rings[offsets[k]:offsets[k + 1]]``, each (radius, height along the axis, area per point, points).
    """

    rings: Array
    offsets: Array

    @property
    def samples(self) -> int:
        return len(self.offsets) - 1

    @property
    def support(self) -> float:
        """The radius about the grid's centre beyond which the interpolated image is zero."""
        return float(np.linalg.norm(np.array(self.shape) + 1)) / 2

    @property
    def depths(self) -> Array:
        """Each detector's distance from the grid's centre."""
        return np.linalg.norm(self.positions - (np.array(self.shape) - 1) / 2, axis=1)


@dataclass(frozen=True, eq=False)
class SpectraJob(Job):
    """u[q, l] = pulse[l] Σ_n image[n] exp(-2πi ν_l d)/d · sinc(ν_l a X/d) sinc(ν_l b Y/d), sinc x = sin πx/πx.

    X and Y are the voxel's offset along the element's edges. The adjoint is taken under Re⟨·,·⟩.
    """

    cycles: Array  # ν, in cycles per voxel
    pulse: Array
    size: tuple[float, float] | None  # (a, b)
