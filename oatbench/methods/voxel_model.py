"""The spherical-voxel model, in the frequency domain."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from oatbench import checks, filters
from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.accuracy import Band
from oatbench.fast.limits import MARGIN
from oatbench.fast.models import Sampling
from oatbench.fast.probes import sample_rays
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.acquisition import typical_gain
from oatbench.geometry.grid import aspect_of
from oatbench.methods.attenuation import attenuating
from oatbench.methods.elements import Elements
from oatbench.methods.model import TOLERANCE, Model
from oatbench.methods.physics import Physics, detector_gains
from oatbench.methods.setup import Setup, set_up
from oatbench.methods.voxel_shape import response_by_detector
from oatbench.operators import stages
from oatbench.operators.per_detector import Respond
from oatbench.operators.projection import PaperProjection
from oatbench.operators.stages import Scale, Stage
from oatbench.operators.transform import Transform, fft_length, period_of
from oatbench.sums.jobs import NEAREST, Job, SpectraJob
from oatbench.vectors import complex_rows

log = logging.getLogger("oatbench")


def frequencies_up_to(acquisition: Acquisition, highest: float) -> Array:
    """The bins in (0, highest] of the signals' FFT, zero-padded to twice their length."""
    spacing = acquisition.sampling_rate / (2 * acquisition.samples)
    count = min(int(checks.positive(highest, "the highest frequency") / spacing + 1e-9), acquisition.samples - 1)
    if count < 1:
        raise InputError(f"no frequency lies at or below {highest:g} Hz; was it meant in MHz?")
    return spacing * np.arange(1, count + 1)


class SphericalVoxelModel(Model):
    """Image -> complex spectra [detector, frequency], each voxel radiating as a small uniform sphere.

    acquisition: how the signals are recorded. Its EIR and its medium are part of the model.
    grid: the image's grid.
    frequencies: in Hz; by default the FFT's bins, up to the highest frequency that the voxels can hold.
    backend: "auto", "cuda", "opencl", "numpy", or one from `get_backend`.
    kernel: "fast", or "paper" for the published algorithm.
    sir: model the size of flat elements: "far" for the far-field formula, "near" for a sum over points of the face, or
        True for whichever suits their distance. Focused elements are always modelled.
    tolerance: the fast kernel's relative error on a white-noise image; smooth objects fare better.
    devices: indices within the backend, to split the detectors over.
    """

    data_dtype = np.complex128

    def __init__(
        self,
        acquisition: Acquisition,
        grid: Grid,
        frequencies: ArrayLike | None = None,
        backend: str | Backend = "auto",
        kernel: str = "fast",
        *,
        sir: bool | str = True,
        tolerance: float = TOLERANCE,
        devices: Sequence[int] | None = None,
    ) -> None:
        setup = set_up(acquisition, grid, backend, kernel, tolerance, devices)
        if frequencies is None:
            frequencies = frequencies_up_to(acquisition, acquisition.sound_speed / (2 * grid.finest))
        self.frequencies = _checked_frequencies(frequencies, setup)
        super().__init__(setup, VoxelPhysics(setup, self.frequencies), sir)

    def data_converter(self) -> Callable[[Array, Array | slice], Array]:
        scan = self.acquisition
        if self.frequencies.max() > scan.sampling_rate / 2 * (1 + 1e-9):
            raise InputError(
                f"signals sampled at {scan.sampling_rate:g} Hz say nothing about {self.frequencies.max():g} Hz"
            )
        self._warn_of_a_cut_record()
        cycles = self.frequencies / scan.sampling_rate
        shift = np.exp(-2j * np.pi * self.frequencies * scan.t0)
        interval = np.full((scan.samples, 1), 1 / scan.sampling_rate)
        transform = Transform(scan.samples, 0, interval, cycles, shift[:, None], fft_length(cycles, scan.samples))
        return lambda signals, rows: stages.run([transform], np.asarray(signals, float)).view(complex)

    def _warn_of_a_cut_record(self) -> None:
        setup = self.engine.setup
        offsets, _ = sample_rays(self.engine.job, 1024)
        distances = np.linalg.norm(offsets, axis=1)
        end = setup.start + self.acquisition.samples * setup.step
        unheard = np.mean((distances < setup.start) | (distances > end))
        if unheard > 0.02:
            log.warning(
                "the record is cut: %.0f %% of the delays from the voxels to the detectors lie outside it. The "
                "spherical-voxel model takes them as silent, which distorts the image; use pls-int, or a smaller grid",
                100 * unheard,
            )


