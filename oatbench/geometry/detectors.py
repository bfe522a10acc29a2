"""Where the detectors are, which way they face and how much surface each stands for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry.fits import perpendicular, unit
from oatbench.geometry.grid import Grid
from oatbench.geometry.rows import default_edges
from oatbench.geometry.surface import surface_of


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Detectors:
    """Any layout of detectors.

    positions: (Q, 3), in metres.
    normals: (Q, 3) or one vector for all, pointing at the object. Inferred from the positions if absent.
    areas: (Q,), the share of the measurement surface that each stands for. Inferred if absent.
    size: (a, b), the edges of rectangular elements, in metres; point-like if absent.
    edges: (Q, 3) or one vector, the direction of edge a. By default horizontal (z × normal), unless a longer edge b
        would then run along a row of elements and overlap its neighbours.
    focus: the radius of cylindrically focused elements, in metres; flat if absent. Edge b is then an arc of its length,
        whose middle is at the position and whose centre of curvature lies along the normal.
    spherical: whether they are instead round, and part of a sphere with the radius `focus`. Both edges of `size` are
        then their diameter.
    """

    positions: Array
    normals: Array | None
    size: tuple[float, float] | None
    edges: Array | None
    _areas: Array | None
    focus: float | None = None
    spherical: bool = False

    def __init__(
        self,
        positions: ArrayLike,
        normals: ArrayLike | None = None,
        areas: ArrayLike | None = None,
        size: Sequence[float] | None = None,
        edges: ArrayLike | None = None,
        focus: float | None = None,
        spherical: bool = False,
    ) -> None:
        points = checks.finite(positions, "the detector positions", ["row", "column"])
        if points.ndim != 2 or points.shape[1] != 3:
            raise InputError(f"the detector positions must have shape (Q, 3), not {points.shape}")
        total = checks.count(len(points), "the number of detectors", checks.MAX_DETECTORS)
        if areas is not None:
            areas = checks.frozen(checks.shaped(areas, "the areas", (total,), ["element"]))
            if areas.min() < 0 or areas.max() == 0:
                raise InputError("the areas must not be negative or all zero")
        if size is not None:
            pair = checks.shaped(size, "the element size", (2,), ["edge"])
            size = tuple(checks.positive(edge, "the element size", or_zero=True) for edge in pair)
        values = {
            "positions": checks.frozen(points),
            "normals": _directions(normals, "the normals", total),
            "edges": _directions(edges, "the edge directions", total),
            "size": size if size and any(size) else None,
            "_areas": areas,
            "focus": None if focus is None else _radius(focus, size),
            "spherical": bool(spherical),
        }
        if spherical:
            _check_cap(focus, size)
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @classmethod
    def sphere(
        cls,
        radius: float,
        rings: int,
        views: int,
        *,
        polar: tuple[float, float] = (0.0, np.pi),
        center: ArrayLike = (0, 0, 0),
        size: Sequence[float] | None = None,
    ) -> "Detectors":
        """Rings of detectors on a sphere, listed ring by ring from +z, as in the paper.

        radius: in metres.
        rings: their number. They sit in the middles of equal parts of `polar`.
        views: the number of detectors on each ring, in equal steps from +x towards +y.
        polar: the range that the rings cover, in radians from +z.
        center: in metres.
        size: the two edges of flat elements, in metres; they are points by default.
        """
        radius = checks.positive(radius, "the radius")
        checks.count(checks.count(rings, "rings") * checks.count(views, "views"), "rings × views", checks.MAX_DETECTORS)
        low, high = checks.shaped(polar, "the polar range", (2,), ["end"])
        if not 0 <= low < high <= np.pi + 1e-12:
            raise InputError(f"the polar range must rise within [0, π] radians, not ({low:g}, {high:g})")
        step = (high - low) / rings
        theta = np.repeat(low + (np.arange(rings) + 0.5) * step, views)
        phi = np.tile(2 * np.pi * np.arange(views) / views, rings)
        outward = np.column_stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
        areas = radius**2 * step * (2 * np.pi / views) * np.sin(theta)
        return cls(_point(center) + radius * outward, -outward, areas, size)

    @classmethod
    def ring(
        cls,
        radius: float,
        count: int,
        *,
        arc: tuple[float, float] = (0.0, 2 * np.pi),
        center: ArrayLike = (0, 0, 0),
        size: Sequence[float] | None = None,
    ) -> "Detectors":
        """A ring or arc parallel to the plane z = 0, facing its centre.

        radius: in metres.
        count: the number of detectors.
        arc: the first one's angle, and the angle one step past the last, in radians from +x towards +y.
        center: in metres.
        size: the two edges of flat elements, in metres; they are points by default.
        """
        low, high = checks.shaped(arc, "the arc", (2,), ["end"])
        phi = np.linspace(low, high, checks.count(count, "count", checks.MAX_DETECTORS), endpoint=False)
        outward = np.column_stack([np.cos(phi), np.sin(phi), np.zeros(count)])
        return cls(_point(center) + checks.positive(radius, "the radius") * outward, -outward, size=size)

    @classmethod
    def plane(
        cls,
        shape: tuple[int, int],
        pitch: float,
        *,
        center: ArrayLike = (0, 0, 0),
        normal: ArrayLike = (0, 0, 1),
        size: Sequence[float] | None = None,
    ) -> "Detectors":
        """A square lattice, or with one count of 1 a line.

        shape: the number of detectors along each side; facing ±z, along x and then y.
        pitch: the distance between neighbours, in metres.
        normal: the direction in which they face.
        center: in metres.
        size: the two edges of flat elements, in metres; they are points by default.
        """
        counts = [checks.count(n, "the plane's shape") for n in checks.shaped(shape, "the shape", (2,), ["axis"])]
        total = checks.count(counts[0] * counts[1], "the number of detectors", checks.MAX_DETECTORS)
        pitch = checks.positive(pitch, "the pitch")
        facing = unit(_point(normal).astype(float))
        first = perpendicular(facing[None])[0]
        second = np.cross(facing, first) * (-1 if facing[2] < 0 else 1)
        u, v = (np.indices(counts).reshape(2, -1) - (np.array(counts)[:, None] - 1) / 2) * pitch
        return cls(_point(center) + np.outer(u, first) + np.outer(v, second), facing, np.full(total, pitch**2), size)

    @cached_property
    def areas(self) -> Array:
        """The area weights in m², as given or else from the positions."""
        return checks.frozen(surface_of(self.positions).areas) if self._areas is None else self._areas

    def frames(self, grid: Grid) -> Array:
        """(Q, 3, 3): each element's edge a, edge b and normal as rows.

        grid: what they image. Normals that were not given point to its side.
        """
        normals = surface_of(self.positions).normals(grid) if self.normals is None else self.normals
        edges = default_edges(self.positions, normals, self.size) if self.edges is None else self.edges
        assert edges is not None
        first = edges - (edges * normals).sum(axis=1, keepdims=True) * normals
        if np.linalg.norm(first, axis=1).min() < 1e-6:
            raise InputError("an edge direction is parallel to its normal; edges lie in the element's face")
        first = unit(first)
        return np.stack([first, np.cross(normals, first), normals], axis=1)

    def facing_away(self, grid: Grid) -> Array:
        """Which detectors have their back to a grid, by the normals that were given.

        grid: its centre decides.
        """
        if self.normals is None:
            return np.zeros(len(self), bool)
        return (self.normals * (np.array(grid.center) - self.positions)).sum(axis=1) < -1e-6 * grid.finest

    def replace(self, **changes: Any) -> "Detectors":
        """A changed copy.

        changes: new values for some of the arguments of `Detectors`. None has normals or areas inferred again.
        """
        kept = {name: getattr(self, name) for name in ("positions", "normals", "size", "edges", "focus", "spherical")}
        is_flattened = "focus" in changes and changes["focus"] is None
        kept["spherical"] &= not is_flattened
        return Detectors(**{**kept, "areas": self._areas, **changes})

    def __getitem__(self, index: Any) -> "Detectors":
        """The detectors that a slice, mask or list of indices picks. Given areas are kept, others inferred anew."""
        rows = np.atleast_1d(np.arange(len(self))[index])
        normals, areas, edges = (None if a is None else a[rows] for a in (self.normals, self._areas, self.edges))
        return Detectors(self.positions[rows], normals, areas, self.size, edges, self.focus, self.spherical)

    def __len__(self) -> int:
        return len(self.positions)

    def __repr__(self) -> str:
        return f"<{len(self)} detectors: {surface_of(self.positions)}>"


def _point(values: ArrayLike) -> Array:
    return checks.shaped(values, "a centre or direction", (3,), ["axis"])


def _radius(focus: float, size: Sequence[float] | None) -> float:
    radius = checks.positive(focus, "the elements' radius of focus")
    if not size or not size[1]:
        raise InputError(
            "focused elements need their size, whose second edge is curved, as in --element-size 0.5mm,12mm"
        )
    if not size[1] / np.pi <= radius <= 1:
        raise InputError(f"elements {1e3 * size[1]:g} mm long cannot have a radius of {radius:g} m; check its unit")
    return radius


def _check_cap(focus: float | None, size: Sequence[float] | None) -> None:
    if not focus or not size or size[0] != size[1]:
        raise InputError("spherically focused elements need a focus, and their diameter as both edges of their size")
    if size[0] > 2 * focus:
        raise InputError(
            f"an element {1e3 * size[0]:g} mm wide cannot focus at {1e3 * focus:g} mm; give the distance first, and "
            "then the diameter"
        )


def _directions(values: ArrayLike | None, name: str, total: int) -> Array | None:
    if values is None:
        return None
    vectors = checks.finite(values, name).astype(float)
    vectors = checks.shaped(np.tile(vectors, (total, 1)) if vectors.ndim == 1 else vectors, name, (total, 3), "qi")
    if not vectors.any(axis=1).all():
        raise InputError(f"{name}: row {np.argmin(vectors.any(axis=1))} is zero and gives no direction")
    return checks.frozen(unit(vectors))
