"""The interpolation model H = Hᵉ D G, in the time domain."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from oatbench import checks, filters
from oatbench.backend import Backend, RadonJob, Tick
from oatbench.backend.jobs import Job
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.accuracy import Band
from oatbench.fast.limits import MARGIN
from oatbench.fast.models import Sampling
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.fits import perpendicular, unit
from oatbench.methods.attenuation import attenuating
from oatbench.methods.model import TOLERANCE, Model
from oatbench.methods.setup import in_voxels
from oatbench.operators import stages
from oatbench.operators.per_detector import Shift
from oatbench.operators.stages import Scale, Stage, Taps
from oatbench.operators.transform import Transform, convolution


class InterpolationModel(Model):
    """Image -> signals [detector, sample], with the object trilinear between the nodes.

    G integrates over spheres about each detector, D differentiates g/t, and Hᵉ applies the EIR.

    acquisition: how the signals are recorded. Its EIR and its medium are part of the model.
    grid: the image's grid.
    backend: "auto", "cuda", "opencl", "numpy", or one from `get_backend`.
    kernel: "fast", or "paper" for the published algorithm.
    sir: model the size of flat elements: "far" for the far-field formula, "near" for a sum over points of the face, or
        True for whichever suits their distance. Focused elements are always modelled. The paper's kernel has points.
    tolerance: the fast kernel's relative error on a white-noise image; smooth objects fare better.
    devices: indices within the backend, to split the detectors over.
    """

    data_dtype = np.float64

    def __init__(
        self,
        acquisition: Acquisition,
        grid: Grid,
        backend: str | Backend = "auto",
        kernel: str = "fast",
        *,
        sir: bool | str = False,
        tolerance: float = TOLERANCE,
        devices: Sequence[int] | None = None,
    ) -> None:
        super().__init__(acquisition, grid, backend, kernel, tolerance, devices)
        self.data_shape, self._job = acquisition.shape, in_voxels(acquisition, grid, oriented=self._models_size(sir))
        # g is taken one sample beyond each end of the record, for the central difference.
        radii = self._start + np.arange(-1, acquisition.samples + 1) * self._step
        scale, samples = np.zeros(len(radii)), acquisition.samples
        np.divide(acquisition.gruneisen / (8 * np.pi * self._step), radii, scale, where=radii > 1e-6 * self._step)
        self.gain = acquisition.gruneisen * math.sqrt(self.data_shape[0] / self._step) / (4 * np.pi * self._far)
        # From g to the signals.
        self._filters: list[Stage] = [Scale(scale / self.gain), Taps(np.array([[-1.0, 0, 1]]), 0, samples + 2, samples)]
        self._filters += attenuating(acquisition, acquisition.t0, acquisition.sampling_rate, samples, self.tolerance)
        if (gains := self._detector_gains) is not None:
            self._filters.append(Shift(np.zeros(len(gains), int), gains, samples, samples))
        if acquisition.eir:
            response, length = filters.eir_bins(acquisition.eir, samples, acquisition.sampling_rate)
            self.gain *= (peak := float(np.abs(response).max()))
            self._filters += convolution(samples, response / peak, length)
        if self.kernel == "fast":
            self._choose_elements()
            self._hears_all = radii[0] <= self._near and self._far <= radii[-1]
            self._projection = self._planner.single(math.inf, self.backend.plans_for_gpu)
        elif self._size is not None:
            raise InputError("the paper's interpolation kernel has point elements; use the fast kernel, or pls-sph")
        else:
            self._radon = _radon_job(self._job, radii, self._near - 2, self._far + 2)

    def _sampling(self, longest: Callable[[Band], float]) -> Sampling:
        """G as spread, then the mean response of a trilinear voxel, low-passed and resampled by FFT."""
        scan = self.acquisition
        guard = math.ceil(2 * MARGIN * max(1, 1 / self._step))  # samples for the low-pass to die away in
        first = max(math.floor((self._near - self._start) / self._step), -1) - guard
        end = min(math.ceil((self._far - self._start) / self._step), scan.samples) + guard
        length, kept = fft.next_fast_len(end - first, real=True), range(max(first, -1), min(end, scan.samples + 1))

        # The lattice's harmonics would alias into the band above half a cycle per voxel.
        limit = 0.5 / self._step
        cycles = fft.rfftfreq(length, self._step)
        cycles = cycles[cycles < min(0.6, limit * (1 - 1e-9))]
        response = _trilinear_response(cycles) * filters.roll_off(cycles, 0.4, 0.6)
        response *= filters.roll_off(cycles, 0.8 * limit, limit)
        passed = response * np.sin(np.pi * cycles / limit)
        if scan.eir:
            passed = passed * scan.eir._gain(cycles * scan.sound_speed / self.grid.spacing)
        band = Band.of(cycles, passed)
        factor = fft.next_fast_len(math.ceil(self._step / min(longest(band), 0.35 / cycles[-1])), real=True)
        samples = factor * (end - first)

        def to_data(mix: Array) -> list[Stage]:
            from_end = np.minimum(np.arange(samples), np.arange(samples)[::-1])
            taper, gains = 1 - filters.roll_off(from_end, 0, factor * guard / 2), mix * response[:, None] / self._step
            spectra = replace(Transform.of_bins(samples, 0, taper, gains, factor * length), channels=mix.shape[1])
            ones = np.ones(len(kept)), np.ones(len(cycles))
            g = Transform.inverse(scan.samples + 2, kept.start + 1, *ones, length, kept.start - first)
            return [spectra, g, *self._filters]

        reach = 8 * self.tolerance ** (-1 / 3) * max(1, 0.5 / self._step)  # the low-pass has tails that fall as 1/n³
        reach += 2 * scan.eir.reach * scan.sampling_rate if scan.eir else 0
        start, local = self._start + first * self._step, (first + np.arange(samples) / factor, reach)
        return Sampling(cycles, band, start, self._step / factor, samples, to_data, local)

    def _converter(self) -> Callable[[Array], Array]:
        return lambda signals: np.array(signals, float, order="C")

    @property
    def _padded(self) -> int:
        return fft.next_fast_len(self.acquisition.samples * 5 // 4, real=True)

    def _spectra(self, rows: Array) -> Array:
        return np.asarray(fft.rfft(rows, self._padded))

    def _weighting(self, gains: Array) -> Sequence[Stage]:
        return convolution(self.acquisition.samples, gains, self._padded)

    def _paper_forward(self, image: Array, tick: Tick) -> Array:
        return stages.run(self._filters, self.backend.radon(self._radon, image, tick).astype(float))

    def _paper_adjoint(self, rows: Array, tick: Tick) -> Array:
        return self.backend.radon_adjoint(self._radon, stages.run(stages.transposed(self._filters), rows), tick)


def _trilinear_response(cycles: Array) -> Array:
    """The transform of the trilinear basis function, averaged over directions by quadrature on an octant."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    z, phi = (nodes[:, None] + 1) / 2, (np.arange(6) + 0.5) * np.pi / 12
    directions = np.broadcast_arrays(np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z)
    return (np.sinc(np.multiply.outer(cycles, directions)) ** 2).prod(axis=1).mean(axis=2) @ weights / 2


