"""What an array usually images, going by its positions alone."""

from typing import NamedTuple

import numpy as np

from oatbench.checks import Array
from oatbench.geometry.acquisition import Acquisition
from oatbench.geometry.fits import unit, without
from oatbench.geometry.surface import Surface, surface_of

UNBOUNDED = (-np.inf, np.inf)


class View(NamedTuple):
    """One way in which an array may have faced its object."""

    normals: Array
    box: Array  # (3, 2): what it usually images then
    centred: bool = False  # whether that box grows alike on all sides
    burden: float = 1.4  # how much better the sound must focus in this view than in a likelier one
    surrounded: bool = False  # whether the object is all round the array, as round an endoscope
    limits: Array | None = None  # (3, 2): beyond these the record sees nothing
    footprint: Array | None = None  # (3, 2): a raster's outline, without bounds along its normal


def views_of(acquisition: Acquisition, spanned: Array | None) -> list[View]:
    """The likeliest first. `spanned` says along which axes the image is to extend, where that is known."""
    points = acquisition.detectors.positions
    given = acquisition.detectors.normals
    surface = surface_of(points)
    reach = abs(acquisition.times[-1]) * acquisition.sound_speed
    low = points.min(axis=0)
    high = points.max(axis=0)
    flat = points.std(axis=0) <= 0.015 * surface.size + min(0.4 * surface.pitch, 0.2 * surface.size)
    bounds = np.where(flat[:, None], points.mean(axis=0)[:, None], np.column_stack([low, high]))
    depth = min(reach, (high - low).max() or reach)
    heading = np.zeros(3) if given is None else given.mean(axis=0)

    # Of a record that starts late, the first sample already comes from some way off.
    unheard = acquisition.t0 * acquisition.sound_speed
    is_late = unheard > 0.05 * depth
    depths = (unheard, min(reach, unheard + depth)) if is_late else (0.05 * depth, depth)

    def ahead(direction: Array, start: Array = bounds) -> Array:
        corners = np.hstack([start + direction[:, None] * distance for distance in depths])
        return np.column_stack([corners.min(axis=1), corners.max(axis=1)])

    encircling = given is not None and np.linalg.norm(heading) < 0.5
    if surface.kind in ("point", "line", "plane") and not (encircling and surface.bent):
        direction = _depth_direction(surface, flat, heading, spanned)
        view = View(np.tile(direction, (len(points), 1)), ahead(direction))
        is_depth = np.abs(direction) == 1
        if is_late:
            is_near_side = np.column_stack([direction == 1, direction == -1])
            view = view._replace(limits=np.where(is_near_side, view.box, UNBOUNDED))
        if surface.kind == "plane" and is_depth.any():
            view = view._replace(footprint=np.where(is_depth[:, None], UNBOUNDED, bounds))
        return [view]

    inward = surface.hollow_normals() if surface.kind != "plane" or given is None else given
    fit = surface.sphere or (surface.kind == "ring" and surface.circle)
    if fit:
        half = np.where(flat, 0, fit.radius / 3)[:, None]
        hollow = View(inward, np.where(flat[:, None], bounds, fit.center[:, None] + half * (-1, 1)), True)
    else:
        hollow = View(inward, bounds + np.diff(bounds) * (0.25, -0.25))
    if given is not None and not surface.sheet and abs(heading @ surface.principal.axes[2]) > 0.7:
        direction = _nearest_axis(heading)  # a ring that looks along its axis, or whose file has dummy normals
        return [View(given, ahead(direction)), hollow._replace(burden=0.7)]
    outward = -inward.mean(axis=0)
    if np.linalg.norm(outward) < 0.5:  # it goes most of the way round
        bulging = View(-inward, bounds + np.diff(bounds) * (-0.5, 0.5), centred=True, surrounded=True)
    else:
        direction = _nearest_axis(outward)
        front = np.where(direction > 0, high, low)[:, None]
        bulging = View(-inward, ahead(direction, np.where(np.abs(direction)[:, None] == 1, front, bounds)))
    if given is not None and (given * inward).sum() < 0:
        return [bulging, hollow]
    return [hollow, bulging] if np.linalg.norm(outward) >= 0.5 else [hollow]


def _nearest_axis(direction: Array) -> Array:
    """The direction, or the axis that it is within a few degrees of."""
    direction = unit(direction)
    return np.round(direction) if np.abs(direction).max() > 0.99 else direction


def _depth_direction(surface: Surface, flat: Array, heading: Array, spanned: Array | None) -> Array:
    """Away from a line or plane: along its normals or else towards the origin, and within the axes `spanned`."""
    along = surface.principal.axes[: ("point", "line", "plane").index(surface.kind)]
    wanted = heading if heading.any() else -surface.principal.middle / (surface.pitch or 1e-6)
    wanted = wanted - wanted @ along.T @ along
    wanted = wanted * (np.abs(wanted) > (0.1 if heading.any() else 0.5))  # less is only scatter
    options = np.flatnonzero(flat & spanned if spanned is not None and (flat & spanned).any() else flat)[::-1]
    if spanned is not None and len(along) == 1 and spanned.sum() == 2 and flat[~spanned] and not flat[spanned].any():
        direction = unit(np.cross(along[0], ~spanned))  # a slanted line in the plane of a slice
    elif len(options) and (flat.sum() == 3 - len(along) or np.abs(wanted[options]).max() >= np.abs(wanted).max()):
        direction = np.eye(3)[max(options, key=lambda axis: abs(wanted[axis]))]
    elif len(along) == 2:
        direction = surface.principal.axes[2]
    else:
        direction = unit(wanted if wanted.any() else without(np.array([0.01, 0.1, 1]), along[0]))
    side = direction @ wanted or direction @ (0.01, 0.1, 1)
    return -direction if side < 0 else direction
