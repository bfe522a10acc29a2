"""What detector positions alone say about their surface: its shape, normals and area weights.

Each choice is a blend, so a small move of the positions makes a small change in the result.
"""

from functools import cached_property, lru_cache

import numpy as np

from oatbench.checks import Array
from oatbench.geometry import areas as cells
from oatbench.geometry import neighbours
from oatbench.geometry.fits import Round, fit_round, inner, principal, ramp, unit, without
from oatbench.geometry.grid import Grid
from oatbench.geometry.neighbours import LocalFit

EXACT = 1e-9  # of the array's size: a misfit that is only rounding
EDGE_ON = 0.05  # the mean cosine under which detectors do not see a grid


def surface_of(points: Array) -> "Surface":
    """Copies of a `Detectors` share their positions, and so share the work."""
    return _remembered(np.ascontiguousarray(points, float).tobytes())


@lru_cache(2)
def _remembered(positions: bytes) -> "Surface":
    return Surface(np.frombuffer(positions).reshape(-1, 3))


class Surface:
    """The curve or surface through some positions. Its parts are worked out when they are first needed."""

    def __init__(self, positions: Array) -> None:
        self.points, self.place = neighbours.merge_repeats(positions)
        self.copies = np.bincount(self.place)
        self.pitch = neighbours.pitch_of(self.points)
        self.principal = principal(self.points)
        self.size = self.principal.size
        long, wide, thick = self.principal.spreads + 1e-300
        # Each from 0 to 1: whether the points leave a straight line, and whether they leave a plane.
        self.bent = float(ramp(wide / (long + 5 * self.pitch), 0.02, 0.05)) if len(self.points) > 2 else 0.0
        self.solid = float(ramp(thick / wide, 0.1, 0.3) * ramp(thick / (self.pitch or 1), 0.3, 0.5))
        self.circle = fit_round(self.points, 2)
        self.nearest_sphere = fit_round(self.points, 3)
        if len(self.points) < 10 and not self.solid:  # too few to tell a slight curve from their scatter
            self.nearest_sphere = Round(self.principal.middle, self.principal.axes[2], 1e-12, 0.0)

    @cached_property
    def circular(self) -> float:
        """From 0 to 1, whether the points lie on one circle, give or take their scatter."""
        if len(self.points) < 5:
            return 0.0
        allowed = 0.02 * self.size + min(0.25 * self.pitch, 0.05 * self.size)
        return self.bent * (1 - self.solid) * float(1 - ramp(self.circle.misfit / allowed, 1, 1.5))

    @cached_property
    def sheet(self) -> float:
        """From 0 for a curve to 1 for a surface."""
        if len(self.points) < 3 or self.principal.spreads[1] <= 1e-6 * self.size:
            return 0.0
        widest = max(5, int(len(self.points) * (1 / 6 + self.solid / 12)))
        # The neighbours on a ring of few elements spread in two directions, as do those on a stack of rings.
        one_ring = self.circular * (1 - ramp(self.principal.spreads[2] / self.pitch, 0.5, 0.8))
        return float(ramp(neighbours.spread_share(self.points, widest), 0.4, 0.6) * (1 - one_ring))

    @cached_property
    def sphere(self) -> Round | None:
        """The sphere that the points lie on, if they do so to within what a calibration would find."""
        fit = self.nearest_sphere
        thick = self.principal.spreads[2]
        curved = thick > max(4 * fit.misfit, 5e-3 * self.size) and fit.curvature * self.size > 1e-3
        if len(self.points) < 5 or not curved or self.sheet + self.solid < 0.5:
            return None
        if fit.misfit <= 0.01 * self.size:
            return fit
        smooth = fit_round(self._surface.points, 3)  # scatter is forgiven, but another shape is not
        return fit if smooth.misfit <= 0.01 * self.size + fit.misfit / 2 <= 0.05 * self.size else None

    @property
    def kind(self) -> str:
        """The nearest name: point, line, ring, curve, plane, sphere or surface."""
        if len(self.points) == 1:
            return "point"
        if self.sphere:
            return "sphere"
        if self.sheet < 0.5:
            return "line" if self.bent < 0.5 else "ring" if self.circular > 0.5 else "curve"
        flat = self.principal.spreads[2] <= 0.01 * self.size + min(0.4 * self.pitch, 0.2 * self.size)
        return "plane" if flat else "surface"

    def __str__(self) -> str:
        cylinder = self._cylinder()
        if cylinder:
            return f"cylinder of radius {cylinder.radius * 1e3:.4g} mm"
        fit = self.sphere or (self.kind == "ring" and self.circle)
        if fit:
            name = "sphere" if self.sphere else "ring or arc"
            stray = f", ± {fit.misfit * 1e3:.2g} mm" if fit.misfit > 1e-5 * self.size else ""
            return f"{name} of radius {fit.radius * 1e3:.4g} mm{stray}"
        return "irregular surface" if self.kind == "surface" else self.kind

    def _cylinder(self) -> Round | None:
        """Its cross-section, if the points lie on one far more closely than on a sphere, as a stack of rings does."""
        if self.kind not in ("sphere", "surface"):
            return None
        sections = [fit_round(without(self.points, axis), 2) for axis in self.principal.axes]
        best = min(sections, key=lambda fit: fit.misfit)
        is_close = best.misfit < min(0.5 * self.nearest_sphere.misfit - EXACT * self.size, 0.01 * self.size)
        return best if is_close and best.radius < 100 * self.size else None

    def _fit(self, dimensions: int, radius: float) -> LocalFit:
        """Neighbourhoods stay small where positions are exact, to keep corners, and grow with their scatter."""
        fit = neighbours.fit_locally(self.points, dimensions, radius)
        wider = min(radius + 50 / dimensions**2 * fit.scatter, max(radius, self.size))
        return neighbours.fit_locally(self.points, dimensions, wider) if wider > 1.01 * radius else fit

    @cached_property
    def _curve(self) -> LocalFit:
        return self._fit(1, min(4 * self.pitch, self.size))

    @cached_property
    def _mesh(self) -> cells.Mesh:
        return cells.triangulate(self.points, self.nearest_sphere)

    @cached_property
    def _reach(self) -> float:
        """A radius that spans a surface's neighbouring lines, however much further apart they are than its points."""
        return min(4 * cells.typical_radius(cells.Corners.of(self.points, self._mesh), self._mesh), self.size)

    @cached_property
    def _surface(self) -> LocalFit:
        fit = self.nearest_sphere
        if fit.misfit > EXACT * self.size:
            return self._fit(2, self._reach)
        everywhere = np.ones(len(self.points))  # what every local fit would find, without the work
        return LocalFit(self.points, fit.inward(self.points), fit.curvature * everywhere, everywhere, 0.0)

    @cached_property
    def areas(self) -> Array:
        """Each position's area. Repeats of a position share its cell."""
        if len(self.points) == 1:
            return np.ones(len(self.place))
        areas = np.zeros(len(self.points))
        if self.sheet < 1:
            strips = cells.strip_areas(self._curve, self.pitch)
            areas += (1 - self.sheet) * self._evened(self._curve, strips, 5 * self.pitch, 3, np.zeros(len(strips)))
        if self.sheet > 0:
            patches, rim = cells.cell_areas(self._surface, self._mesh, self.nearest_sphere)
            areas += self.sheet * self._evened(self._surface, patches, min(self._reach, 0.6 * self.size), 6, rim)
        return (np.maximum(areas, 1e-6 * np.abs(areas).mean()) / self.copies)[self.place]

    def _evened(self, fit: LocalFit, areas: Array, radius: float, forgiven: float, rim: Array) -> Array:
        """Scatter makes cells uneven. Weights that followed it would add streaks and noise to the image."""
        inside, outside = (cells.roughness(fit.points, areas, np.flatnonzero(part)) for part in (rim < 0.5, rim >= 0.5))
        if not inside and not outside:
            return areas
        trust = 1 - rim * ramp(max(inside, outside), 0, 0.05)
        return cells.even_out(fit.points, areas, self.copies, radius, forgiven * inside, trust)

    def hollow_normals(self) -> Array:
        """For a curved array, each position's normal on the hollow side."""
        return unit(self.sheet * self._surface_normals() + (1 - self.sheet) * self._curve_normals())[self.place]

    def _surface_normals(self) -> Array:
        guide = self.nearest_sphere.inward(self.points)
        if not self.sheet:
            return guide
        fit = self._surface
        signed = fit.direction * np.where(inner(fit.direction, guide) < 0, -1, 1)
        return unit(guide + fit.clear[:, None] * (signed - guide))

    def _curve_normals(self) -> Array:
        guide = self.circle.inward(self.points)
        if self.sheet == 1 or not self.bent:
            return guide
        return unit(without(guide, self._curve.direction * np.sqrt(self._curve.clear)[:, None]))

    def normals(self, grid: Grid) -> Array:
        """Each position's unit normal, on the side of `grid`."""
        towards = np.array(grid.center) - self.points
        normals = np.zeros(self.points.shape)
        if self.sheet < 1:
            curved = self._turned(self._curve_normals(), grid)
            # Only a circle has a plane that its elements surely face in. Those of other curves tilt to the grid.
            out_of_plane = towards - without(towards, self.principal.axes[2])
            tilted = unit(curved * (np.abs(inner(curved, towards)) + self.pitch) + (1 - self.circular) * out_of_plane)
            normals += (1 - self.sheet) * (self.bent * tilted + (1 - self.bent) * self._across_line(grid))
        if self.sheet > 0:
            normals += self.sheet * self._turned(self._surface_normals(), grid)
        # Detectors that fill a plane, and image in that plane, can only have faced the grid itself.
        seen = ramp(np.abs(facing(self.points, unit(normals), grid_probes(grid))).max(), EDGE_ON, 4 * EDGE_ON)
        normals = seen * unit(normals) + (1 - seen) * unit(towards)
        normals[~normals.any(axis=1)] = (0, 0, 1)
        return unit(normals)[self.place]

    def _turned(self, normals: Array, grid: Grid) -> Array:
        """All are turned round or none, since neighbours that disagreed would cancel."""
        centre, *around = facing(self.points, normals, grid_probes(grid))
        lean = centre + np.mean(around) + 1e-6 * normals.mean(axis=0) @ (0.01, 0.1, 1)
        return -normals if lean < 0 else normals

    def _across_line(self, grid: Grid) -> Array:
        """From a line to the grid's centre; or, if that is on the line, along the last axis that the grid spans."""
        along = self.principal.axes[0] * (len(self.points) > 1)
        offset = without(np.array(grid.center) - self.principal.middle, along)
        options = without(np.eye(3), along)
        usual = unit(
            options[np.argmax(np.linalg.norm(options, axis=1) * np.where(grid.wide, (2, 3, 4), (0.2, 0.3, 0.4)))]
        )
        apart = ramp(np.linalg.norm(offset) / (self.pitch or grid.finest), 0.1, 0.5)
        return unit(apart * unit(offset) + (1 - apart) * usual * (-1 if offset @ usual < -0.05 * self.pitch else 1))


