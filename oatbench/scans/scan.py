"""A scan: signals in a file, with all that is needed to make sense of them."""

import itertools
import logging
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import EIR, Acquisition, Grid, Medium
from oatbench.geometry.normals import checked_normals
from oatbench.inference.channels import faulty_channels
from oatbench.inference.grid import Wanted, derive_grid
from oatbench.inference.pulses import Pulses
from oatbench.options.kinds import names_in
from oatbench.options.table import ReadOptions
from oatbench.options.values import input_files
from oatbench.scans.array import PosedArray
from oatbench.scans.factors import Factors
from oatbench.scans.on_disk import SignalsOnDisk
from oatbench.scans.recording import Recording
from oatbench.scans.signals import SignalReader, StoredAxes, samples_within
from oatbench.scans.transducers import Transducers
from oatbench.scans.trim import read_trim

log = logging.getLogger("oatbench")
JUDGED_POSES = 5
JUDGED_VALUES = 2**22  # at a time
REQUIRED = {"sampling_rate": "--sampling-rate 40MHz", "sound_speed": "--sound-speed 1500m/s"}  # each with an example


class Scan:
    """Made by `open_scan`. Frames are read one at a time; close it, or use it in a `with` block, when done.

    frames, wavelengths, samples: how many it has.
    detectors: those of frame 0, without the excluded ones.
    optical_wavelengths: those wavelengths in metres, or None if they are not known.
    frame_times: when each frame began, in seconds, or None if that is not known.
    layout: the names of the stored axes.
    files: those that it is read from.
    remarks: what its file says that bears on the image, and what is done about that.
    """

    def __init__(
        self, recording: Recording, transducers: Transducers, options: ReadOptions, reopening: tuple[Any, ...]
    ) -> None:
        assert recording.layout is not None
        self._recording = recording
        self._reopening = reopening
        self.options = options
        self.scanner = options.scanner
        self.name = str(recording.signals)
        self.layout = recording.layout
        self.stored_grid = recording.grid
        self.files: list[Path] = [recording.signals.path, *recording.other_files, *input_files(options)]

        axes = StoredAxes(recording.signals, self.layout, transducers.placed)
        self.wavelengths = axes.wavelengths
        light = recording.wavelengths
        self.optical_wavelengths = light if light is not None and len(light) == axes.wavelengths else None
        sizes = (axes.detectors, axes.samples, axes.wavelengths, axes.measurements)
        energy_axes = recording.energy_axes if options.energy_axes is None else names_in(options.energy_axes)
        self._factors = Factors(recording.factors, sizes, names_in(options.undo), energy_axes)
        self.has_energies = "energy" in self._factors.values

        self.array = PosedArray(recording, transducers, options, axes.measurements)
        self.frames = self.array.frames
        self.detectors = self.array.detectors(0)
        self.frame_times = None
        if recording.times is not None and len(recording.times) == axes.measurements:
            self.frame_times = recording.times[[self.array.measurements(frame)[0] for frame in range(self.frames)]]
        self.remarks = [*recording.remarks, *self._factors.describe(), *self.array.remarks()]

        self._kept = slice(0, axes.samples)
        if options.window is not None and not isinstance(options.window, str):
            rate = checks.positive(self._required("sampling_rate"), "the sampling rate")
            self._kept = samples_within(options.window, axes.samples, recording.scalars.get("t0", 0.0), rate)
        self.samples = self._kept.stop - self._kept.start
        if options.delays is not None:
            self._required("sampling_rate")
        trim = read_trim(
            options, axes.detectors, self.array.channels, axes.samples, recording.scalars.get("sampling_rate")
        )
        self.remarks += trim.remarks
        self._reader = SignalReader(axes, self.array.channels, self._kept, self._factors, trim, options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reopening

    def close(self) -> None:
        """Release the file."""
        self._recording.close()

    # The signals

    def signals(self, frame: int = 0, wavelength: int = 0) -> Array:
        """Float64 [detector, sample], without the excluded detectors.

        frame, wavelength: which to read, each counted from 0.
        """
        blocks = [block for _, block in self.pieces(frame, wavelength, detectors=checks.MAX_DETECTORS)]
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def pieces(self, frame: int = 0, wavelength: int = 0, *, detectors: int = 1024) -> Iterator[tuple[slice, Array]]:
        """The same signals, a few detectors at a time. Each piece comes with its rows in the whole.

        frame, wavelength: which to read, each counted from 0.
        detectors: the most in a piece. A raster comes in whole lines, and at least one.
        """
        self._check_indices(frame, wavelength)
        most = checks.count(detectors, "the number of detectors in a piece")
        start = 0
        for measurement in self.array.measurements(frame):
            for run in self._reader.runs(most):
                block = self._reader.corrected(measurement, wavelength, run)
                yield slice(start, start + len(block)), block
                start += len(block)

    def on_disk(self, frames: Sequence[int], wavelength: int) -> SignalsOnDisk:
        """The mean signals of some frames, from which indexing reads only the rows that it picks.

        frames, wavelength: each counted from 0.
        """
        for frame in frames:
            self._check_indices(frame, wavelength)
        measurements = [self.array.measurements(frame) for frame in frames]
        return SignalsOnDisk(self._reader, measurements, wavelength, self.samples)

    def faulty_channels(self, frame: int = 0, wavelength: int = 0) -> dict[str, list[int]]:
        """The "dead", "clipped" and "very noisy" detectors, numbered as in the file; of several poses, the elements.

        frame, wavelength: the signals to judge by, each counted from 0.
        """
        self._check_indices(frame, wavelength)
        measurements = self.array.measurements(frame)
        judged = measurements[:: math.ceil(len(measurements) / JUDGED_POSES)]
        votes: dict[str, Counter[int]] = defaultdict(Counter)
        for measurement, run in itertools.product(judged, self._reader.runs(JUDGED_VALUES // self.samples)):
            signals = self._reader.uncorrected(measurement, wavelength, run)[:, self._kept]
            for kind, rows in faulty_channels(signals).items():
                votes[kind].update(self._reader.channels_in(run)[rows].tolist())
        # An element may well hear nothing at one pose.
        found = {kind: sorted(n for n in counts if 2 * counts[n] > len(judged)) for kind, counts in votes.items()}
        return {kind: numbers for kind, numbers in found.items() if numbers}

    def _check_indices(self, frame: int, wavelength: int = 0) -> None:
        for name, index, total in (("frame", frame, self.frames), ("wavelength", wavelength, self.wavelengths)):
            if not 0 <= index < total:
                raise InputError(f"{self.name} has no {name} {index}; it has {total}, counted from 0")

    # What is known of them

    @property
    def settings(self) -> dict[str, float]:
        """Those of sampling_rate, sound_speed, t0 and gruneisen that are known."""
        known = dict(self._recording.scalars)
        if self._kept.start:
            known["t0"] = known.get("t0", 0.0) + self._kept.start / known["sampling_rate"]
        return known

    def _required(self, name: str) -> float:
        if name not in self._recording.scalars:
            path = self._recording.signals.path
            raise InputError(f"{path} gives no {name.replace('_', ' ')}; supply it, as in {REQUIRED[name]}")
        return self._recording.scalars[name]

    @property
    def field_of_view(self) -> Array | None:
        """(3, 2), if the file has one."""
        return self._recording.field_of_view

    @property
    def pulse_energies(self) -> Array | None:
        """[frame, wavelength], if the file has them and `undo` has not divided them out."""
        each = self._factors.energies_left()
        return None if each is None else np.asarray(each.reshape(self.frames, self.array.per_frame, -1).mean(axis=1))

    @cached_property
    def eir(self) -> EIR | None:
        """The electrical impulse response, if there is one."""
        return self.array.eir()

    @property
    def medium(self) -> Medium | None:
        """The tissue, if it is described."""
        return self._recording.medium

    @cached_property
    def acquisition(self) -> Acquisition:
        """How frame 0 was recorded. Where the array moves, `acquisition_of` gives each frame's."""
        for name in REQUIRED:
            self._required(name)
        return Acquisition(self.detectors, samples=self.samples, eir=self.eir, medium=self.medium, **self.settings)

    def acquisition_of(self, frame: int) -> Acquisition:
        """How a frame was recorded, with the array at its pose.

        frame: counted from 0.
        """
        if not self.array.moves:
            return self.acquisition
        self._check_indices(frame)
        return replace(self.acquisition, detectors=self.array.detectors(frame))

    # Short cuts to what `geometry` and `inference` make of it

    def acquisition_for(self, grid: Grid, frame: int = 0) -> Acquisition:
        """As `acquisition_of`, with normals that cannot have seen the grid mended.

        grid: where the frame is to be reconstructed.
        frame: counted from 0.
        """
        acquisition = self.acquisition_of(frame)
        if self.array.trusts_normals:
            return acquisition
        detectors = checked_normals(acquisition.detectors, grid)
        return acquisition if detectors is acquisition.detectors else replace(acquisition, detectors=detectors)

    def grid(
        self,
        shape: Sequence[int] | None = None,
        spacing: ArrayLike | None = None,
        center: ArrayLike | None = None,
        *,
        frames: Sequence[int] | None = None,
        wavelengths: Sequence[int] | None = None,
        field: str = "auto",
    ) -> Grid:
        """A grid for this scan. What is not given covers the file's field of view, or else what makes sound.

        shape: the number of nodes along x, y and z.
        spacing: between nodes, in metres, as one number or along x, y and z.
        center: in metres. With both `shape` and `spacing` it is the origin by default.
        frames, wavelengths: those that the grid must serve, counted from 0; by default all.
        field: "geometry" derives the field of view from the positions alone, without looking at the signals.
        """
        wanted = Wanted(shape, spacing, center, field)
        frames = range(self.frames) if frames is None else frames
        wavelengths = range(self.wavelengths) if wavelengths is None else wavelengths
        pulses = Pulses(frames, wavelengths, lambda frame, wavelength: self.on_disk([frame], wavelength).or_in_memory())
        derived = derive_grid(self, wanted, pulses)
        for remark in derived.remarks:
            log.info("%s", remark)
        return derived.grid
