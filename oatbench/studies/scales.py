"""The sizes at which the studies run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scale:
    coarsen: int  # voxels are this many times as wide as the paper's
    vessel_coarsen: int
    iterations: int
    vessel_iterations: int
    vessel_thinning: int  # every n-th ring and view of the mouse geometry
    subset_seconds: float  # a timing's subset grows until it takes this long
    whole_seconds: float  # a timing expected to take less than this runs whole
    rounds: int  # of the comparisons, which keep each call's best


SCALES = {
    "quick": Scale(4, 5, 10, 6, 3, 0.1, 1.0, 2),
    "paper": Scale(1, 2, 20, 20, 1, 2.0, 20.0, 5),
}
