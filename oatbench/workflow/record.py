"""The parameters that are saved with an image."""

import logging
from typing import Any

import numpy as np

from oatbench import checks
from oatbench.geometry.normals import depth_direction
from oatbench.options.table import Options
from oatbench.options.values import as_record
from oatbench.scans.media import as_fields
from oatbench.workflow.imaging import Imaging
from oatbench.workflow.preparation import Prepared

log = logging.getLogger("oatbench")


def _frame_interval(options: Options, prepared: Prepared) -> float | None:
    """Between the images of a series. None unless it is known, and they are evenly spaced."""
    frames = prepared.selection.frames
    if "frame" not in prepared.selection.axes:
        return None
    if options.frame_rate is not None:
        return frames.step / checks.positive(options.frame_rate, "the frame rate")
    times = prepared.scan.frame_times
    if times is None or len(frames) < 2:
        return None
    intervals = np.diff(times[frames])
    interval = float(intervals.mean())
    if not (interval > 0 and np.abs(intervals / interval - 1).max() < 0.2):
        log.warning("the frames' times are uneven, so the images get no frame interval; --frame-rate gives one")
        return None
    log.info("frames: %.4g s apart, by their times in the scan; --frame-rate overrides that", interval)
    return interval


def record_of(options: Options, prepared: Prepared, imaging: Imaging) -> dict[str, Any]:
    """The options in SI, overlaid with the values that they and the files came to."""
    scan = prepared.scan
    selection = prepared.selection
    acquisition = prepared.acquisition
    detectors = acquisition.detectors
    light = scan.optical_wavelengths
    energies = scan.pulse_energies

    record = as_record(options)
    record.update(
        scan=scan.name,
        layout=",".join(scan.layout),
        frame=str(options.frame or 0),
        wavelength=str(options.wavelength or 0),
        sampling_rate=acquisition.sampling_rate,
        sound_speed=acquisition.sound_speed,
        t0=acquisition.t0,
        gruneisen=acquisition.gruneisen,
        wavelengths=None if light is None else light[selection.wavelengths],
        pulse_energies=None if energies is None else selection.means(energies)[:, selection.wavelengths],
        frame_interval=_frame_interval(options, prepared),
        axes=list(selection.axes),
        element_size=detectors.size,
        element_focus=detectors.focus,
        spherical_focus=(detectors.focus, detectors.size[0]) if detectors.spherical and detectors.size else None,
        detector_positions=detectors.positions,
        detector_normals=detectors.normals,
        depth=depth_direction(detectors, prepared.grid),
        method=imaging.method,
        tolerance=float(imaging.tolerance),
        frequencies=getattr(imaging.engine, "frequencies", None),
        backend=imaging.backend_name,
        device=imaging.device,
    )
    if scan.array.stage is not None:
        record.update(stage_positions=selection.means(scan.array.stage))
    medium = acquisition.medium
    if medium:
        record.update(as_fields(medium), body=medium.body and str(medium.body))
    eir = acquisition.eir
    if eir:
        record.update(eir_taps=eir.taps, eir_rate=eir.sampling_rate, eir_zero=eir.zero_index)
    return record