def _radon_job(job: Job, radii: Array, near: float, far: float) -> RadonJob:
    """Cut each sphere into rings about one voxel wide, and each ring into patches about one voxel long."""
    towards = (np.array(job.shape) - 1) / 2 - job.positions
    axis = unit(np.where(towards.any(axis=1, keepdims=True), towards, (0, 0, 1)))
    across = perpendicular(axis)
    frames = np.stack([across, np.cross(axis, across), axis], axis=1)
    bare = RadonJob(job.shape, job.positions, frames, np.zeros((0, 4)), np.zeros(1, int))
    depth = bare.depths.min()
    widest = math.asin(bare.support / depth) if depth > bare.support else np.pi

    parts = np.where((radii > max(near, 0)) & (radii < far), np.ceil(np.pi * radii), 0)
    counts = np.minimum(np.ceil(parts * widest / np.pi), parts).astype(int)
    checks.require_memory(80 * counts.sum(), "the paper kernel's table of rings", "use the fast kernel")
    offsets = np.concatenate([[0], np.cumsum(counts)])
    radius, width = np.repeat(radii, counts), np.pi / np.repeat(parts, counts)
    theta = (np.arange(offsets[-1]) - np.repeat(offsets[:-1], counts) + 0.5) * width
    points = np.ceil(2 * np.pi * radius * np.sin(theta))
    area = 4 * np.pi * radius**2 * np.sin(theta) * np.sin(width / 2) / points
    rings = np.column_stack([radius * np.sin(theta), radius * np.cos(theta), area, points])
    return RadonJob(job.shape, job.positions, frames, rings, offsets)
