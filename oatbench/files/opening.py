"""From a file and what the user adds to it, to a `Scan`."""

import contextlib
import logging
import math
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files import ipasc, ithera, media
from oatbench.files.arrays import Container, open_raw, split_spec
from oatbench.files.columns import read_column, read_eir
from oatbench.files.layout import given_layout, infer_layout
from oatbench.files.positions import read_positions
from oatbench.files.scan import Reading, Scan
from oatbench.files.shapes import named_detectors
from oatbench.files.stored import Stored, reading
from oatbench.geometry import EIR, Body, Detectors, Grid
from oatbench.geometry.light import check_wavelengths, in_metres

log = logging.getLogger("oatbench")
# The names under which a plain file may keep a value, as an HDF5 attribute or a scalar beside the signals.
ALIASES = {
    "sampling_rate": ("sampling_rate", "fs"),
    "sound_speed": ("sound_speed", "speed_of_sound", "speedofsound"),
    "t0": ("t0",),
}


def open_scan(
    scan: PathLike,
    *,
    positions: PathLike | Detectors | None = None,
    positions_unit: str | None = None,
    geometry: str | None = None,
    normals: str = "auto",
    areas: PathLike | ArrayLike | None = None,
    sampling_rate: float | None = None,
    sound_speed: float | None = None,
    t0: float | None = None,
    gruneisen: float | None = None,
    eir: PathLike | EIR | None = None,
    eir_rate: float | None = None,
    eir_zero: int | None = None,
    element_size: Sequence[float] | None = None,
    element_focus: float | None = None,
    body: str | Body | None = None,
    body_speed: float | None = None,
    speed_map: PathLike | tuple[ArrayLike, Grid] | None = None,
    attenuation: Sequence[float] | str | None = None,
    max_gain: float | None = None,
    dispersion_at: float | None = None,
    layout: Sequence[str] | None = None,
    exclude: Sequence[int] = (),
    offset: str = "auto",
    invert: bool = False,
    window: Sequence[float] | None = None,
    undo: Sequence[str] = (),
    poses: str = "apply",
    pose_rotation: str | None = None,
    raw_type: str | None = None,
    raw_shape: Sequence[int] | None = None,
    raw_skip: int = 0,
    raw_trailing: bool = False,
    wavelengths: Sequence[float] | None = None,
) -> Scan:
    """Open a scan without reading its signals. What is given here overrides the file.

    scan: an IPASC file, an iThera .msot file or its folder, or signals as FILE or FILE:KEY.
    positions: a file of detector positions, or a `Detectors`.
    positions_unit: that file's unit, "m", "cm", "mm" or "um"; by default the one in its header, or metres.
    geometry: in place of `positions`, a layout in words, such as "ring:512,43.8mm" or "line:128,0.3mm".
    normals: "auto" trusts given normals unless they cannot be right, "keep" always does, and "infer" never.
    areas: the detectors' weights: "equal", or an array or a file of one area for each, in m².
    sampling_rate: in Hz.
    sound_speed: that of the coupling fluid, in m/s.
    t0: the time of the first sample after the laser pulse, in seconds; 0 by default.
    gruneisen: the image is the initial pressure divided by this; 1 by default.
    eir: the electrical impulse response, as a file of taps or an `EIR`, for all elements or for each; "none" leaves
        out the file's own, and "scan" takes that of an iThera scan.
    eir_rate: the sampling rate of those taps, in Hz; by default the scan's.
    eir_zero: the index of the tap with zero delay; by default the largest.
    element_size: the two edges of the elements, in metres.
    element_focus: the radius by which their second edge is curved, in metres; 0 makes them flat.
    body: the tissue's shape, as a `Body` or in words, such as "cylinder:0,0,10mm"; "none" leaves out the file's own.
    speed_map: an image file of sound speeds, or an array and its `Grid`. "none" leaves out the file's own, and "scan"
        keeps an IPASC file's map although `sound_speed` is given.
    attenuation: (A, Y), for a loss of A·f^Y dB/cm at f MHz; "none" leaves out the file's own.
    body_speed, max_gain, dispersion_at: as in `Medium`.
    layout: the stored axes in order, from "detector" (or "x" and "y"), "sample", "frame" and "wavelength".
    exclude: detectors to leave out, counted from 0.
    offset: "remove" or "keep" each trace's median; "auto" removes it from integers.
    invert: change the signals' sign.
    window: the first and last time after the pulse to keep, in seconds.
    undo: factors of the file to divide out: "time-gain", "element-gain", "overall-gain", "energy" or "all".
    poses: "apply" an IPASC file's poses to their frames, "combine" them into one frame, or "ignore" them.
    pose_rotation: what their last three numbers are, in radians: a rotation "vector", or angles about axes such
        as "xyz" (fixed axes) or "ZYX" (axes that turn with the array).
    raw_type: read the file as raw binary of this NumPy type, such as "int16".
    raw_shape: its shape, with the last axis running fastest.
    raw_skip: the length of its header, in bytes.
    raw_trailing: allow bytes after the signals.
    wavelengths: of the light, in metres, one for each on the signals' axis of wavelengths.
    """
    arguments = dict(locals())
    path, key = (msot, None) if (msot := ithera.find(scan)) else split_spec(scan)
    given = {"sampling_rate": sampling_rate, "sound_speed": sound_speed, "t0": t0, "gruneisen": gruneisen}
    scalars = {name: checks.number(value, name) for name, value in given.items() if value is not None}
    names: tuple[str, ...] | None
    if (raw_type is None) != (raw_shape is None) or (raw_type is None and (raw_skip or raw_trailing)):
        raise InputError("raw binary needs both --raw-type and --raw-shape")
    with contextlib.ExitStack() as on_failure:
        container = None if raw_type or msot else on_failure.enter_context(Container(path, text=True))
        if container:
            stored, metadata, names = _open_signals(container, key, checked=layout is None)
        elif msot and not raw_type:
            (stored, metadata), names = ithera.open_msot(msot, set(scalars)), ithera.LAYOUT
        else:
            stored = open_raw(path, str(raw_type), raw_shape or (), raw_skip, raw_trailing)
            metadata, names = ipasc.Metadata({}), None
        stored.require_numbers()
        metadata.scalars |= scalars
        if wavelengths is not None:
            metadata.wavelengths = check_wavelengths(wavelengths)

        own_eir: PathLike | EIR | None = ithera.beside(msot, ".irf") if msot else metadata.eir
        if container and positions is None and geometry is None and not metadata.detectors:
            positions, own_eir = _found_beside(container)
        if isinstance(eir, str) and eir == "scan":
            if own_eir is None:
                raise InputError(f"{path} has no impulse response of its own; give --eir a file")
            eir = own_eir
        elif eir is None and isinstance(own_eir, str):
            eir = own_eir
        detectors = metadata.detectors = _detectors(metadata, positions, positions_unit, geometry, path)
        metadata.detectors = _shaped(detectors, element_size, element_focus)
        metadata.eir = _eir(metadata, eir, eir_rate, eir_zero, len(detectors))
        tissue = {name: arguments[name] for name in ("body", *media.NUMBERS)}
        speeds = _speed_map(metadata, speed_map, sound_speed is not None or body_speed is not None, path)
        metadata.medium = media.merged(metadata.medium, speed_map=speeds, **tissue)
        if layout is not None:
            names = given_layout(stored, _words(layout))
        weights, sized = _areas(areas, len(detectors)), element_size is not None
        choices = Reading(exclude, offset, invert, window, _words(undo), poses, pose_rotation, normals, weights, sized)
        opened = Scan(stored, container, metadata, names or infer_layout(stored, detectors.positions), choices)
        if wavelengths is not None and opened.optical_wavelengths is None:
            raise InputError(
                f"{np.size(wavelengths)} wavelengths are listed, but {stored} has {opened.wavelengths} as it is read, "
                f"[{', '.join(opened.layout)}]; --layout names its axes"
            )
        on_failure.pop_all()

    arguments["scan"] = msot or scan
    named = ("scan", "positions", "areas", *["eir"] * (eir is arguments["eir"]), *["speed_map"] * (speeds is speed_map))
    files = {name: split_spec(value) for name in named if _is_file(value := arguments[name])}
    # Absolute names, since another process may have another working folder.
    arguments |= {name: f"{file.resolve()}{f':{inner}' if inner else ''}" for name, (file, inner) in files.items()}
    opened._reopen, opened._inputs = partial(open_scan, **arguments), [file for file, _ in files.values()]
    opened._inputs += [stored.path, ithera.beside(msot, ".irf")] if msot else []
    return opened


