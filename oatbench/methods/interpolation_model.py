"""The interpolation model H = Hᵉ D G, in the time domain."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from oatbench import checks, filters
from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.accuracy import Band
from oatbench.fast.limits import MARGIN
from oatbench.fast.models import Sampling
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.acquisition import typical_gain
from oatbench.geometry.fits import perpendicular, unit
from oatbench.geometry.grid import aspect_of
from oatbench.methods.attenuation import attenuating
from oatbench.methods.elements import Elements
from oatbench.methods.half_time import HalfTime, half_time_of
from oatbench.methods.model import TOLERANCE, Model
from oatbench.methods.physics import Physics, detector_gains
from oatbench.methods.setup import Setup, set_up
from oatbench.methods.voxel_shape import response_by_detector
from oatbench.operators import stages
from oatbench.operators.per_detector import Gains
from oatbench.operators.projection import PaperProjection
from oatbench.operators.stages import Scale, Stage, Taps
from oatbench.operators.transform import Transform, convolution
from oatbench.sums.jobs import Job, RadonJob

LATTICE_BAND = (0.4, 0.6)  # cycles per voxel, between which the model's response falls to zero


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
    half_time: leave out what arrives later than sound from the object's middle, from the model and from `data_from`.
        That is the middle of a round body, or else of the grid; a point (x, y, z) in metres names another.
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
        half_time: bool | ArrayLike = False,
    ) -> None:
        setup = set_up(acquisition, grid, backend, kernel, tolerance, devices)
        if setup.is_paper and sir and acquisition.detectors.size:
            raise InputError("the paper's interpolation kernel has point elements; use the fast kernel, or pls-sph")
        super().__init__(setup, InterpolationPhysics(setup, half_time_of(setup, half_time)), sir)

    def data_converter(self) -> Callable[[Array, Array | slice], Array]:
        setup = self.engine.setup
        half_time = self.engine.physics.half_time
        gate = [half_time.gate(setup.start, setup.step, self.acquisition.samples)] if half_time else []
        return lambda signals, rows: stages.run(stages.taken(gate, rows), np.array(signals, float, order="C"))


class InterpolationPhysics(Physics):
    """The kernels give g, the integrals over spheres, from which D and Hᵉ make the signals."""

    def __init__(self, setup: Setup, half_time: HalfTime | None) -> None:
        self.half_time = half_time
        scan = setup.acquisition
        samples = scan.samples
        self.data_shape = scan.shape
        self.gain = scan.gruneisen * math.sqrt(len(scan.detectors) / setup.step) / (4 * np.pi * setup.far)
        self._padded_length = fft.next_fast_len(samples * 5 // 4, real=True)
        # g is taken one sample beyond each end of the record, for the central difference.
        self._radii = setup.start + np.arange(-1, samples + 1) * setup.step

        over_time = np.zeros(len(self._radii))
        constant = scan.gruneisen / (8 * np.pi * setup.step)
        np.divide(constant, self._radii, over_time, where=self._radii > 1e-6 * setup.step)
        difference = Taps(np.array([[-1.0, 0, 1]]), 0, samples + 2, samples)
        self._to_signals: list[Stage] = [Scale(over_time / self.gain), difference]
        if not setup.grid.is_cubic:
            self.gain *= math.prod(aspect_of(setup.grid))
            self._to_signals += _voxels_as_seen(setup)
        self._to_signals += attenuating(scan, scan.t0, scan.sampling_rate, samples, setup.tolerance)
        gains = detector_gains(setup)
        if gains is not None:
            self._to_signals.append(Gains(gains, samples))
        if scan.eir:
            response, length = filters.eir_bins(scan.eir, samples, scan.sampling_rate)
            peak = float(np.abs(response).max())
            self.gain *= peak
            self._to_signals += convolution(samples, response / peak, length)
        if half_time:
            self._to_signals.append(half_time.gate(setup.start, setup.step, samples))

    def paper_projection(self, setup: Setup, job: Job, elements: Elements) -> PaperProjection:
        radon = _radon_job(job, self._radii, setup.near - 2, setup.far + 2)
        return PaperProjection(radon, self.data_shape[1], stages.transposed(self._to_signals))

    def sampling(self, setup: Setup, longest_step: Callable[[Band], float]) -> Sampling:
        """G is a spread, then the mean response of a trilinear voxel, low-passed and resampled by FFT."""
        scan = setup.acquisition
        step = setup.step
        guard = math.ceil(2 * MARGIN * max(1, 1 / step))  # samples for the low-pass to die away in
        first = max(math.floor((setup.near - setup.start) / step), -1) - guard
        end = min(math.ceil((setup.far - setup.start) / step), scan.samples) + guard
        length = fft.next_fast_len(end - first, real=True)
        kept = range(max(first, -1), min(end, scan.samples + 1))

        # The lattice's harmonics would alias into the band above half a cycle per voxel.
        nyquist = 0.5 / step
        cycles = fft.rfftfreq(length, step)
        cycles = cycles[cycles < min(0.6, nyquist * (1 - 1e-9))]
        response = filters.roll_off(cycles, *LATTICE_BAND)
        if setup.grid.is_cubic:  # the response of other voxels depends too much on the direction for one mean
            response *= _mean_trilinear_response(cycles)
        response *= filters.roll_off(cycles, 0.8 * nyquist, nyquist)
        passed = response * np.sin(np.pi * cycles / nyquist)
        if scan.eir:
            passed = passed * typical_gain(scan.eir, cycles * scan.sound_speed / setup.grid.finest)
        band = Band.of(cycles, passed)
        factor = fft.next_fast_len(math.ceil(step / min(longest_step(band), 0.35 / cycles[-1])), real=True)
        samples = factor * (end - first)

        def to_data(mix: Array) -> list[Stage]:
            from_end = np.minimum(np.arange(samples), np.arange(samples)[::-1])
            taper = 1 - filters.roll_off(from_end, 0, factor * guard / 2)
            to_spectra = Transform.of_bins(samples, 0, taper, mix * response[:, None] / step, factor * length)
            to_g = Transform.inverse(
                scan.samples + 2, kept.start + 1, np.ones(len(kept)), np.ones(len(cycles)), length, kept.start - first
            )
            return [replace(to_spectra, channels=mix.shape[1]), to_g, *self._to_signals]

        reach = 8 * setup.tolerance ** (-1 / 3) * max(1, nyquist)  # the low-pass has tails that fall as 1/n³
        if scan.eir:
            reach += 2 * scan.eir.reach * scan.sampling_rate
        local = (first + np.arange(samples) / factor, reach)
        return Sampling(cycles, band, setup.start + first * step, step / factor, samples, to_data, local)

    def nearest_divisor(self, setup: Setup) -> float:
        return math.inf  # g is divided by the time only afterwards

    def hears_every_voxel(self, setup: Setup) -> bool:
        return bool(self._radii[0] <= setup.near and setup.far <= self._radii[-1])

    def spectra(self, rows: Array) -> Array:
        return np.asarray(fft.rfft(rows, self._padded_length))

    def weighting(self, gains: Array) -> Sequence[Stage]:
        return convolution(self.data_shape[1], gains, self._padded_length)


def _voxels_as_seen(setup: Setup) -> tuple[Stage, ...]:
    """For voxels that are not cubes: a filter with their response in the directions of each detector."""
    samples = setup.acquisition.samples
    spare = math.ceil(4 * MARGIN * max(aspect_of(setup.grid)) / setup.step)
    length = fft.next_fast_len(samples + spare, real=True)
    cycles = fft.rfftfreq(length, setup.step)
    cycles = cycles[cycles < LATTICE_BAND[1]]
    seen = response_by_detector(setup, cycles, lambda along: (np.sinc(along) ** 2).prod(axis=-1), LATTICE_BAND)
    return convolution(samples, seen.astype(np.complex64), length)


def _mean_trilinear_response(cycles: Array) -> Array:
    """The transform of the trilinear basis function, averaged over directions by quadrature on an octant."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    z = (nodes[:, None] + 1) / 2
    phi = (np.arange(6) + 0.5) * np.pi / 12
    directions = np.broadcast_arrays(np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z)
    by_direction = (np.sinc(np.multiply.outer(cycles, directions)) ** 2).prod(axis=1)
    return by_direction.mean(axis=2) @ weights / 2


