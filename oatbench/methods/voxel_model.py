"""The spherical-voxel model, in the frequency domain."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from oatbench import checks, filters
from oatbench.backend import Backend, SpectraJob, Tick
from oatbench.backend.jobs import NEAREST
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.accuracy import Band
from oatbench.fast.limits import MARGIN
from oatbench.fast.models import Sampling
from oatbench.fast.probes import sample_rays
from oatbench.geometry import Acquisition, Grid
from oatbench.methods.attenuation import attenuating
from oatbench.methods.model import TOLERANCE, Model
from oatbench.methods.setup import in_voxels
from oatbench.operators import stages
from oatbench.operators.per_detector import Respond
from oatbench.operators.stages import Scale, Stage
from oatbench.operators.transform import Transform, fft_length, period_of
from oatbench.vectors import real_rows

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
        super().__init__(acquisition, grid, backend, kernel, tolerance, devices)
        c = acquisition.sound_speed
        if frequencies is None:
            frequencies = frequencies_up_to(acquisition, c / (2 * grid.spacing))
        self.frequencies = f = checks.frozen(checks.finite(frequencies, "the frequencies"))
        if f.ndim != 1 or not f.size or f.min() < 0 or f.max() * self._far * grid.spacing < 1e-3 * c:
            raise InputError("the frequencies must be a list of ultrasound frequencies in Hz (not MHz), none negative")
        self.data_shape = (len(acquisition.detectors), checks.count(len(f), "the frequency count", checks.MAX_SAMPLES))
        checks.require_memory(64 * math.prod(self.data_shape), "this model's data", "use fewer frequencies")

        # p̃₀ = iΓπΔs² j₁(πfΔs/c)/2c, times 6/π for the cell that a sphere leaves empty, over the 2πΔs of 1/2πd.
        cycles = f * grid.spacing / c
        pulse = 1.5j * acquisition.gruneisen * grid.spacing / (np.pi * c) * special.spherical_jn(1, np.pi * cycles)
        eir, gains = acquisition.eir, self._detector_gains
        own = np.ones(len(f)) if gains is None else np.outer(gains, np.ones(len(f)))
        if eir and eir.taps.ndim == 2:  # the pulse holds their typical gain, and each element the rest
            typical = eir._gain(f)
            pulse, own = pulse * typical, own * eir.response(f) / np.where(typical, typical, 1)
        elif eir:
            pulse = pulse * eir.response(f)
        self._last: list[Stage] = [Respond(own.astype(complex))] if own.ndim == 2 else []
        if not pulse.any():
            raise InputError("the EIR is zero at all of these frequencies; check its sampling rate")
        self._peak = float(np.abs(pulse).max())
        self.gain = float(np.linalg.norm(pulse)) * math.sqrt(self.data_shape[0]) / self._far
        geometry = in_voxels(acquisition, grid, oriented=self._models_size(sir))
        size = None if self._size is None else (float(self._size[0]), float(self._size[1]))
        self._job: SpectraJob = SpectraJob(**vars(geometry), cycles=cycles, pulse=pulse / self._peak, size=size)
        self._lossy = bool(acquisition.medium and acquisition.medium.attenuation)
        if self.kernel == "paper" and self._lossy:
            raise InputError("the paper's spherical-voxel kernel cannot model attenuation; use the fast kernel")
        self._choose_elements()
        if self.kernel == "fast":
            self._projection = self._planner.single(self._near, self.backend.plans_for_gpu)

    def _sampling(self, longest: Callable[[Band], float]) -> Sampling:
        """A type-1 non-uniform FFT: spread onto distance, divide by it, transform, multiply by the pulse."""
        band = Band.of(cycles := self._job.cycles, self._job.pulse)
        step = min(longest(band), 0.35 / cycles.max())
        if self._lossy:
            return self._lossy_sampling(band, step)
        start = max(0.0, self._near - MARGIN)
        span = self._far + MARGIN - start
        if (period := period_of(cycles)) and period < 16 * span:
            step = period / fft.next_fast_len(math.ceil(period / step), real=True)
        samples = math.ceil(span / step) + 1

        def to_data(mix: Array) -> list[Stage]:
            falloff = 1 / np.maximum(start + np.arange(samples) * step, NEAREST)[:, None]
            pulse = (self._job.pulse * np.exp(-2j * np.pi * cycles * start) * (self._peak / self.gain))[:, None]
            length = fft_length(cycles * step, samples)
            return [Transform(samples, 0, falloff, cycles * step, mix * pulse, length, mix.shape[1]), *self._last]

        return Sampling(cycles, band, start, step, samples, to_data)

    def _lossy_sampling(self, band: Band, step: float) -> Sampling:
        """Attenuation is a filter over time, so the traces first become signals with few samples, and then spectra."""
        scan, wanted, top = self.acquisition, self._job.cycles, self._job.cycles.max()
        # The signals have room on both sides for the tails of their low-pass and of the attenuation.
        start, guard = max(0.0, self._near - MARGIN), 8 * self.tolerance ** (-1 / 3) / top + 0.2 * self._far
        span, coarse = self._far + MARGIN - start, 0.25 / top
        if (period := period_of(wanted)) and period < 16 * span:
            coarse = period / fft.next_fast_len(math.ceil(period / coarse), real=True)
        lead, factor = math.ceil(guard / coarse), fft.next_fast_len(math.ceil(coarse / step), real=True)
        count = fft.next_fast_len(math.ceil(span / coarse) + 2 * lead + 1, real=True)
        step, first, unit = coarse / factor, start - lead * coarse, self.grid.spacing / scan.sound_speed
        samples, cycles = (
            math.ceil(span / step) + 1,
            np.arange(math.ceil(1.4 * top * count * coarse)) / (count * coarse),
        )

        def to_data(mix: Array) -> list[Stage]:
            falloff = 1 / np.maximum(start + np.arange(samples) * step, NEAREST)
            # The loss acts on pressure, so the pulse's derivative is taken before it.
            gains = mix * (1j * cycles / top * filters.roll_off(cycles, 1.1 * top, 1.4 * top))[:, None]
            spectra = replace(Transform.of_bins(samples, 0, falloff, gains, factor * count), channels=mix.shape[1])
            signals = Transform.inverse(count, 0, np.ones(count), np.ones(len(cycles)), count, -lead)
            loss = attenuating(scan, first * unit, 1 / (coarse * unit), count, self.tolerance)
            pulse = (self._job.pulse * np.exp(-2j * np.pi * wanted * first) * (self._peak / self.gain))[:, None]
            pulse *= (-1j * top / np.where(wanted, wanted, 1))[:, None]
            last = Transform(count, 0, np.ones((count, 1)), wanted * coarse, pulse, fft_length(wanted * coarse, count))
            return [spectra, signals, *loss, last, *self._last]

        return Sampling(cycles, band, start, step, samples, to_data)

    def _converter(self) -> Callable[[Array], Array]:
        scan = self.acquisition
        if self.frequencies.max() > scan.sampling_rate / 2 * (1 + 1e-9):
            raise InputError(
                f"signals sampled at {scan.sampling_rate:g} Hz say nothing about {self.frequencies.max():g} Hz"
            )
        self._warn_of_a_cut_record()
        cycles, shift = self.frequencies / scan.sampling_rate, np.exp(-2j * np.pi * self.frequencies * scan.t0)
        step = np.full((scan.samples, 1), 1 / scan.sampling_rate)
        transform = Transform(scan.samples, 0, step, cycles, shift[:, None], fft_length(cycles, scan.samples))
        return lambda signals: stages.run([transform], np.asarray(signals, float)).view(complex)

    def _spectra(self, rows: Array) -> Array:
        return np.ascontiguousarray(rows).view(complex)[:, np.argsort(self.frequencies)]

    def _weighting(self, gains: Array) -> Sequence[Stage]:
        return [Scale(np.repeat(gains[np.argsort(np.argsort(self.frequencies))], 2))]

    def _warn_of_a_cut_record(self) -> None:
        distances = np.linalg.norm(sample_rays(self._job, 1024)[0], axis=1)
        unheard = np.mean((distances < self._start) | (distances > self._start + self.acquisition.samples * self._step))
        if unheard > 0.02:
            log.warning(
                "the record is cut: %.0f %% of the delays from the voxels to the detectors lie outside it. The "
                "spherical-voxel model takes them as silent, which distorts the image; use pls-int, or a smaller grid",
                100 * unheard,
            )

    def _paper_forward(self, image: Array, tick: Tick) -> Array:
        spectra = self.backend.spectra(self._job, image, tick) * np.complex128(self._peak / self.gain)
        return stages.run(self._last, real_rows(spectra))

    def _paper_adjoint(self, rows: Array, tick: Tick) -> Array:
        scaled = (stages.run(stages.transposed(self._last), rows) * (self._peak / self.gain)).astype(self.backend.dtype)
        return self.backend.spectra_adjoint(self._job, scaled.view(np.result_type(scaled, np.complex64)), tick)
