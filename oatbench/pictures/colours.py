"""From values to colours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.pictures.style import DEPTH_COLOURS, SO2_COLOURS, Style
from oatbench.pictures.views import View, hue_direction

CLIPPED = 5e-4  # the share of the pixels that are brighter than the scale, so that a few cannot darken the rest
CLIPPED_WITH_HUES = 1e-2  # a colour can be told only where it is bright
SPARSE = 0.05  # of the peak. A scale that would end lower has missed a small object, and would show only noise.


def colormap_of(name: str | Sequence[str]) -> Colormap:
    """One of Matplotlib's, or one through those colours."""
    if not isinstance(name, str):
        return LinearSegmentedColormap.from_list("hues", name)
    if name not in matplotlib.colormaps:
        raise InputError(f"there is no colour map {name!r}; take one of Matplotlib's, such as gray, hot or viridis")
    return matplotlib.colormaps[name]


def usual_limits(values: Array, signed: bool, has_hues: bool) -> tuple[float, float]:
    magnitudes = np.abs(values) if signed else values
    high = float(np.quantile(magnitudes, 1 - (CLIPPED_WITH_HUES if has_hues else CLIPPED)))
    peak = float(np.abs(values).max())
    if high <= SPARSE * peak:
        high = peak or 1.0
    return -high if signed else 0.0, high


@dataclass(frozen=True)
class Colours:
    """The colour bar shows `bar` over `span`. With hues, the values only set the brightness."""

    limits: tuple[float, float]  # of the values; in dB, the upper one is 0 dB
    db: float | None
    bar: Colormap
    span: tuple[float, float]
    label: str

    @classmethod
    def of(cls, views: Sequence[View], style: Style) -> Self:
        values = np.concatenate([view.values.ravel() for view in views])
        limits = style.limits or usual_limits(values, style.signed, views[0].hues is not None)
        if style.db and not style.limits:
            limits = (0, float(np.abs(values).max()) or 1.0)
        if views[0].hues is None:
            span = (-style.db, 0) if style.db else limits
            label = f"{style.label} (dB)" if style.db else style.label
            return cls(limits, style.db, colormap_of(style.colormap), span, label)
        if not style.depth_colour:
            return cls(limits, style.db, colormap_of(SO2_COLOURS), (0, 1), "sO₂")

        axis, sign = hue_direction(style)
        depths = np.concatenate([np.ravel(view.hues) for view in views])  # type: ignore[arg-type]
        is_bright = values >= min(limits[0] + 0.35 * (limits[1] - limits[0]), values.max())
        low, high = np.quantile(depths[is_bright], [0.005, 0.995]).tolist()
        is_falling = sign < 0 and not style.is_flattened
        label = "depth below the surface (mm)" if style.is_flattened else f"{'xyz'[axis]} (mm)"
        bar = colormap_of(DEPTH_COLOURS[::-1] if is_falling else DEPTH_COLOURS)
        return cls(limits, style.db, bar, (low, high if high > low else low + 1e-3), label)

    def _shares(self, values: Array) -> Array:
        low, high = self.limits
        if not self.db:
            return np.clip((values - low) / (high - low), 0, 1)
        with np.errstate(divide="ignore"):
            return np.asarray(np.clip(1 + 20 * np.log10(np.maximum(values / high, 0)) / self.db, 0, 1))

    def pixels(self, view: View) -> Array:
        """[up, across, RGB]."""
        shares = self._shares(view.values.T)
        if view.hues is None:
            return np.asarray(self.bar(shares)[..., :3])
        low, high = self.span
        hues = np.clip((np.nan_to_num(view.hues.T) - low) / (high - low), 0, 1)
        return np.asarray(self.bar(hues)[..., :3] * shares[..., None])
