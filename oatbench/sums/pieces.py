"""Traces as polynomial pieces, which a CPU gathers for a small patch of voxels at a time. Lengths are in voxels."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from oatbench.checks import Array

MOST_DEGREE = 11
LONGEST_SIDE = 4  # of a patch, in voxels


class Vectors(NamedTuple):
    """What a CPU can look up at once: `lanes` values among `window` neighbouring pieces."""

    lanes: int
    window: int

    def patch(self, shape: tuple[int, ...], aspect: tuple[float, ...]) -> tuple[int, ...]:
        """The most compact box of at most `lanes` voxels."""
        sides = np.ones(3, int)
        for _ in range(self.lanes.bit_length() - 1):
            can_grow = sides < np.minimum(shape, LONGEST_SIDE)
            if can_grow.any():
                lengths = np.where(can_grow, (2 * sides - 1) * aspect, np.inf)
                sides[2 - np.argmin(lengths[::-1])] *= 2
        return tuple(sides.tolist())

    def shortest_piece(self, patch: tuple[int, ...], aspect: tuple[float, ...]) -> float:
        """At which a patch's distances from any point lie within the window, with a little room for rounding."""
        diameter = float(np.linalg.norm((np.array(patch) - 1) * aspect))
        return max(diameter, 1) / (self.window - 1.02)


@dataclass(frozen=True)
class Pieces:
    """A trace is [power, piece]. Piece j is a polynomial in f, which runs from -1/2 to 1/2 as the distance runs through
    ``start + (j + f) * step``. `start` is a multiple of `step`.

    The value is multiplied by a window, which rises from 0 to 1 over the length `ramp` inside each end of `record`.
    """

    degree: int
    patch: tuple[int, ...]
    record: tuple[float, float]
    ramp: float

    BLOCK: ClassVar[int] = 16  # the number of pieces is a multiple of this, which is the widest window

    def read(self, trace: Array, places: Array, distances: Array) -> Array:
        """`places` are the distances counted in pieces, from the middle of the first."""
        coefficients = trace.reshape(self.degree + 1, -1)
        index = np.clip(np.round(places), 0, coefficients.shape[1] - 1).astype(np.intp)
        values = np.polynomial.polynomial.polyval(np.clip(places - index, -0.5, 0.5), coefficients[:, index], False)
        inside = np.minimum(distances - self.record[0], self.record[1] - distances)
        return np.asarray(values * np.clip(inside / self.ramp, 0, 1))