def _checked_frequencies(given: ArrayLike, setup: Setup) -> Array:
    frequencies = checks.frozen(checks.finite(given, "the frequencies"))
    is_list = frequencies.ndim == 1 and frequencies.size > 0
    lowest_useful = 1e-3 * setup.acquisition.sound_speed / (setup.far * setup.grid.finest)
    if not is_list or frequencies.min() < 0 or frequencies.max() < lowest_useful:
        raise InputError("the frequencies must be a list of ultrasound frequencies in Hz (not MHz), none negative")
    count = checks.count(len(frequencies), "the frequency count", checks.MAX_SAMPLES)
    checks.require_memory(64 * len(setup.acquisition.detectors) * count, "this model's data", "use fewer frequencies")
    return frequencies


class VoxelPhysics(Physics):
    """The kernels sum the voxels' spherical waves, and each frequency is then multiplied by one voxel's pulse."""

    def __init__(self, setup: Setup, frequencies: Array) -> None:
        scan = setup.acquisition
        spacing = setup.grid.finest
        self.data_shape = (len(scan.detectors), len(frequencies))
        self._order = np.argsort(frequencies)
        self._cycles = frequencies * spacing / scan.sound_speed

        # p̃₀ = iΓπΔs² j₁(πfΔs/c)/2c, times 6/π for the cell that a sphere leaves empty, over the 2πΔs of 1/2πd.
        constant = 1.5j * scan.gruneisen * spacing / (np.pi * scan.sound_speed)
        pulse = constant * special.spherical_jn(1, np.pi * self._cycles)
        gains = detector_gains(setup)
        own = np.ones(len(frequencies)) if gains is None else np.outer(gains, np.ones(len(frequencies)))
        if not setup.grid.is_cubic:  # each voxel is then an ellipsoid
            seen = response_by_detector(setup, self._cycles, _ellipsoid_response, (0.5, 0.7))
            typical = np.sqrt((seen**2).mean(axis=0))
            pulse = constant * np.pi * self._cycles / 3 * math.prod(aspect_of(setup.grid)) * typical
            own = own * seen / np.where(typical, typical, 1)
        if scan.eir and scan.eir.taps.ndim == 2:  # the pulse holds their typical gain, and each element the rest
            typical = typical_gain(scan.eir, frequencies)
            pulse = pulse * typical
            own = own * scan.eir.response(frequencies) / np.where(typical, typical, 1)
        elif scan.eir:
            pulse = pulse * scan.eir.response(frequencies)
        if not pulse.any():
            raise InputError("the EIR is zero at all of these frequencies; check its sampling rate")
        self._per_detector: list[Stage] = [Respond(own.astype(complex))] if own.ndim == 2 else []

        self.gain = float(np.linalg.norm(pulse)) * math.sqrt(self.data_shape[0]) / setup.far
        peak = float(np.abs(pulse).max())
        self._pulse = pulse / peak  # which suits a kernel in float32
        self._scale = peak / self.gain  # from that pulse to H/gain
        self._lossy = bool(scan.medium and scan.medium.attenuation)
        if self._lossy:
            setup.require_fast_kernel("model attenuation with spherical voxels")

    def paper_projection(self, setup: Setup, job: Job, elements: Elements) -> PaperProjection:
        size = None if elements.size is None else (float(elements.size[0]), float(elements.size[1]))
        spectra = SpectraJob(**vars(job), cycles=self._cycles, pulse=self._pulse, size=size)
        width = 2 * len(self._cycles)
        to_data = [Scale(np.full(width, self._scale)), *self._per_detector]
        return PaperProjection(spectra, width, stages.transposed(to_data))

    def sampling(self, setup: Setup, longest_step: Callable[[Band], float]) -> Sampling:
        """A type-1 non-uniform FFT: spread onto distance, divide by it, transform, multiply by the pulse."""
        cycles = self._cycles
        band = Band.of(cycles, self._pulse)
        step = min(longest_step(band), 0.35 / cycles.max())
        start = max(0.0, setup.near - MARGIN)
        span = setup.far + MARGIN - start
        if self._lossy:
            return self._lossy_sampling(setup, band, step, start, span)
        step = self._suiting_an_fft(step, span)
        samples = math.ceil(span / step) + 1

        def to_data(mix: Array) -> list[Stage]:
            falloff = _falloff(start, step, samples)[:, None]
            response = mix * self._pulse_from(start)
            length = fft_length(cycles * step, samples)
            return [Transform(samples, 0, falloff, cycles * step, response, length, mix.shape[1]), *self._per_detector]

        return Sampling(cycles, band, start, step, samples, to_data)

    def _lossy_sampling(self, setup: Setup, band: Band, step: float, start: float, span: float) -> Sampling:
        """Attenuation is a filter over time, so the traces first become signals with few samples, and then spectra."""
        wanted = self._cycles
        top = wanted.max()
        signal_step = self._suiting_an_fft(0.25 / top, span)
        # The signals have room on both sides for the tails of their low-pass and of the attenuation.
        guard = 8 * setup.tolerance ** (-1 / 3) / top + 0.2 * setup.far
        lead = math.ceil(guard / signal_step)
        count = fft.next_fast_len(math.ceil(span / signal_step) + 2 * lead + 1, real=True)
        signal_start = start - lead * signal_step
        cycles = np.arange(math.ceil(1.4 * top * count * signal_step)) / (count * signal_step)

        factor = fft.next_fast_len(math.ceil(signal_step / step), real=True)
        step = signal_step / factor
        samples = math.ceil(span / step) + 1
        seconds_per_voxel = setup.grid.finest / setup.acquisition.sound_speed

        def to_data(mix: Array) -> list[Stage]:
            # The loss acts on pressure, so the pulse's derivative is taken before it, and left out of the pulse.
            derivative = 1j * cycles / top * filters.roll_off(cycles, 1.1 * top, 1.4 * top)
            pulse = self._pulse_from(signal_start) * (-1j * top / np.where(wanted, wanted, 1))[:, None]
            falloff = _falloff(start, step, samples)
            to_spectra = Transform.of_bins(samples, 0, falloff, mix * derivative[:, None], factor * count)
            to_signals = Transform.inverse(count, 0, np.ones(count), np.ones(len(cycles)), count, -lead)
            t0 = signal_start * seconds_per_voxel
            rate = 1 / (signal_step * seconds_per_voxel)
            loss = attenuating(setup.acquisition, t0, rate, count, setup.tolerance)
            per_sample = wanted * signal_step
            to_wanted = Transform(count, 0, np.ones((count, 1)), per_sample, pulse, fft_length(per_sample, count))
            return [replace(to_spectra, channels=mix.shape[1]), to_signals, *loss, to_wanted, *self._per_detector]

        return Sampling(cycles, band, start, step, samples, to_data)

    def _suiting_an_fft(self, step: float, span: float) -> float:
        """A step no longer than that, at which the frequencies are bins of a short FFT, if there is one."""
        period = period_of(self._cycles)
        if period and period < 16 * span:
            return period / fft.next_fast_len(math.ceil(period / step), real=True)
        return step

    def _pulse_from(self, start: float) -> Array:
        """[frequency, 1], for samples that are counted from the distance `start`."""
        return (self._pulse * np.exp(-2j * np.pi * self._cycles * start) * self._scale)[:, None]

    def nearest_divisor(self, setup: Setup) -> float:
        return setup.near

    def spectra(self, rows: Array) -> Array:
        return complex_rows(rows)[:, self._order]

    def weighting(self, gains: Array) -> Sequence[Stage]:
        return [Scale(np.repeat(gains[np.argsort(self._order)], 2))]


def _ellipsoid_response(cycles: Array) -> Array:
    """For waves with so many cycles (..., 3) along each of its diameters."""
    phase = np.maximum(np.pi * np.linalg.norm(cycles, axis=-1), 1e-6)
    return np.asarray(3 * special.spherical_jn(1, phase) / phase)


def _falloff(start: float, step: float, samples: int) -> Array:
    return 1 / np.maximum(start + np.arange(samples) * step, NEAREST)
