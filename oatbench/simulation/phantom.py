"""Phantoms made of uniform spheres blurred by a Gaussian."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Grid

TAIL = 7  # standard deviations beyond which a blurred sphere is under 1e-11


@dataclass(frozen=True, init=False, eq=False)
class Phantom:
    """Uniform spheres under a Gaussian blur, whose image and pressure have closed forms.

    centers: (S, 3), in metres.
    radii: one for each sphere or one for all, in metres.
    amplitudes: the image's value inside each, likewise.
    blur: the Gaussian's full width at half maximum, in metres.
    """

    centers: Array
    radii: Array
    amplitudes: Array
    blur: float

    def __init__(self, centers: ArrayLike, radii: ArrayLike, amplitudes: ArrayLike = 1.0, blur: float = 0.77e-3):
        points = np.atleast_2d(checks.finite(centers, "the centres"))
        object.__setattr__(self, "centers", checks.frozen(checks.shaped(points, "the centres", (len(points), 3), "si")))
        for name, values in (("radii", radii), ("amplitudes", amplitudes)):
            each = np.full(len(points), values) if np.ndim(values) == 0 else values
            object.__setattr__(
                self, name, checks.frozen(checks.shaped(each, f"the {name}", (len(points),), ["sphere"]))
            )
        if self.radii.min() <= 0:
            raise InputError("the radii must be positive")
        object.__setattr__(self, "blur", checks.positive(blur, "the blur"))

    @property
    def sigma(self) -> float:
        """The blur's standard deviation."""
        return self.blur / math.sqrt(8 * math.log(2))

    def profile(self, u: Array, radius: float) -> Array:
        """F(u), for which a sphere of amplitude 1 has the image F(r)/r and the pressure Γ F(d - ct)/2d.

        u: signed distances from its centre, in metres.
        radius: in metres.
        """
        outer = (u + radius) / (self.sigma * math.sqrt(2))
        inner = (u - radius) / (self.sigma * math.sqrt(2))
        bells = (np.exp(-(outer**2)) - np.exp(-(inner**2))) * self.sigma / math.sqrt(2 * np.pi)
        return u / 2 * (special.erf(outer) - special.erf(inner)) + bells

    def image(self, grid: Grid) -> Array:
        """The phantom's values [x, y, z].

        grid: the nodes at which to take them.
        """
        checks.require_memory(8 * grid.size, "the phantom's image")
        image = np.zeros(grid.shape)
        axes = grid.axes
        for center, radius, amplitude in zip(self.centers, self.radii, self.amplitudes, strict=True):
            reach = radius + TAIL * self.sigma
            box = [slice(*np.searchsorted(a, [c - reach, c + reach])) for a, c in zip(axes, center, strict=True)]
            x, y, z = ((a[part] - c) ** 2 for a, part, c in zip(axes, box, center, strict=True))
            for plane, across in zip(image[tuple(box)], x, strict=True):
                r = np.maximum(np.sqrt(across + y[:, None] + z), 1e-5 * self.sigma)
                plane += amplitude * self.profile(r, radius) / r
        return image

    @classmethod
    def spheres(cls) -> "Phantom":
        """Nine spheres in the paper's box, with its blur. The paper does not list its own."""
        table = np.array([
            # x, y, z, radius in mm; amplitude
            (-6.58, 0, -22, 4.0, 1.0),
            (-6.58, 0, -10, 3.0, 0.8),
            (-6.58, 0, 0, 2.0, 0.6),
            (-6.58, 0, 9, 1.4, 1.0),
            (-6.58, 0, 20, 0.8, 0.9),
            (6, 0, -16, 2.5, 0.5),
            (6, 0, 0, 5.0, 0.7),
            (5, 0, 21, 3.5, 0.4),
            (0, 8, 10, 2.0, 1.0),
        ])  # fmt: skip
        return cls(table[:, :3] * 1e-3, table[:, 3] * 1e-3, table[:, 4])

    @classmethod
    def vessels(cls) -> "Phantom":
        """A winding trunk with thinner branches in the paper's box: chains of small spheres, about 1 on the axis."""

        def trunk(s: Array) -> Array:
            return np.stack([4 * np.sin(7 * s), 4 * np.cos(5 * s), 50 * s - 25], axis=-1)

        s = np.linspace(0, 1, 400)
        curves = [(trunk(s), 0.6)]
        for i, root in enumerate(np.linspace(0.12, 0.88, 8)):
            angle = 2.4 * i + 0.9 * s
            base = trunk(np.array(root))
            tip = np.column_stack([11 * np.cos(angle), 11 * np.sin(angle), base[2] + 3 * np.sin(5 * s + i)])
            curves.append((base + (0.08 + 0.92 * s[:, None]) * (tip - base), 0.35))
        blur = 0.6e-3
        pitch = 0.35e-3
        parts = []
        for points, radius in ((points * 1e-3, radius * 1e-3) for points, radius in curves):
            run = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))])
            centers = [np.interp(np.arange(0, run[-1], pitch), run, axis) for axis in points.T]
            on_axis = cls((0, 0, 0), radius, 1, blur).image(Grid((1, 1, 41), pitch)).sum()
            parts.append(np.column_stack(np.broadcast_arrays(*centers, radius, 1 / on_axis)))
        table = np.concatenate(parts)
        return cls(table[:, :3], table[:, 3], table[:, 4], blur)
