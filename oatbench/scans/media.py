"""A medium from the options that describe it, and from a scan's file."""

import logging
import math
import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import h5py
import numpy as np
from scipy import ndimage

from oatbench import checks, units
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.images import load_image
from oatbench.files.numbers import quantities
from oatbench.geometry import Body, Grid, Medium
from oatbench.options.table import ReadOptions, TissueOptions
from oatbench.options.values import values_of
from oatbench.scans.recording import Recording

log = logging.getLogger("oatbench")
NUMBERS = ("body_speed", "attenuation", "max_gain", "dispersion_at")
LENGTHS = {"sphere": 4, "cylinder": 3, "beyond": 1, "above": 1, "below": 1}


def named_body(text: str) -> Body:
    kind, _, numbers = (part.strip().lower() for part in text.partition(":"))
    if kind not in LENGTHS or not numbers:
        raise InputError(
            f"--body: cannot read {text!r}; give sphere:X,Y,Z,R, cylinder:X,Y,R or beyond:Z, as in cylinder:0,0,10mm"
        )
    values = quantities(numbers, LENGTHS[kind], units.LENGTH, f"--body {kind}")
    if len(values) == 1:
        return Body.beyond(values[0], None if kind == "beyond" else kind)
    return (Body.sphere if kind == "sphere" else Body.cylinder)(values[:-1], values[-1])


def medium_of(recording: Recording, options: ReadOptions) -> Medium | None:
    """The file's medium, as the options change it."""
    return merged(recording.medium, values_of(options, TissueOptions) | {"speed_map": _speed_map(recording, options)})


def _speed_map(recording: Recording, options: ReadOptions) -> Any:
    """The one that was given, or else one that fills the file's field of view.

    Such a map comes without a speed for the fluid, so the recording gets that of the map's border.
    """
    given = options.speed_map
    wants_own = isinstance(given, str) and given == "scan"
    if not wants_own and (given is not None or recording.speeds is None):
        return given
    if recording.speeds is None:
        if not (recording.medium and recording.medium.speed_map):
            raise InputError(f"{recording.signals.path} has no map of sound speeds; give --speed-map a file")
        return None
    if not wants_own and (options.sound_speed is not None or options.body_speed is not None):
        log.warning("the speed that you gave replaces the scan's map of sound speeds; --speed-map scan keeps the map")
        return None
    size = 24 * math.prod(recording.speeds.shape)
    checks.require_memory(size, "the scan's map of sound speeds", "give one --sound-speed")
    speeds, grid = over_field(recording.speeds.read().astype(float), recording.field_of_view)
    if "sound_speed" not in recording.scalars:
        fluid = border_speed(speeds)
        recording.scalars["sound_speed"] = fluid
        log.info(
            "the fluid has %.5g m/s, as the border of the scan's map; --sound-speed C --speed-map scan sets it", fluid
        )
    return speeds, grid


def merged(stored: Medium | None, changes: Mapping[str, Any]) -> Medium | None:
    """`changes` has fields of a `Medium`. None keeps what is stored, and "none" leaves it out."""
    dropped = {name for name, value in changes.items() if isinstance(value, str) and value == "none"}
    given = {name: value for name, value in changes.items() if value is not None and name not in dropped}
    if isinstance(given.get("body"), str):
        given["body"] = named_body(given["body"])
    if isinstance(given.get("speed_map"), str | os.PathLike):
        given["speed_map"] = _read_map(given["speed_map"])
    if "body" in dropped or "speed_map" in given:
        dropped.add("body_speed")
    if "body_speed" in given:
        dropped.add("speed_map")

    kept = {field.name: getattr(stored, field.name) for field in fields(stored)} if stored else {}
    medium = Medium(**{name: value for name, value in kept.items() if name not in dropped} | given)
    describes_loss = "max_gain" in given or "dispersion_at" in given
    if describes_loss and not medium.attenuation and "attenuation" not in given:
        raise InputError("--max-gain and --dispersion-at describe --attenuation, which is missing")
    return medium if medium.body or medium.speed_map or medium.attenuation else None


def _read_map(path: str | os.PathLike[str]) -> tuple[Array, Grid]:
    speeds, grid = load_image(path)
    if grid is None:
        raise InputError(
            f"the speed map {path} does not say where it lies; save it with oatbench.save_image as .h5, or as "
            "NIfTI with cubic voxels along the axes"
        )
    return speeds.reshape(grid.shape) if speeds.size == grid.size else speeds, grid


def as_fields(medium: Medium) -> dict[str, Any]:
    """As scans and images store it. What is absent is None."""
    body = medium.body
    speeds, grid = medium.speed_map or (None, None)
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
    extent = np.ptp(box, axis=1)
    speeds = checks.finite(speeds, "the scan's map of sound speeds")
    if speeds.ndim == 2:  # a slice, across the thinnest side
        speeds = np.expand_dims(speeds, int(extent.argmin()))
    if speeds.ndim == 3 and not _cubic(extent, speeds.shape) and _cubic(extent, speeds.shape[::-1]):
        log.info("the scan's speed map fits its field of view as [z, y, x], and is read so")
        speeds = speeds.T
    wide = np.array(speeds.shape) > 1
    if speeds.ndim != 3 or not extent[wide].all():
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
    sides = extent[counts > 1]
    counts = counts[counts > 1]
    return bool(sides.all() and (sides / counts).max() <= 1.01 * (sides / (counts - 1)).min())


def border_speed(speeds: Array) -> float:
    """The median over the map's sides, which is the fluid's speed if the tissue lies within it."""
    sides = [np.take(speeds, [0, -1], axis).ravel() for axis in range(3) if speeds.shape[axis] > 1]
    return float(np.median(np.concatenate(sides)))
