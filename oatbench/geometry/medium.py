"""What the sound crosses on its way, where that is not the uniform, lossless coupling fluid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry.body import Body
from oatbench.geometry.grid import Grid

SPEEDS = (200, 1e4)  # m/s


@dataclass(frozen=True, eq=False)
class Medium:
    """Tissue with its own sound speed or attenuation. The acquisition's `sound_speed` stays that of the fluid.

    body: the shape of the tissue. Sound refracts at a plane, and crosses a sphere or a cylinder in straight rays.
    body_speed: its sound speed, in m/s; by default the fluid's.
    speed_map: in place of that, sound speeds [x, y, z] in m/s and their `Grid`, as `load_image` gives them. Rays are
        straight. Beyond the map lies fluid, except along an axis with one node, where the map goes on unchanged.
    attenuation: (A, Y), for a loss of A·f^Y dB/cm at f MHz: inside the body if there is one, or else everywhere.
    max_gain: the most by which a backprojection amplifies any frequency to undo that loss.
    dispersion_at: the frequency at which the sound speeds hold, in Hz. By default they are the limits at zero
        frequency for Y above 1.1 and at infinite frequency for Y below 0.9, and hold at 1 MHz for Y = 1.

    >>> print(Medium(Body.cylinder((0, 0), 10e-3), 1560, attenuation=(0.5, 1.2)))
    a cylinder of radius 10 mm along z through (0, 0) mm; 1560 m/s in it; 0.5 dB/(MHz^1.2 cm) in it
    """

    body: Body | None = None
    body_speed: float | None = None
    speed_map: tuple[Array, Grid] | None = None
    attenuation: Sequence[float] | None = None
    max_gain: float = 10.0
    dispersion_at: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.body, Body | None):
            raise InputError("body must be a Body, such as Body.sphere(center, radius)")
        if self.body_speed is not None:
            if self.body is None:
                raise InputError("the body's speed needs its shape; give --body, as in cylinder:0,0,10mm")
            if self.speed_map is not None:
                raise InputError("the body's speed and the speed map both set the tissue's speed; give one of them")
            self._set("body_speed", float(_speeds(checks.number(self.body_speed, "the body's speed"), "the body")))
        if self.speed_map is not None:
            self._set("speed_map", _checked_map(self.speed_map))
        if self.attenuation is not None:
            loss, power = checks.shaped(self.attenuation, "the attenuation", (2,), ["value"]).tolist()
            if not (0 <= loss <= 100 and 0 < power <= 2):
                raise InputError(
                    "the attenuation is A from 0 to 100 dB/(MHz^Y cm) and then Y above 0 and up to 2, "
                    f"as in 0.5,1.2, not {loss:g},{power:g}"
                )
            self._set("attenuation", (float(loss), float(power)) if loss else None)
        self._set("max_gain", checks.number(self.max_gain, "the greatest gain"))
        if not 1 <= self.max_gain <= 1e4:
            raise InputError(f"the greatest gain is a factor from 1 to 10000, not {self.max_gain:g}")
        if self.dispersion_at is not None:
            self._set("dispersion_at", checks.number(self.dispersion_at, "the dispersion's frequency"))
            if self.dispersion_at < 1e3:
                raise InputError(f"the sound speeds cannot hold at {self.dispersion_at:g} Hz; was it meant in MHz?")

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    @cached_property
    def speed_range(self) -> tuple[float, ...]:
        """The lowest and the highest speed of the tissue, or nothing if it has the fluid's."""
        if self.speed_map is not None:
            return float(self.speed_map[0].min()), float(self.speed_map[0].max())
        return () if self.body_speed is None else (self.body_speed,) * 2

    def __str__(self) -> str:
        parts = [str(self.body)] if self.body else []
        if self.speed_map is not None:
            low, high = self.speed_range
            parts.append(f"a map of {low:.5g} to {high:.5g} m/s on {self.speed_map[1]}")
        elif self.body_speed:
            parts.append(f"{self.body_speed:g} m/s in it")
        if self.attenuation:
            loss, power = self.attenuation
            parts.append(f"{loss:g} dB/(MHz^{power:g} cm) {'in it' if self.body else 'everywhere'}")
        return "; ".join(parts) or "the fluid alone"


def dispersion_anchor(medium: Medium) -> tuple[float, float]:
    """A frequency, and the share of the dispersion there that the sound speeds already include.

    Without that share, the speed at every finite frequency would diverge as the power nears 1.
    """
    assert medium.attenuation
    if medium.dispersion_at:
        return medium.dispersion_at, 1.0
    _, power = medium.attenuation
    return 1e6, (1 + math.cos(math.pi * min(abs(power - 1) / 0.1, 1))) / 2


def _speeds(values: ArrayLike, name: str) -> Array:
    speeds = np.asarray(values)
    for extreme in (speeds.min(), speeds.max()):
        if not SPEEDS[0] <= extreme <= SPEEDS[1]:
            remedy = "put the fluid's speed where there is no tissue" if extreme == 0 else "is it in another unit?"
            raise InputError(f"{name} has a sound speed of {extreme:g} m/s; {remedy}")
    return speeds


def _checked_map(given: object) -> tuple[Array, Grid]:
    if not (isinstance(given, tuple | list) and len(given) == 2 and isinstance(given[1], Grid)):
        raise InputError("the speed map needs its grid; give (speeds, Grid), or a .nii or .h5 file from save_image")
    if given[1].coarsest > 0.05 or given[1].wide.sum() == 0:
        raise InputError(f"the speed map has {given[1]}; it needs more than one node, and a spacing in m, not mm")
    checks.require_memory(16 * given[1].size, "the speed map", "use a coarser one")
    speeds = checks.shaped(given[0], "the speed map", given[1].shape, "xyz")
    return checks.frozen(_speeds(speeds, "the speed map")), given[1]
