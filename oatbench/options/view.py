"""The options of `oatbench view` and `oatbench.plot`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from oatbench import units
from oatbench.errors import InputError
from oatbench.options import kinds
from oatbench.options.kinds import LENGTH, NUMBER, SWITCH, Choice, Index, Kind, Quantities, Quantity
from oatbench.options.row import option


@dataclass(frozen=True)
class Places(Kind):
    """An axis and `count` places along it, as in z=1mm,3mm. Several of those are joined by semicolons."""

    count: int = 1

    def read(self, text: str, flag: str, folder: str) -> list[tuple[Any, ...]]:
        found = []
        for part in text.split(";"):
            axis, _, places = part.partition("=")
            if axis.strip() not in ("x", "y", "z") or places.count(",") != self.count - 1:
                raise InputError(f"{flag} takes {self.metavar}, with x, y or z as the axis, and not {text!r}")
            found.append((axis.strip(), *(units.quantity(place, units.LENGTH, flag) for place in places.split(","))))
        return found

    def record(self, value: Any) -> list[tuple[Any, ...]]:
        """In Python it may be that text, one tuple such as ("z", 1e-3), or a list of those."""
        if isinstance(value, str):
            return self.read(value, "the slice or slab", "")
        try:
            found = [(axis, *map(float, places)) for axis, *places in ([value] if isinstance(value[0], str) else value)]
        except (TypeError, ValueError, IndexError):
            found = []
        if not found or any(each[0] not in ("x", "y", "z") or len(each) != self.count + 1 for each in found):
            raise InputError(
                f"a slice is an axis and a place, as in ('z', 1e-3), and a slab has two places; not {value!r}"
            )
        if not all(math.isfinite(place) for each in found for place in each[1:]):
            raise InputError(f"the places in {value!r} must be finite")
        return found

    @property
    def si_unit(self) -> str:
        return "m"


class Surface(kinds.File):
    """A length, or a file."""

    def read(self, text: str, flag: str, folder: str) -> Any:
        is_number = units.QUANTITY.fullmatch(text.lower().replace("µ", "u"))
        return units.quantity(text, units.LENGTH, flag) if is_number else super().read(text, flag, folder)


@dataclass(frozen=True, kw_only=True)
class PartOptions:
    """What to show"""

    frame: int | str | None = option(
        Index("I"),
        "Which frame, counted from 0, or a range such as 2-5. By default all, and in a still picture the first.",
    )
    wavelength: int | str | None = option(Index("I"), "Which wavelength, in the same way, or named as in 800nm.")
    slice: str | Sequence[Any] | None = option(
        Places("AXIS=L", words=("auto",)),
        "The slice at that place, or several with semicolons between. With auto, the three that hold the most.",
        example="z=1.5mm",
    )
    slab: str | Sequence[Any] | None = option(
        Places("AXIS=FROM,TO", count=2),
        "The maximum between two places, or several as for --slice.",
        example="z=1mm,3mm",
    )
    along: str | None = option(
        Choice("AXIS", words=("x", "y", "z")), "The maximum along that axis alone. By default a volume shows all three."
    )
    depth: str | None = option(
        Choice("DIRECTION", words=("+x", "-x", "+y", "-y", "+z", "-z", "none")),
        "The direction into the tissue, which is drawn downwards. By default the one that was saved with the image.",
    )
    spacing: float | Sequence[float] | None = option(
        kinds.Spacing("H", units.LENGTH, "mm"),
        "The distance between nodes, for an image that has no grid.",
        example="0.1mm",
    )


@dataclass(frozen=True, kw_only=True)
class SkinOptions:
    """Before vessels are shown"""

    depth_gain: float | None = option(
        NUMBER, "Brighten what lies below the skin by this many dB for each mm, up to 30 dB.", example="1.5"
    )
    flatten: bool = option(SWITCH, "Move each column so that the skin lies flat, at a depth of 0.", False)
    surface: Any = option(
        Surface("L|FILE", words=("auto",)),
        "The skin's place along the depth: one length, or a file with one in metres for each column. With auto, it is "
        "found in the first image.",
        "auto",
        python="that array",
    )
    vesselness: bool = option(SWITCH, "Bring out what is shaped like a tube, by Sato's filter.", False)
    vessel_radii: Sequence[float] | None = option(
        Quantities("LIST", units.LENGTH, "mm"),
        "The radii for that filter. By default 1.5, 2.5 and 4 voxels.",
        example="0.1mm,0.2mm",
    )


@dataclass(frozen=True, kw_only=True)
class LookOptions:
    """How to draw it"""

    colormap: str = option(Kind("NAME"), "Any of Matplotlib's colour maps, such as hot or viridis.", "gray")
    limits: Sequence[float] | None = option(
        Quantities("LOW,HIGH", count=2),
        "The ends of the colour scale. By default from zero to all but the brightest pixels.",
    )
    db: float | None = option(NUMBER, "Show this many dB below the peak, or below the upper of --limits.", example="30")
    signed: bool = option(SWITCH, "Show negative values too, with zero in the middle of the scale.", False)
    depth_colour: bool = option(SWITCH, "Colour each pixel by the depth at which it is brightest.", False)
    scale_bar: float | str = option(
        Quantity("L", units.LENGTH, "mm", words=("auto", "none")), "The scale bar's length, auto or none.", "auto"
    )
    axes: bool = option(SWITCH, "Draw axes in mm, in place of the scale bar.", False)
    title: str | None = option(Kind("TEXT"), "A line above the picture, or a page's heading.")
    width: float = option(LENGTH, "The most that the figure may be wide, as printed.", 0.17, example="85mm")


@dataclass(frozen=True, kw_only=True)
class PlotOptions(PartOptions, SkinOptions, LookOptions):
    """The groups that `plot` takes."""


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """Files"""

    dpi: float = option(NUMBER, "The pixels for each inch of a still picture.", 300.0)
    fps: float = option(NUMBER, "The pictures for each second of a GIF.", 10.0)
    budget: int = option(
        kinds.Integer("N"), "The most values in a page, each of which adds up to 2.7 bytes.", 8_000_000
    )


@dataclass(frozen=True, kw_only=True)
class ViewOptions(PlotOptions, FileOptions):
    """All options of `view`."""


VIEW_GROUPS: list[type] = [PartOptions, SkinOptions, LookOptions, FileOptions]
