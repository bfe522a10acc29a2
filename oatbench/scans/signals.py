"""From the numbers in a file to signals [detector, sample]."""

import logging
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from oatbench import checks, filters, units
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.stored import Stored
from oatbench.inference.channels import FAULTY
from oatbench.options.table import ReadOptions
from oatbench.scans.factors import Factors
from oatbench.scans.layout import detector_axes
from oatbench.scans.placement import Placed
from oatbench.scans.trim import Trim

log = logging.getLogger("oatbench")


def samples_within(window: Any, recorded: int, t0: float, rate: float) -> slice:
    """Those between the two times of `window`."""
    start, end = checks.shaped(window, "the window", (2,), ["end"])
    first = np.clip((start - t0) * rate - 1e-6, 0, recorded)
    last = np.clip((end - t0) * rate + 1e-6, -1, recorded - 1)
    if last - first < 2 * filters.FADE:
        raise InputError(
            f"the window from {start * 1e6:g} to {end * 1e6:g} µs leaves too little of the record, which runs from "
            f"{t0 * 1e6:g} to {(t0 + recorded / rate) * 1e6:g} µs; give times after the pulse, as in 2us,40us"
        )
    return slice(math.ceil(first), math.floor(last) + 1)


class StoredAxes:
    """A stored array whose axes have the names `layout`. An axis of length 1 may have the name "".

    A measurement is one pulse at each wavelength. They run through the poses fastest, and then through the frames.
    """

    def __init__(self, stored: Stored, layout: tuple[str, ...], placed: Placed) -> None:
        self.stored = stored
        self._layout = layout
        self._detector_axes = detector_axes(stored, layout, placed.detectors.positions, placed.lattice)
        sizes = dict(zip(layout, stored.shape, strict=True))
        self.detectors = len(placed.detectors)
        self.samples = checks.count(sizes.get("sample", 0), f"the number of samples in {stored}", checks.MAX_SAMPLES, 2)

        poses = len(placed.motion) if placed.motion else 1
        traces = math.prod(sizes[name] for name in self._detector_axes)
        self._has_poses_in_rows = poses > 1 and "detector" in sizes and traces == poses * self.detectors
        if traces != self.detectors and not self._has_poses_in_rows:
            raise InputError(
                f"{stored} has signals from {traces} detectors but there are {self.detectors} positions; "
                "check --positions and --layout"
            )
        self._poses = poses if self._has_poses_in_rows else sizes.get("pose", 1)
        if "pose" in sizes and (sizes["pose"] != poses or self._has_poses_in_rows):
            raise InputError(f"{stored} has {sizes['pose']} poses, and the array {poses}; check --move and --layout")
        self.measurements = sizes.get("frame", 1) * self._poses
        self.wavelengths = sizes.get("wavelength", 1)
        # A raster is read in whole lines.
        self._line = math.prod(sizes[name] for name in self._detector_axes[1:])

    def name_of(self, measurement: int, wavelength: int) -> str:
        """For messages."""
        if self.measurements * self.wavelengths == 1:
            return str(self.stored)
        frame, pose = divmod(measurement, self._poses)
        at_pose = f", pose {pose}" if self._poses > 1 else ""
        return f"{self.stored} (frame {frame}{at_pose}, wavelength {wavelength})"

    def runs(self, most: int) -> Iterator[range]:
        """All detectors, in runs of at most that many, or of one line of a raster."""
        length = max(1, most // self._line) * self._line
        return (range(start, min(start + length, self.detectors)) for start in range(0, self.detectors, length))

    def read(self, measurement: int, wavelength: int, run: range) -> Array:
        """[detector, sample] in the stored type, for one of the `runs`."""
        frame, pose = divmod(measurement, self._poses)
        if self._has_poses_in_rows:
            run = range(run.start + pose * self.detectors, run.stop + pose * self.detectors)
        fixed = {"frame": frame, "pose": pose, "wavelength": wavelength, "": 0}
        chosen: dict[str, int | slice] = {**fixed}
        if self._detector_axes:
            chosen[self._detector_axes[0]] = slice(run.start // self._line, run.stop // self._line)
        block = self.stored.read(tuple(chosen.get(name, slice(None)) for name in self._layout))
        left = [name for name in self._layout if name not in fixed]
        order = [left.index(name) for name in (*self._detector_axes, "sample")]
        return checks.real(block, str(self.stored)).transpose(order).reshape(-1, self.samples)


class SignalReader:
    """Reads the detectors `channels` and the samples `kept`."""

    def __init__(
        self, axes: StoredAxes, channels: Array, kept: slice, factors: Factors, trim: Trim, options: ReadOptions
    ) -> None:
        self._trim = trim
        self._axes = axes
        self._kept = kept
        self._factors = factors
        self._options = options
        self._is_used = np.isin(np.arange(axes.detectors), channels)

    def uncorrected(self, measurement: int, wavelength: int, run: range) -> Array:
        """Float64 with all samples, for those detectors of the run that are used."""
        axes = self._axes
        block = axes.read(measurement, wavelength, run)
        is_used = self._is_used[run.start : run.stop]
        # What is left out may be NaN. It is zeroed, and dropped only later, so that an error counts as the file does.
        block[~is_used] = 0
        if not np.isfinite(block).all():
            block[:, : self._kept.start] = 0
            block[:, self._kept.stop :] = 0
            checks.finite(block, axes.name_of(measurement, wavelength), ["detector", "sample"], first_row=run.start)
        return block[is_used].astype(float, copy=False)

    def runs(self, most: int) -> list[range]:
        """Of at most that many of the file's detectors, and at least one that is used."""
        return [run for run in self._axes.runs(most) if len(self.channels_in(run))]

    def channels_in(self, run: range) -> Array:
        return run.start + np.flatnonzero(self._is_used[run.start : run.stop])

    def corrected(self, measurement: int, wavelength: int, run: range) -> Array:
        channels = self.channels_in(run)
        signals = self.uncorrected(measurement, wavelength, run)
        flat = channels[np.ptp(signals, axis=1) == 0]
        if len(flat):
            log.warning(FAULTY, "dead", units.as_ranges(flat))
        self._treat_offset(signals)
        signals = self._factors.undo(signals, channels, measurement, wavelength)
        signals = self._trim.undo(signals, channels)
        if self._kept.stop - self._kept.start < self._axes.samples:
            signals = filters.windowed(signals, self._kept)[:, self._kept]
        return -signals if self._options.invert else signals

    def _treat_offset(self, signals: Array) -> None:
        """In place."""
        mode = self._options.offset
        are_counts = self._axes.stored.dtype.kind in "iu"
        if mode == "remove" or (mode == "auto" and are_counts):
            signals -= filters.medians(signals[:, self._kept])
            log.info("removed each detector's offset (its median); --offset keep leaves it")
        elif mode == "auto" and np.median(np.abs(signals.mean(axis=1)) - 2 * signals.std(axis=1)) > 0:
            log.warning("the signals sit on a large offset; --offset remove or --bandpass takes it out")
