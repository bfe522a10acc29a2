"""A scan: signals in a file, with all that is needed to make sense of them."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks, filters
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files import ipasc
from oatbench.files.arrays import Container
from oatbench.files.channels import FAULTY, as_ranges, faulty_channels
from oatbench.files.factors import Factors
from oatbench.files.layout import detector_axes
from oatbench.files.poses import Poses
from oatbench.files.stored import Stored
from oatbench.geometry import EIR, Acquisition, Detectors, Grid, Medium
from oatbench.geometry.default_grid import complete_grid
from oatbench.geometry.normals import checked_normals
from oatbench.methods.survey import derive_field_of_view

log = logging.getLogger("oatbench")
EXAMPLES = {"sampling_rate": "--sampling-rate 40MHz", "sound_speed": "--sound-speed 1500m/s"}
SAMPLED_FRAMES = 3  # on which choices are made that must serve a whole series


@dataclass(frozen=True)
class Reading:
    """How stored numbers become signals and detectors. `open_scan` explains the fields."""

    exclude: Sequence[int]
    offset: str
    invert: bool
    window: Sequence[float] | None
    undo: Sequence[str]
    poses: str
    pose_rotation: str | None
    normals: str
    areas: Array | str | None
    sized: bool  # whether the user gave the elements' size, rather than the file


class Scan:
    """Made by `open_scan`. Frames are read one at a time; close it, or use it in a `with` block, when done.

    frames, wavelengths, samples: how many it has.
    detectors: those of frame 0, without the excluded ones.
    optical_wavelengths: those wavelengths in metres, or None if they are not known.
    layout: the names of the stored axes.
    """

    _reopen: Callable[[], "Scan"]  # set by `open_scan`, as are
    _inputs: list[Path]  # the files that it was read from, which no output may replace

    def __init__(
        self,
        stored: Stored,
        container: Container | None,
        metadata: ipasc.Metadata,
        layout: tuple[str, ...],
        reading: Reading,
    ) -> None:
        self._stored, self._container, self._metadata, self.layout = stored, container, metadata, layout
        self._reading, sizes, array = reading, dict(zip(layout, stored.shape, strict=True)), metadata.detectors
        checks.choice(reading.offset, "offset", ["auto", "remove", "keep"])
        checks.choice(reading.normals, "treatment of normals", ["auto", "keep", "infer"])
        assert array
        self._axes = (*detector_axes(stored, layout, array.positions), "sample")
        recorded = checks.count(sizes.get("sample", 0), f"the number of samples in {stored}", checks.MAX_SAMPLES, 2)
        measurements, self.wavelengths = sizes.get("frame", 1), sizes.get("wavelength", 1)
        known = metadata.wavelengths
        self.optical_wavelengths = known if known is not None and len(known) == self.wavelengths else None
        self._factors = Factors(metadata.factors, (len(array), recorded, self.wavelengths, measurements), reading.undo)
        self._poses = Poses(metadata.poses, measurements, reading.poses, reading.pose_rotation)
        self._per_frame = self._measurements_per_frame(measurements)
        self.frames, self._kept = measurements // self._per_frame, self._window(recorded)
        self.samples = self._kept.stop - self._kept.start

        excluded = [checks.count(q, "an excluded detector", len(array) - 1, 0) for q in reading.exclude]
        self._channels = np.delete(np.arange(len(array)), excluded)
        if not len(self._channels):
            raise InputError("every detector is excluded; keep at least one")
        if metadata.eir and metadata.eir.taps.ndim == 2 and len(metadata.eir.taps) != len(array):
            raise InputError(f"the EIR is for {len(metadata.eir.taps)} elements, and the scan has {len(array)}")
        # The neighbours of an excluded detector take over its area.
        self._array = array[self._channels].replace(areas=None) if excluded else array
        if reading.normals == "infer":
            self._array = self._array.replace(normals=None)
        self.detectors = self._detectors(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reopen, ()

    def close(self) -> None:
        """Release the file."""
        if self._container:
            self._container.close()

    def _measurements_per_frame(self, measurements: int) -> int:
        if self._reading.poses != "combine":
            return 1
        if not self._poses:
            raise InputError(f"{self._stored.path} has no poses to combine; leave out --poses")
        stated = self._metadata.per_image
        return stated if 1 < stated < measurements and not measurements % stated else measurements

    def _window(self, recorded: int) -> slice:
        if self._reading.window is None:
            return slice(0, recorded)
        start, end = checks.shaped(self._reading.window, "the window", (2,), ["end"])
        t0, rate = self._metadata.scalars.get("t0", 0.0), checks.positive(self._setting("sampling_rate"), "the rate")
        first, last = np.clip((np.array([start, end]) - t0) * rate + (-1e-6, 1e-6), (0, -1), (recorded, recorded - 1))
        if last - first < 2 * filters.FADE:
            raise InputError(
                f"the window from {start * 1e6:g} to {end * 1e6:g} µs leaves too little of the record, which runs from "
                f"{t0 * 1e6:g} to {(t0 + recorded / rate) * 1e6:g} µs; give times after the pulse, as in 2us,40us"
            )
        return slice(math.ceil(first), math.floor(last) + 1)

    def _setting(self, name: str) -> float:
        if name not in self._metadata.scalars:
            raise InputError(
                f"{self._stored.path} gives no {name.replace('_', ' ')}; supply it, as in {EXAMPLES[name]}"
            )
        return self._metadata.scalars[name]

    def _measurements(self, frame: int) -> range:
        self._check_index("frame", frame, self.frames)
        return range(frame * self._per_frame, (frame + 1) * self._per_frame)

    def _pose(self, frame: int) -> bytes:
        """Equal for frames in which the array stood alike."""
        return self._poses.rows[self._measurements(frame)].tobytes() if self._poses else b""

    def _require_poses(self, frames: Sequence[int]) -> None:
        """Refuse now, and not hours into a series, a frame whose pose cannot be told."""
        for frame in frames if self._poses else []:
            for measurement in self._measurements(frame):
                self._poses.motion(measurement)

    def _check_index(self, name: str, index: int, total: int) -> None:
        if not 0 <= index < total:
            raise InputError(f"{self._stored} has no {name} {index}; it has {total}, counted from 0")

    def _detectors(self, frame: int) -> Detectors:
        placed, areas = self._poses.place(self._array, self._measurements(frame)), self._reading.areas
        if isinstance(areas, str):
            return placed.replace(areas=np.full(len(placed), placed.areas.mean()))
        return placed if areas is None else placed.replace(areas=np.tile(areas[self._channels], self._per_frame))

    @property
    def settings(self) -> dict[str, float]:
        """Those of sampling_rate, sound_speed, t0 and gruneisen that are known."""
        known = dict(self._metadata.scalars)
        if self._kept.start:
            known["t0"] = known.get("t0", 0.0) + self._kept.start / known["sampling_rate"]
        return known

    @property
    def field_of_view(self) -> Array | None:
        """(3, 2), if the file has one."""
        return self._metadata.field_of_view

    @property
    def pulse_energies(self) -> Array | None:
        """[frame, wavelength], if the file has them and `undo` has not divided them out."""
        each = self._factors.energies_left()
        return None if each is None else np.asarray(each.reshape(self.frames, self._per_frame, -1).mean(axis=1))

    @cached_property
    def eir(self) -> EIR | None:
        """The electrical impulse response, if there is one."""
        return self._metadata.eir and self._metadata.eir._take(np.tile(self._channels, self._per_frame))

    @property
    def medium(self) -> Medium | None:
        """The tissue, if it is described."""
        return self._metadata.medium

    @cached_property
    def acquisition(self) -> Acquisition:
        """How frame 0 was recorded. Where the array moves, `acquisition_for` gives each frame's."""
        for name in EXAMPLES:
            self._setting(name)
        return Acquisition(self.detectors, samples=self.samples, eir=self.eir, medium=self.medium, **self.settings)

    def _acquisition(self, frame: int) -> Acquisition:
        return replace(self.acquisition, detectors=self._detectors(frame)) if self._poses else self.acquisition

    def acquisition_for(self, grid: Grid, frame: int = 0) -> Acquisition:
        """How a frame was recorded, with the array at its pose.

        grid: where it is to be reconstructed. Normals that cannot have seen it are mended.
        frame: counted from 0.
        """
        acquisition = self._acquisition(frame)
        if self._reading.normals == "keep":
            return acquisition
        detectors = checked_normals(acquisition.detectors, grid)
        return acquisition if detectors is acquisition.detectors else replace(acquisition, detectors=detectors)

    def grid(
        self,
        shape: Sequence[int] | None = None,
        spacing: float | None = None,
        center: ArrayLike | None = None,
        *,
        frames: Sequence[int] | None = None,
        field: str = "auto",
    ) -> Grid:
        """A grid for this scan. What is not given covers the file's field of view, or else what makes sound.

        shape: the number of nodes along x, y and z.
        spacing: between nodes, in metres.
        center: in metres. With both `shape` and `spacing` it is the origin by default.
        frames: those that the grid must serve; by default all.
        field: "geometry" derives the field of view from the positions alone, without looking at the signals.
        """
        checks.choice(field, "field", ["auto", "geometry"])
        if shape is not None and spacing is not None:
            return Grid(shape, spacing, (0, 0, 0) if center is None else center)
        if shape is None and spacing is None and (stored := self._metadata.grid):
            return Grid(stored.shape, stored.spacing, stored.center if center is None else center)
        frames = range(self.frames) if frames is None else frames
        if (box := self.field_of_view) is None:
            boxes = self._derived_boxes(frames, None if shape is None else Grid(shape, 1).wide, field == "auto")
        else:
            boxes = [
                self._poses.place_box(box, self._measurements(frame)) for frame in (frames if self._poses else [0])
            ]
        box = np.column_stack([np.min(boxes, axis=(0, 2)), np.max(boxes, axis=(0, 2))])
        return complete_grid(box, 2 * self.acquisition.sample_length, shape, spacing, center)

    def _derived_boxes(self, frames: Sequence[int], spanned: Array | None, listen: bool) -> list[Array]:
        if spanned is None and len(self._metadata.coordinates) == 2:
            spanned = np.array([axis in self._metadata.coordinates for axis in "xyz"])
        trusted = self._reading.normals == "keep"
        if self._poses:  # the frames that lie furthest along each axis bound the others
            shifts = self._poses.rows[np.array(frames) * self._per_frame, :3]
            ends = {frames[int(index)] for index in (*shifts.argmin(axis=0), *shifts.argmax(axis=0))}
            views = [(self._acquisition(frame), self._sampled([frame])) for frame in sorted({*ends, *_spread(frames)})]
        else:
            views = [(self.acquisition, self._sampled(frames))]
        fields = [derive_field_of_view(scan, signals if listen else [], spanned, trusted) for scan, signals in views]
        for remark in dict.fromkeys(remark for found in fields for remark in found.remarks):
            log.info("%s", remark)
        return [found.box for found in fields]

    def _sampled(self, frames: Sequence[int], wavelength: int = 0) -> Iterable[Array]:
        """The signals of a few of `frames`. A damaged one is passed over here, and refused when its turn comes."""
        for frame in _spread(frames):
            with contextlib.suppress(InputError):
                yield self.signals(frame, wavelength)

    def _stored_signals(self, measurement: int, wavelength: int) -> Array:
        self._check_index("wavelength", wavelength, self.wavelengths)
        chosen: dict[str, Any] = {"frame": measurement, "wavelength": wavelength, "": 0}
        block = self._stored.read(tuple(chosen.get(name, slice(None)) for name in self.layout))
        left = [name for name in self.layout if name not in chosen]
        block = checks.real(block, str(self._stored)).transpose([left.index(name) for name in self._axes])
        block = block.reshape(-1, block.shape[-1])
        # What is left out is zeroed before it is dropped, so that an error counts as the file does.
        block[np.delete(np.arange(len(block)), self._channels)] = 0
        if not np.isfinite(block).all():
            block[:, : self._kept.start] = block[:, self._kept.stop :] = 0
        several = self.frames * self._per_frame * self.wavelengths > 1
        where = f" (frame {measurement}, wavelength {wavelength})" if several else ""
        checks.finite(block, f"{self._stored}{where}", ["detector", "sample"])
        return block[self._channels].astype(float, copy=False)

    def signals(self, frame: int = 0, wavelength: int = 0) -> Array:
        """Float64 [detector, sample], without the excluded detectors.

        frame, wavelength: which to read, each counted from 0.
        """
        parts = [self._corrected(measurement, wavelength) for measurement in self._measurements(frame)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _corrected(self, measurement: int, wavelength: int) -> Array:
        signals, offset = self._stored_signals(measurement, wavelength), self._reading.offset
        if len(flat := self._channels[np.ptp(signals, axis=1) == 0]):
            log.warning(FAULTY, "dead", as_ranges(flat))
        if offset == "remove" or (offset == "auto" and self._stored.dtype.kind in "iu"):
            signals -= filters.medians(signals[:, self._kept])
            log.info("removed each detector's offset (its median); --offset keep leaves it")
        elif offset == "auto" and np.median(np.abs(signals.mean(axis=1)) - 2 * signals.std(axis=1)) > 0:
            log.warning("the signals sit on a large offset; --offset remove or --bandpass takes it out")
        signals = self._factors.undo(signals, self._channels, measurement, wavelength)
        if self.samples < signals.shape[1]:
            signals = filters.windowed(signals, self._kept)[:, self._kept]
        return -signals if self._reading.invert else signals

    def faulty_channels(self, frame: int = 0, wavelength: int = 0) -> dict[str, list[int]]:
        """The "dead", "clipped" and "very noisy" detectors, numbered as in the file.

        frame, wavelength: the signals to judge by, each counted from 0.
        """
        signals = self._stored_signals(self._measurements(frame)[0], wavelength)[:, self._kept]
        return {kind: self._channels[rows].tolist() for kind, rows in faulty_channels(signals).items()}

    def _remarks(self) -> list[str]:
        """What the file says that bears on the image, and what is done about it."""
        remarks = self._factors.describe()
        if self._poses:
            each = "each frame has its own; --poses combine makes one image of them, and --poses ignore leaves them out"
            remarks.append(f"poses: {self._poses.describe()}; {each if self._per_frame == 1 else 'combined'}")
        return remarks


def _spread(frames: Sequence[int]) -> list[int]:
    return [frames[int(i)] for i in np.unique(np.linspace(0, len(frames) - 1, SAMPLED_FRAMES).round())]
