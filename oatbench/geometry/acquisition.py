"""How the signals were recorded."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry.body import seen_from
from oatbench.geometry.detectors import Detectors
from oatbench.geometry.grid import Grid
from oatbench.geometry.medium import Medium

log = logging.getLogger("oatbench")


@dataclass(frozen=True, init=False, eq=False)
class EIR:
    """An electrical impulse response. ``EIR([1], rate)`` changes nothing.

    taps: what a unit impulse of pressure is recorded as: one list for all elements, or [element, tap].
    sampling_rate: that of the taps, in Hz. It may differ from the scan's.
    zero_index: the tap with zero delay; by default the largest in magnitude, over all elements together.
    """

    taps: Array
    sampling_rate: float
    zero_index: int

    def __init__(self, taps: ArrayLike, sampling_rate: float, zero_index: int | None = None) -> None:
        values = np.atleast_1d(np.squeeze(checks.finite(taps, "the EIR"))).astype(float)
        if values.ndim > 2 or not values.any():
            raise InputError(f"the EIR must be non-zero, as [tap] or [element, tap]; it has shape {values.shape}")
        checks.count(values.shape[-1], "the EIR's length", checks.MAX_SAMPLES)
        size = _typical(values)
        if len(size) > 8 and size.argmax() == 0 and size[1:3].max() < min(0.1 * size[0], 0.5 * size[3:].max()):
            log.warning(
                "the EIR's peak is its first sample, of size %.4g, which stands alone; if that is a header or a scale "
                "and no tap, remove it (the next peak is at index %d)",
                size[0],
                size[1:].argmax() + 1,
            )
        index = np.argmax(size) if zero_index is None else zero_index
        object.__setattr__(self, "taps", checks.frozen(values))
        object.__setattr__(self, "sampling_rate", checks.positive(sampling_rate, "the EIR's sampling rate"))
        object.__setattr__(self, "zero_index", checks.count(index, "the EIR's zero-delay index", len(size) - 1, 0))

    @classmethod
    def gaussian(cls, center_frequency: float, bandwidth: float, sampling_rate: float) -> "EIR":
        """A zero-phase pulse.

        center_frequency: where its gain is 1, in Hz.
        bandwidth: its full width at -6 dB, in Hz.
        sampling_rate: that of its taps, in Hz.
        """
        sigma = np.sqrt(2 * np.log(2)) / (np.pi * checks.positive(bandwidth, "the bandwidth"))
        half = int(np.ceil(5 * sigma * checks.positive(sampling_rate, "the sampling rate")))
        if half > checks.MAX_SAMPLES // 2:
            raise InputError(f"a bandwidth of {bandwidth:g} Hz is too narrow; it is in Hz, and no share of the centre")
        times = np.arange(-half, half + 1) / sampling_rate
        carrier = np.cos(2 * np.pi * center_frequency * times)
        taps = np.exp(-((times / sigma) ** 2) / 2) * carrier
        return cls(taps / (taps @ carrier), sampling_rate, half)

    @property
    def reach(self) -> float:
        """The longest delay or advance, in seconds."""
        return max(self.zero_index, self.taps.shape[-1] - 1 - self.zero_index) / self.sampling_rate

    @property
    def extent(self) -> tuple[float, float]:
        """The delays, in seconds, between which 99 % of its energy lies. They always enclose zero."""
        energy = np.cumsum(_typical(self.taps / np.abs(self.taps).max()) ** 2)
        first, last = (np.searchsorted(energy, energy[-1] * np.array([0.005, 0.995])) - self.zero_index).tolist()
        return min(first, 0) / self.sampling_rate, max(last, 0) / self.sampling_rate

    def response(self, frequencies: ArrayLike) -> Array:
        """The complex gain, which is zero above half of the EIR's own sampling rate. Any elements come first.

        frequencies: in Hz.
        """
        cycles = np.asarray(frequencies, float) / self.sampling_rate
        if self.taps.ndim == 1:
            gain = np.polynomial.polynomial.polyval(np.exp(-2j * np.pi * cycles), self.taps)
        else:
            checks.require_memory(48 * sum(self.taps.shape) * cycles.size, "the elements' EIRs", "shorten them")
            gain = np.tensordot(
                self.taps, np.exp(np.multiply.outer(np.arange(self.taps.shape[1]), -2j * np.pi * cycles)), 1
            )
        return np.where(np.abs(cycles) <= 0.5 + 1e-12, gain * np.exp(2j * np.pi * cycles * self.zero_index), 0)

    def __str__(self) -> str:
        each = f" for each of {len(self.taps)} elements" if self.taps.ndim == 2 else ""
        return f"{self.taps.shape[-1]} taps at {self.sampling_rate / 1e6:g} MHz{each}, zero delay at {self.zero_index}"


def typical_gain(eir: EIR, frequencies: Array) -> Array:
    """The magnitude of its response, as the RMS over the elements."""
    return _typical(eir.response(frequencies))


def eir_of_elements(eir: EIR, elements: Array) -> EIR:
    return eir if eir.taps.ndim == 1 else EIR(eir.taps[elements], eir.sampling_rate, eir.zero_index)


def _typical(values: Array) -> Array:
    return np.asarray(np.abs(values) if values.ndim == 1 else np.sqrt((np.abs(values) ** 2).mean(axis=0)))


@dataclass(frozen=True, eq=False)
class Acquisition:
    """How signals [detector, sample] were recorded.

    detectors: where the detectors are, as a `Detectors`.
    sampling_rate: in Hz.
    samples: the length of each detector's record.
    t0: the time of the first sample after the laser pulse, in seconds. It is negative if recording starts first.
    sound_speed: that of the coupling fluid, in m/s.
    gruneisen: the initial pressure that an image value of 1 stands for.
    eir: the electrical impulse response, if it is known.
    medium: tissue with its own sound speed or attenuation, as a `Medium`.

    >>> Acquisition(Detectors.ring(40e-3, 256), 40e6, 2030, sound_speed=1480).shape
    (256, 2030)
    """

    detectors: Detectors
    sampling_rate: float
    samples: int
    t0: float = 0.0
    sound_speed: float = 1540.0
    gruneisen: float = 1.0
    eir: EIR | None = None
    medium: Medium | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.detectors, Detectors):
            raise InputError("detectors must be a Detectors; wrap an array of positions in Detectors(positions)")
        if not isinstance(self.eir, EIR | None):
            raise InputError("eir must be an EIR; wrap an array in EIR(taps, sampling_rate, zero_index)")
        if self.eir and self.eir.taps.ndim == 2 and len(self.eir.taps) != len(self.detectors):
            raise InputError(
                f"the EIR has shape {self.eir.taps.shape}; it must be [tap], or [element, tap] with "
                f"{len(self.detectors)} elements"
            )
        if not isinstance(self.medium, Medium | None):
            raise InputError("medium must be a Medium, such as Medium(Body.sphere(center, radius), 1560)")
        if self.medium and self.medium.body and self.medium.body.kind == "beyond":
            body = seen_from(self.medium.body, self.detectors.positions)
            object.__setattr__(self, "medium", replace(self.medium, body=body))
        for name in ("sampling_rate", "sound_speed", "gruneisen"):
            object.__setattr__(self, name, checks.positive(getattr(self, name), name))
        object.__setattr__(self, "t0", checks.number(self.t0, "t0"))
        object.__setattr__(self, "samples", checks.count(self.samples, "the number of samples", checks.MAX_SAMPLES, 2))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the signals."""
        return len(self.detectors), self.samples

    @property
    def times(self) -> Array:
        """Each sample's time after the pulse."""
        return self.t0 + np.arange(self.samples) / self.sampling_rate

    @property
    def sample_length(self) -> float:
        """How far sound travels from one sample to the next."""
        return self.sound_speed / self.sampling_rate


