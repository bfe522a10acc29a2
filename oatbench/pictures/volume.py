"""One volume, as the pictures take it."""

from typing import NamedTuple

from oatbench.checks import Array
from oatbench.geometry import Grid


class Volume(NamedTuple):
    values: Array  # [x, y, z], all finite
    grid: Grid
    so2: Array | None = None  # where the values are the total haemoglobin


def depth_axis(depth: str) -> tuple[int, int]:
    """The axis of a direction such as "-z", and its sign."""
    return "xyz".index(depth[-1]), -1 if depth[0] == "-" else 1
