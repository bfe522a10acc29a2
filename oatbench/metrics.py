"""How far one image is from another."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.errors import InputError


class Difference(NamedTuple):
    rmse: float
    relative_l2: float  # ‖image - reference‖ / ‖reference‖
    largest: float


def compare(image: ArrayLike, reference: ArrayLike) -> Difference:
    """The `rmse`, `relative_l2` and `largest` difference between two arrays, summed in float64.

    image: the one to judge.
    reference: the truth, of the same shape. The relative error is a share of its norm.
    """
    a = checks.finite(image, "the image", complex_ok=True)
    b = checks.finite(reference, "the reference", complex_ok=True)
    if a.shape != b.shape or not a.size:
        raise InputError(f"images of shapes {a.shape} and {b.shape} cannot be compared; reconstruct both on one grid")
    error = power = largest = 0.0
    for one, other in zip(np.atleast_2d(a), np.atleast_2d(b), strict=True):
        wide = other.astype(np.result_type(other, float))
        gap = np.abs(one - wide)
        error = error + (gap**2).sum()
        power = power + (np.abs(wide) ** 2).sum()
        largest = max(largest, gap.max())
    relative = math.sqrt(error / power) if power else (math.inf if error else 0.0)
    return Difference(math.sqrt(error / a.size), relative, float(largest))