def _is_file(value: Any) -> bool:
    return isinstance(value, os.PathLike) or (isinstance(value, str) and value not in ("none", "equal"))


def _words(values: Sequence[str]) -> list[str]:
    return [word.strip() for word in (values.split(",") if isinstance(values, str) else values)]


def _open_signals(
    container: Container, key: str | None, checked: bool
) -> tuple[Stored, ipasc.Metadata, tuple[str, ...] | None]:
    if (
        (key or ipasc.SIGNALS).strip("/") == ipasc.SIGNALS
        and container.hdf5
        and (stored := container.get(ipasc.SIGNALS))
    ):
        if not 2 <= len(stored.shape) <= 4:
            raise InputError(f"{stored} has shape {stored.shape}; IPASC signals are [{', '.join(ipasc.AXES)}]")
        metadata = ipasc.read_metadata(container)
        if checked and metadata.dimensionality != "time":
            raise InputError(
                f"{container.path} has the dimensionality {metadata.dimensionality[:40]!r}, and only 'time' is read; "
                f"if its array does hold time series, name its axes, as in --layout {','.join(ipasc.AXES)}"
            )
        return stored, metadata, ipasc.AXES[: len(stored.shape)]
    stored, scalars = container.choose(key, "signals"), {}
    for name, aliases in ALIASES.items():
        for alias in reversed(aliases):
            beside, value = container.get(alias), stored.attributes.get(alias, "")
            if beside and beside.numeric and math.prod(beside.shape) == 1:
                value = beside.read()
            if np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf":
                scalars[name] = float(np.ravel(value)[0])
    metadata = ipasc.Metadata(scalars)
    if (listed := _small(container, "wavelengths")) is not None:
        metadata.wavelengths = in_metres(listed)
    energies = _small(container, "OverallCorrectionFactor")  # PATATO's, as [frame, wavelength]
    if energies is not None and energies.shape == stored.shape[:2]:
        metadata.factors["energy"] = energies
    return stored, metadata, None


