"""The array's elements, from what the file and the options say of them."""

import logging
import os
from dataclasses import dataclass, replace

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.columns import read_column
from oatbench.files.responses import Known, eir_from, read_eir
from oatbench.files.stored import Stored
from oatbench.geometry import EIR, Detectors
from oatbench.options.table import ReadOptions
from oatbench.scans.placement import Placed
from oatbench.scans.recording import Recording

log = logging.getLogger("oatbench")


@dataclass(frozen=True)
class Transducers:
    """All of the file's elements, before any is excluded or the array is moved."""

    placed: Placed
    areas: Array | str | None  # the user's weights: one for each, or "equal"
    eir: EIR | None


def transducers_of(placed: Placed, recording: Recording, options: ReadOptions) -> Transducers:
    detectors = placed.detectors
    own = recording.detectors
    if isinstance(own, Detectors) and own is not detectors and own.size and not detectors.size:
        detectors = _with_elements_of(own, detectors)
    detectors = with_shape(detectors, options)
    count = len(detectors)
    poses = len(placed.motion) if placed.motion and options.poses != "apply" else 1
    eir = _eir(recording, options, count, poses)
    if eir and eir.taps.ndim == 2 and len(eir.taps) not in (count, count * poses):
        raise InputError(f"the EIR is for {len(eir.taps)} elements, and the scan has {count}")
    return Transducers(replace(placed, detectors=detectors), _areas(options, count), eir)


def _with_elements_of(own: Detectors, placed: Detectors) -> Detectors:
    """The file's elements at new positions. If those are only recalibrated, the elements also lie as they did."""
    log.info("the elements keep the file's size and focus at the new positions; --element-size 0 makes them points")
    shaped = placed.replace(size=own.size, focus=own.focus, spherical=own.spherical)
    width = np.ptp(own.positions, axis=0).max()
    is_recalibrated = len(own) == len(placed) and np.abs(own.positions - placed.positions).max() <= 0.05 * width
    if is_recalibrated:
        return shaped.replace(normals=own.normals if placed.normals is None else placed.normals, edges=own.edges)
    if own.edges is not None:
        log.warning("the new positions are far from the file's, so the directions of its elements' edges are left out")
    return shaped


def with_shape(detectors: Detectors, options: ReadOptions) -> Detectors:
    """A size of zero makes the elements points, and a focus of zero makes them flat."""
    size = options.element_size
    focus = options.element_focus
    if options.spherical_focus is not None:
        if size is not None or focus is not None:
            raise InputError("--spherical-focus gives the elements' whole shape; leave out their size and focus")
        distance, diameter = checks.shaped(options.spherical_focus, "the spherical focus", (2,), ["value"])
        return detectors.replace(size=(diameter, diameter), focus=distance, spherical=True)
    if size is None and focus is None:
        return detectors
    are_points = size is not None and not np.any(size)
    if focus is None and not are_points:
        focus = detectors.focus
    return detectors.replace(size=detectors.size if size is None else size, focus=focus or None)


def _eir(recording: Recording, options: ReadOptions, elements: int, poses: int) -> EIR | None:
    source = _eir_source(recording, options)
    is_described = options.eir_rate is not None or options.eir_zero is not None
    if source is None or isinstance(source, EIR):
        if is_described and not isinstance(options.eir, EIR):
            raise InputError("--eir-rate and --eir-zero describe --eir, which is missing")
        return source
    known = Known(elements, recording.scalars.get("sampling_rate"), options.eir_rate, options.eir_zero, poses)
    return eir_from(source, known) if isinstance(source, Stored) else read_eir(source, known)


def _eir_source(recording: Recording, options: ReadOptions) -> EIR | Stored | str | os.PathLike[str] | None:
    if options.eir is None:
        return recording.eir
    if options.eir == "none":
        return None
    if options.eir != "scan":
        return options.eir
    if recording.eir is None:
        raise InputError(f"{recording.signals.path} has no impulse response of its own; give --eir a file")
    return recording.eir


def _areas(options: ReadOptions, count: int) -> Array | str | None:
    areas = options.areas
    if areas is None or (isinstance(areas, str) and areas == "equal"):
        return areas
    values = read_column(areas, "areas", checks.MAX_DETECTORS) if isinstance(areas, str | os.PathLike) else areas
    return checks.shaped(np.ravel(checks.real(values, "the areas")), "the areas", (count,), ["row"])
