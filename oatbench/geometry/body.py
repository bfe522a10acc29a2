"""The shape of a body that lies in the coupling fluid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError


@dataclass(frozen=True)
class Body:
    """A sphere, a cylinder or all beyond a plane. Make one with `Body.sphere`, `Body.cylinder` or `Body.beyond`.

    kind: "sphere", "cylinder", or for a plane "above", "below" or "beyond".
    center: a point in its middle, on its axis or in its plane, in metres.
    radius: in metres; 0 for a plane.
    """

    kind: str
    center: tuple[float, ...]
    radius: float = 0.0

    def __post_init__(self) -> None:
        checks.choice(self.kind, "kind of body", ["sphere", "cylinder", "above", "below", "beyond"])
        center = checks.shaped(self.center, "the body's centre", (3,), ["axis"])
        object.__setattr__(self, "center", tuple(map(float, center)))
        object.__setattr__(self, "radius", checks.positive(self.radius, "the body's radius") if self.round else 0.0)
        extent = max(self.radius, checks.peak(center))
        if extent >= 1:
            raise InputError(f"the body has a length of {extent:g} m; was it meant in mm?")

    @classmethod
    def sphere(cls, center: ArrayLike, radius: float) -> "Body":
        """A ball.

        center: x, y and z, in metres.
        radius: in metres.
        """
        return cls("sphere", tuple(checks.shaped(center, "the body's centre", (3,), ["axis"])), radius)

    @classmethod
    def cylinder(cls, center: ArrayLike, radius: float) -> "Body":
        """An endless cylinder along z.

        center: x and y of its axis, in metres.
        radius: in metres.
        """
        return cls("cylinder", (*checks.shaped(center, "the cylinder's axis", (2,), ["axis"]), 0), radius)

    @classmethod
    def beyond(cls, z: float, side: str | None = None) -> "Body":
        """All on one side of a plane across z.

        z: the plane's height, in metres.
        side: "above" or "below"; by default the side away from the detectors.
        """
        return cls("beyond" if side is None else checks.choice(side, "side", ["above", "below"]), (0, 0, z))

    @property
    def round(self) -> bool:
        """Whether it is a sphere or a cylinder."""
        return self.kind in ("sphere", "cylinder")

    def __str__(self) -> str:
        x, y, z = (f"{1e3 * along:g}" for along in self.center)
        if not self.round:
            return f"all {self.kind} z = {z} mm"
        place = f"at ({x}, {y}, {z})" if self.kind == "sphere" else f"along z through ({x}, {y})"
        return f"a {self.kind} of radius {1e3 * self.radius:g} mm {place} mm"


def seen_from(body: Body, positions: Array) -> Body:
    """A body "beyond" a plane with its side settled, so that some of the detectors see the same body as all of them."""
    heights = positions[:, 2] - body.center[2]
    if abs(heights.mean()) <= 0.5 * np.abs(heights).mean() + 1e-9:
        raise InputError(
            f"the detectors lie in the plane z = {1e3 * body.center[2]:g} mm or on both sides of it; "
            "name the body's side, as in --body above:Z or below:Z"
        )
    return replace(body, kind="above" if heights.mean() < 0 else "below")


def depth_in(body: Body, x: Any, y: Any, z: Any) -> Array:
    """How far points lie inside it. The coordinates are broadcast against each other."""
    x, y, z = (along - middle for along, middle in zip((x, y, z), body.center, strict=True))
    if body.kind == "sphere":
        return np.asarray(body.radius - np.sqrt(x * x + y * y + z * z))
    if body.kind == "cylinder":
        return np.asarray(body.radius - np.sqrt(x * x + y * y))
    return np.asarray(z if body.kind == "above" else -z)