def _radon_job(job: Job, radii: Array, near: float, far: float) -> RadonJob:
    """Cut each sphere into rings about one voxel wide, and each ring into patches about one voxel long."""
    towards = (np.array(job.shape) - 1) / 2 - job.positions
    axis = unit(np.where(towards.any(axis=1, keepdims=True), towards, (0, 0, 1)))
    across = perpendicular(axis)
    frames = np.stack([across, np.cross(axis, across), axis], axis=1)
    bare = RadonJob(job.shape, job.positions, frames, np.zeros((0, 4)), np.zeros(1, int))
    depth = bare.depths.min()
    widest_angle = math.asin(bare.support / depth) if depth > bare.support else np.pi

    meets_grid = (radii > max(near, 0)) & (radii < far)
    on_whole_sphere = np.where(meets_grid, np.ceil(np.pi * radii), 0)
    counts = np.minimum(np.ceil(on_whole_sphere * widest_angle / np.pi), on_whole_sphere).astype(int)
    checks.require_memory(80 * counts.sum(), "the paper kernel's table of rings", "use the fast kernel")
    offsets = np.concatenate([[0], np.cumsum(counts)])
    radius = np.repeat(radii, counts)
    width = np.pi / np.repeat(on_whole_sphere, counts)
    theta = (np.arange(offsets[-1]) - np.repeat(offsets[:-1], counts) + 0.5) * width
    points = np.ceil(2 * np.pi * radius * np.sin(theta))
    area = 4 * np.pi * radius**2 * np.sin(theta) * np.sin(width / 2) / points
    rings = np.column_stack([radius * np.sin(theta), radius * np.cos(theta), area, points])
    return RadonJob(job.shape, job.positions, frames, rings, offsets)