def stretch_range(acquisition: Acquisition) -> tuple[float, float]:
    """The least and the most by which the medium multiplies a travel time in the fluid."""
    speeds = (acquisition.sound_speed, *(acquisition.medium.speed_range if acquisition.medium else ()))
    return acquisition.sound_speed / max(speeds), acquisition.sound_speed / min(speeds)


def travel_range(acquisition: Acquisition, grid: Grid, faces: bool = False) -> tuple[Array, Array]:
    """For each detector, bounds on how far sound goes in the fluid while it comes from the grid.

    faces: count from the whole of flat elements, and not from their middles. Focused ones always count whole.
    """
    detectors = acquisition.detectors
    least, most = stretch_range(acquisition)
    near, far = grid.distance_range(detectors.positions)
    half = np.hypot(*detectors.size) / 2 if detectors.size and (faces or detectors.focus) else 0
    return np.maximum(near - half, 0) * least, (far + half) * most


def check_signals(signals: ArrayLike, acquisition: Acquisition) -> Array:
    return checks.shaped(signals, "the signals", acquisition.shape, ["detector", "sample"])


def check_reach(acquisition: Acquisition, grid: Grid) -> None:
    """Refuse a grid that the record does not reach or cannot resolve, and guess at the slip behind it."""
    near, far = grid.distance_range(acquisition.detectors.positions)
    first, last = acquisition.times[[0, -1]] * acquisition.sound_speed
    step = acquisition.sample_length
    reached = ((near <= last) & (far >= first)).any()
    span = far.max() - near.min()
    too_coarse = grid.finest > max(5e-3, 100 * step) or grid.finest > 2 * (last - first)
    if reached and step < max(0.1, span) and not too_coarse:
        return
    hints = []
    extent = np.abs(acquisition.detectors.positions).max()
    if extent > 1:
        hints.append(f"the detectors lie up to {extent:.3g} m out: are their positions in mm, not m?")
    if grid.finest > 5e-3 or np.abs(grid.center).max() > 1:
        hints.append(f"the grid is {grid}: were its numbers meant as mm, not m?")
    if not 1e5 <= acquisition.sampling_rate <= 1e10:
        hints.append(f"the sampling rate is {acquisition.sampling_rate:g} Hz: was it meant in MHz?")
    if not 200 <= acquisition.sound_speed <= 1e4:
        hints.append(f"the sound speed is {acquisition.sound_speed:g} m/s: is it in another unit, such as mm/µs?")
    if abs(acquisition.t0) > 1e-2:
        hints.append(f"t0 is {acquisition.t0:g} s: was it meant in µs?")
    travel = np.array([near.min(), far.max(), first, last]) / acquisition.sound_speed * 1e6
    raise InputError(
        f"{'the samples cannot resolve' if reached else 'no recorded sample reaches'} the grid: its sound arrives at "
        f"{travel[0]:.4g}–{travel[1]:.4g} µs and the record covers {travel[2]:.4g}–{travel[3]:.4g} µs; "
        + (" ".join(hints) or "check t0, the grid's centre and the units (m, not mm; Hz, not MHz)")
    )