def _small(container: Container, key: str) -> Array | None:
    found = container.get(key)
    return found.read() if found and found.numeric and math.prod(found.shape) < 2**24 else None


def _found_beside(container: Container) -> tuple[str | None, str | None]:
    """The positions in the signals' own file and, where that is PATATO's, its impulse response."""
    positions = container.find("positions")
    response = container.get("irf") if positions and positions.key == "GEOMETRY" else None
    if positions and positions.key != "positions":
        log.info("positions: %s", positions)
    return str(positions) if positions else None, str(response) if response else None


def _detectors(
    metadata: ipasc.Metadata,
    positions: PathLike | Detectors | None,
    unit: str | None,
    geometry: str | None,
    path: PathLike,
) -> Detectors:
    if positions is not None and geometry is not None:
        raise InputError("--positions and --geometry both place the detectors; give one of them")
    if unit and positions is None:
        raise InputError("--positions-unit applies to --positions; IPASC positions are in metres")
    if geometry is not None:
        return named_detectors(geometry)
    if isinstance(positions, Detectors):
        return positions
    if positions is not None:
        detectors, metadata.coordinates = read_positions(positions, unit)
        return detectors
    if metadata.detectors is None:
        raise InputError(
            f"{path} gives no detector positions; supply them with --positions FILE[:KEY], "
            "or name their layout, as in --geometry ring:512,43.8mm"
        )
    return metadata.detectors


def _shaped(detectors: Detectors, size: Sequence[float] | None, focus: float | None) -> Detectors:
    changes: dict[str, Any] = {} if size is None else {"size": size}
    if focus is not None or (size is not None and not np.any(size)):
        changes["focus"] = focus or None
    return detectors.replace(**changes) if changes else detectors


def _speed_map(metadata: ipasc.Metadata, given: Any, overridden: bool, path: PathLike) -> Any:
    """The one that was given, or else IPASC's. That has no separate speed for the fluid, so its border gives one."""
    asked = isinstance(given, str) and given == "scan"
    if asked and metadata.speeds is None and not (metadata.medium and metadata.medium.speed_map):
        raise InputError(f"{path} has no map of sound speeds; give --speed-map a file")
    if metadata.speeds is None or not (asked or given is None):
        return None if asked else given
    if overridden and not asked:
        log.warning("the speed that you gave replaces the scan's map of sound speeds; --speed-map scan keeps the map")
        return None
    checks.require_memory(24 * metadata.speeds.size, "the scan's map of sound speeds", "give one --sound-speed")
    with reading(Path(path)):
        stored = np.array(metadata.speeds, float)
    speeds, grid = media.over_field(stored, metadata.field_of_view)
    if "sound_speed" not in metadata.scalars:
        metadata.scalars["sound_speed"] = fluid = media.border_speed(speeds)
        log.info(
            "the fluid has %.5g m/s, as the border of the scan's map; --sound-speed C --speed-map scan sets it", fluid
        )
    return speeds, grid


def _eir(
    metadata: ipasc.Metadata, eir: PathLike | EIR | None, rate: float | None, zero: int | None, elements: int
) -> EIR | None:
    if isinstance(eir, EIR):
        return eir
    if eir is not None and eir != "none":
        return read_eir(eir, metadata.scalars.get("sampling_rate") if rate is None else rate, zero, elements)
    if rate is not None or zero is not None:
        raise InputError("--eir-rate and --eir-zero describe --eir, which is missing")
    return None if eir else metadata.eir


def _areas(areas: Any, detectors: int) -> Array | str | None:
    if areas is None or (isinstance(areas, str) and areas == "equal"):
        return areas
    values = read_column(areas, "areas", checks.MAX_DETECTORS) if _is_file(areas) else areas
    return checks.shaped(np.ravel(checks.real(values, "the areas")), "the areas", (detectors,), ["row"])
