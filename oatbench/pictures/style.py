"""What a picture shows of a volume, and how."""

from dataclasses import dataclass
from typing import NamedTuple

# Their colours are all light, so that only the value darkens a pixel. Blue to red is the custom for sO₂.
SO2_COLOURS = ("#2f6bff", "#35c8f0", "#eeeeee", "#ffc233", "#ff2a1a")
DEPTH_COLOURS = ("#ff4633", "#ffd21f", "#3fe06a", "#32d2f5", "#8a78ff")


class Cut(NamedTuple):
    """The maximum along an axis, between two places in metres. If those are one, it is the slice nearest to it."""

    axis: int
    low: float = float("-inf")
    high: float = float("inf")


@dataclass(frozen=True)
class Style:
    """`options.view` explains the fields."""

    cuts: tuple[Cut, ...] = ()  # by default the projections of a volume along all three axes
    depth: str | None = None
    colormap: str = "gray"
    limits: tuple[float, float] | None = None
    db: float | None = None
    signed: bool = False
    depth_colour: bool = False
    is_flattened: bool = False  # whether the coordinate along the depth counts from the skin
    scale_bar: float | None = None  # 0 for none
    axes: bool = False
    title: str = ""
    label: str = "amplitude"
    width: float = 0.17  # of the figure, in metres
    fps: float = 10
