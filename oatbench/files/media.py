"""A medium from the options that describe it, and from a scan's file."""

import logging
import os
from dataclasses import fields
from typing import Any

import h5py
import numpy as np
from scipy import ndimage

from oatbench import checks, units
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.images import load_image
from oatbench.geometry import Body, Grid, Medium

log = logging.getLogger("oatbench")
NUMBERS = ("body_speed", "attenuation", "max_gain", "dispersion_at")
LENGTHS = {"sphere": 4, "cylinder": 3, "beyond": 1, "above": 1, "below": 1}


def named_body(text: str) -> Body:
    kind, _, numbers = (part.strip().lower() for part in text.partition(":"))
    if kind not in LENGTHS or not numbers:
        raise InputError(
            f"--body: cannot read {text!r}; give sphere:X,Y,Z,R, cylinder:X,Y,R or beyond:Z, as in cylinder:0,0,10mm"
        )
    values = units.quantities(numbers, LENGTHS[kind], units.LENGTH, f"--body {kind}")
    assert values
    if len(values) == 1:
        return Body.beyond(values[0], None if kind == "beyond" else kind)
    return (Body.sphere if kind == "sphere" else Body.cylinder)(values[:-1], values[-1])


def merged(stored: Medium | None, **given: Any) -> Medium | None:
    """`given` has fields of a `Medium`. None keeps what is stored, and "none" leaves it out."""
    values = {field.name: getattr(stored, field.name) for field in fields(stored)} if stored else {}
    given = {name: value for name, value in given.items() if value is not None}
    dropped = {name for name, value in given.items() if isinstance(value, str) and value == "none"}
    given = {name: value for name, value in given.items() if name not in dropped}
    if isinstance(given.get("body"), str):
        given["body"] = named_body(given["body"])
    if isinstance(path := given.get("speed_map"), str | os.PathLike):
        given["speed_map"] = speeds, grid = load_image(path)
        if grid is None:
            raise InputError(
                f"the speed map {path} does not say where it lies; save it with oatbench.save_image as .h5, or as "
                "NIfTI with cubic voxels along +x, +y and +z"
            )
        given["speed_map"] = speeds.reshape(grid.shape) if speeds.size == grid.size else speeds, grid
    dropped |= {"body_speed"} if "body" in dropped or "speed_map" in given else set()
    dropped |= {"speed_map"} if "body_speed" in given else set()
    medium = Medium(**{name: value for name, value in values.items() if name not in dropped} | given)
    if not medium.attenuation and "attenuation" not in given and {"max_gain", "dispersion_at"} & set(given):
        raise InputError("--max-gain and --dispersion-at describe --attenuation, which is missing")
    return medium if medium.body or medium.speed_map or medium.attenuation else None


def as_fields(medium: Medium) -> dict[str, Any]:
    """As scans and images store it. What is absent is None."""
    body, (speeds, grid) = medium.body, medium.speed_map or (None, None)
    found = {name: getattr(medium, name) for name in NUMBERS} | {"speed_map": speeds}
    found |= {f"body_{name}": body and getattr(body, name) for name in ("kind", "center", "radius")}
    return found | {f"speed_map_{name}": grid and getattr(grid, name) for name in ("spacing", "center")}


def from_fields(group: h5py.Group) -> Medium:
    values = {name: group[name][()] for name in NUMBERS if name in group}
    if "body_kind" in group:
        values["body"] = Body(group["body_kind"].asstr()[()], group["body_center"][()], group["body_radius"][()])
    if "speed_map" in group:
        grid = Grid(group["speed_map"].shape, group["speed_map_spacing"][()], group["speed_map_center"][()])
        checks.require_memory(16 * grid.size, "the speed map", "use a coarser one")
        values["speed_map"] = group["speed_map"][()], grid
    return Medium(**values)


def over_field(speeds: Array, box: Array | None) -> tuple[Array, Grid]:
    """IPASC gives a map no grid, so its voxels are taken to fill the field of view `box` (3, 2)."""
    remedy = "give --speed-map with a file that has a grid, or one --sound-speed"
    if box is None:
        raise InputError(f"the scan has a map of sound speeds, but no field of view to place it in; {remedy}")
    extent, speeds = np.ptp(box, axis=1), checks.finite(speeds, "the scan's map of sound speeds")
    if speeds.ndim == 2:  # a slice, across the thinnest side
        speeds = np.expand_dims(speeds, int(extent.argmin()))
    if speeds.ndim == 3 and not _cubic(extent, speeds.shape) and _cubic(extent, speeds.shape[::-1]):
        log.info("the scan's speed map fits its field of view as [z, y, x], and is read so")
        speeds = speeds.T
    if speeds.ndim != 3 or not extent[wide := np.array(speeds.shape) > 1].all():
        raise InputError(f"the scan's map of sound speeds, {speeds.shape}, does not fit its field of view; {remedy}")
    spacing = (extent / speeds.shape)[wide].min()
    grid = Grid(np.where(wide, np.round(extent / spacing), 1).astype(int).tolist(), spacing, box.mean(axis=1))
    if grid.shape != speeds.shape:
        checks.require_memory(24 * grid.size, "the scan's speed map with cubic voxels", remedy)
        speeds = ndimage.zoom(speeds, np.divide(grid.shape, speeds.shape), order=1, mode="nearest", grid_mode=True)
    return speeds, grid


def _cubic(extent: Array, shape: tuple[int, ...]) -> bool:
    """Also if the nodes, and not the voxels, reach from side to side."""
    counts = np.array(shape)
    sides, counts = extent[counts > 1], counts[counts > 1]
    return bool(sides.all() and (sides / counts).max() <= 1.01 * (sides / (counts - 1)).min())


def border_speed(speeds: Array) -> float:
    """The median over the map's sides, which is the fluid's speed if the tissue lies within it."""
    sides = [np.take(speeds, [0, -1], axis).ravel() for axis in range(3) if speeds.shape[axis] > 1]
    return float(np.median(np.concatenate(sides)))