def sphere_through(positions: Array) -> Round | None:
    """`Surface.sphere`, or one that fits closely even if the positions cover too little of it to make a surface."""
    sphere = surface_of(positions).sphere
    if sphere:
        return sphere
    fit = fit_round(positions, 3)
    middle, axes, spreads = principal(positions)
    close = fit.misfit <= 5e-3 * min(fit.radius, 2 * np.abs((positions - middle) @ axes.T).max())
    return (
        fit
        if close and len(positions) > 4 and spreads[2] > 5e-3 * spreads[0] and fit.radius < 1e3 * spreads[0]
        else None
    )


def grid_probes(grid: Grid) -> Array:
    """The centre of a grid, and then those of its eight octants."""
    corners = np.vstack([np.zeros(3), np.indices((2, 2, 2)).reshape(3, -1).T - 0.5])
    return np.array(grid.center) + corners * grid.extent / 2


def facing(positions: Array, normals: Array, targets: Array) -> Array:
    """How squarely the detectors face each target, from -1 to 1. Near ones count most, as in a solid angle."""
    chosen = neighbours.some(len(positions), max(32, 2**18 // len(targets)))
    offsets = targets[:, None] - positions[chosen]
    squares = (offsets**2).sum(axis=2)
    squares += 1e-6 * squares.mean() + 1e-30
    return (np.einsum("tqi,qi->tq", offsets, normals[chosen]) / squares**1.5).sum(axis=1) / (1 / squares).sum(axis=1)
