"""The backprojector: filtered and universal backprojection, delay-and-sum and its relatives."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks, filters
from oatbench.backend import Backend, BackprojectionJob, Tick, no_tick
from oatbench.backend.beam import Beam
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.accuracy import Band
from oatbench.fast.formulas import FORMULAS, Formula
from oatbench.fast.frames import FramePlan
from oatbench.fast.rays import Rays
from oatbench.geometry import Acquisition, Grid
from oatbench.geometry.acquisition import check_signals
from oatbench.geometry.normals import blind, warn_of_uneven_weights
from oatbench.geometry.surface import sphere_through, surface_of
from oatbench.methods import beamforming, series
from oatbench.methods.attenuation import compensating
from oatbench.methods.media import face_of
from oatbench.methods.setup import Method, Progress, in_voxels, ticker
from oatbench.methods.solid_angle import inverse_solid_angle
from oatbench.operators import stages
from oatbench.operators.arrays import Held, Images
from oatbench.operators.host_arrays import HostImages
from oatbench.operators.operator import Operator, open_operator
from oatbench.operators.stages import Centre, Stage
from oatbench.operators.transform import convolution

log = logging.getLogger("oatbench")
TOLERANCE = 1e-3
ALIASED = 0.25  # the share of the energy above the grid's band that draws a warning


class Ready(NamedTuple):
    plan: FramePlan
    operators: tuple[Operator, ...]  # one for each of the method's sums
    divide: Callable[[Held], None]  # by the solid angle, if the method does, and by what a medium does to amplitudes


class Backprojector(Method):
    """A backprojection that is set up once and called for each frame or series: ``image = backprojector(signals)``.

    The fast kernel is planned for the first frame, and again only for one that has finer detail.

    method: "fbp", "ubp", "das" or "dmas"; the functions of those names explain them.
    acquisition: how the signals are recorded. Its attenuation is undone here, and its EIR is not.
    grid: where to reconstruct.
    backend: "auto", "cuda", "opencl", "numpy", or one from `get_backend`.
    kernel: "fast", or "paper" for the published algorithm.
    tolerance: the fast kernel's RMS error in each detector's contribution, relative to that contribution.
    devices: indices within the backend, to split the detectors over.
    acceptance_angle: the widest angle from its normal at which a detector counts, in radians; not for "fbp".
    apodisation: how its weight falls towards that angle: "hann", "hamming", or "box" for not at all.
    coherence: multiply the image of "das" or "dmas" by the coherence factor.
    """

    _ready: Ready | None = None
    _counted: Array | None = None  # the sum of the detectors' weights at each voxel
    _on_device = ("_ready",)

    def __init__(
        self,
        method: str,
        acquisition: Acquisition,
        grid: Grid,
        backend: str | Backend = "auto",
        kernel: str = "fast",
        *,
        tolerance: float = TOLERANCE,
        devices: Sequence[int] | None = None,
        acceptance_angle: float | None = None,
        apodisation: str = "hann",
        coherence: bool = False,
    ) -> None:
        self.method = checks.choice(method, "method", list(FORMULAS))
        super().__init__(acquisition, grid, backend, kernel, tolerance, devices)
        detectors, self._solid_angle = acquisition.detectors, None
        self._terms = beamforming.terms_of(method, coherence)
        cone = beamforming.cone_of(acceptance_angle, apodisation)
        self._beam = Beam(cone) if cone or len(self._terms) > 1 else None
        self._check_beam()
        self._job = in_voxels(acquisition, grid, oriented=method == "ubp" or bool(detectors.focus or cone))
        self._weights, self._warned = np.ones(len(detectors)), False
        self._quantitative = method in ("fbp", "ubp")
        if cone and blind(detectors, grid).all():
            raise InputError("every normal points away from the grid, so nothing lies within the acceptance angle")
        if self._quantitative:
            warn_of_uneven_weights(detectors.areas)
        if method == "fbp":
            if (sphere := sphere_through(detectors.positions)) is None:
                raise InputError(
                    f"fbp holds only for detectors on a sphere, and these form none "
                    f"({surface_of(detectors.positions)}); use ubp, which takes any geometry"
                )
            self._weights = -detectors.areas / (2 * np.pi * acquisition.gruneisen * sphere.radius * grid.spacing)
        elif method == "ubp":
            if 0 < (away := blind(detectors, grid).sum()) < len(detectors):
                log.warning("%d normals point away from the grid; ubp counts those detectors negatively", away)
            areas = detectors.areas / grid.spacing**2
            self._weights = 2 * areas / acquisition.gruneisen
            self._solid_angle = inverse_solid_angle(self.backend, self._job, areas, self.tolerance, self._beam)
        if self._speeds and self._quantitative:
            self._weights = self._weights * self._speeds.at_detectors(0.5)
        record, reach = (self._start, self._step), (self._near, self._far)
        self._formula = Formula(method, acquisition.samples, record, reach, self.tolerance)
        self._compensation = compensating(acquisition, self.tolerance, self._formula.used)

    def _check_beam(self) -> None:
        if not self._beam:
            return
        name = "an acceptance angle" if self._beam.cone else "dmas or the coherence factor"
        if self.kernel == "paper":
            raise InputError(f"the paper's kernels cannot do {name}; use the fast kernel")
        if not self.backend.takes_beams:
            raise InputError(f"{self.backend} cannot do {name}; choose another backend")
        if self.method == "fbp":
            raise InputError("fbp needs every detector for every voxel; for an acceptance angle use ubp, das or dmas")
        if len(self._terms) > 1 and self.acquisition.detectors.focus:
            raise InputError("dmas and the coherence factor cannot model focused elements; give --element-focus 0")

    def __call__(
        self, signals: ArrayLike, *, envelope: bool = False, progress: Progress | None = None, out: Any = None
    ) -> Array:
        """The image [x, y, z], or for a series [frame, x, y, z], in the backend's precision.

        signals: pressure, as [detector, sample]. A series [frame, detector, sample] may also be a list or an array on
            disk. It is read a few frames at a time, and on slices it is several times faster than frame by frame.
        envelope: give the magnitude of the analytic signal's backprojection, which has no negative values.
        progress: called with the fraction done; it may raise to stop the work.
        out: an array to fill and return, such as a memory map or an HDF5 dataset.
        """
        frames: Any = signals
        if not series.is_series(signals, 2):
            if out is None:
                return next(self._group([frames], 1, envelope, progress))
            target: Array = series.results(out, self.grid.shape, self.backend.dtype, frames)
            target[...] = self(frames, envelope=envelope, progress=progress)
            return target
        size = self._frames_together(len(frames))
        images: Array = series.results(out, (len(frames), *self.grid.shape), self.backend.dtype, frames)
        for indices, weighted in series.groups(frames, size, self._weighted):
            report = series.part_of(progress, indices, len(frames))
            for index, image in zip(indices, self._images(weighted, size, envelope, report), strict=True):
                images[index] = image
        return images

    def _group(self, frames: Iterable[Any], planned: int, envelope: bool, progress: Progress | None) -> Iterator[Array]:
        """The images of some frames, by the plan for `planned` frames at a time."""
        return self._images([self._weighted(signals) for signals in frames], planned, envelope, progress)

    def _images(self, frames: list[Array], planned: int, envelope: bool, progress: Progress | None) -> Iterator[Array]:
        tick = ticker(progress, total := len(frames) * len(self._weights) * (1 + envelope) * len(self._terms))
        band = self._band(frames)
        if self.kernel == "paper":
            for signals in frames:
                image = self._paper(signals, tick)
                yield np.hypot(image, self._paper(filters.hilbert(signals), tick), out=image) if envelope else image
        elif band is None:  # silence, which must not decide the plan of the frames to come
            tick(total)
            yield from (np.zeros(self.grid.shape, self.backend.dtype) for _ in frames)
        elif len(self._terms) > 1:
            ready = self._ready_for(band, planned)
            yield from (self._combined(ready, signals, envelope, tick) for signals in frames)
        else:
            _, (operator,), divide = self._ready_for(band, planned)
            data = [operator.data.put(signals) for signals in frames]
            images = operator.adjoint_each(data, tick)
            others = operator.adjoint_each(data, tick, self._hilbert) if envelope else []
            while images:
                divide(held := images.pop(0))
                if envelope:
                    divide(other := others.pop(0))
                    operator.images.hypot(held, other)
                yield operator.images.finish(held)

    def _combined(self, ready: Ready, signals: Array, envelope: bool, tick: Tick) -> Array:
        """The signals are scaled to a peak of 1, since their squares might leave the range of float32."""
        peak = checks.peak(signals) or 1.0
        parts = [
            {
                term: operator.images.finish(operator.adjoint(operator.data.put(signals / peak), tick, first))
                for term, operator in zip(self._terms, ready.operators, strict=True)
            }
            for first in ([(), self._hilbert] if envelope else [()])
        ]
        if "square" in self._terms and self._beam and self._beam.cone and self._counted is None:
            self._counted = open_operator(self.backend, ready.plan.summing("weight")).backproject(signals, no_tick)
        return peak * beamforming.combine(parts, len(signals) if self._counted is None else self._counted)

    def _weighted(self, signals: ArrayLike) -> Array:
        """This is most of the host's work on a frame, so NaN is looked for in the shorter copy, by one sum."""
        array = checks.real(signals, "the signals")
        with np.errstate(over="ignore", invalid="ignore"):
            if array.shape == self.acquisition.shape:
                weighted = array.astype(self.backend.dtype, order="C")
                weighted *= self._weights.astype(weighted.dtype)[:, None]
                if np.isfinite(np.einsum("qk->", weighted)):
                    return stages.run(self._compensation, weighted)
        check_signals(array, self.acquisition)
        raise InputError("the signals, with their weights, are too large for the backend's precision; scale them down")

    @cached_property
    def _hilbert(self) -> tuple[Stage, ...]:
        samples = self.acquisition.samples
        return Centre(samples), *convolution(samples, *filters.hilbert_bins(samples))

    def _divider(self, images: Images) -> Callable[[Held], None]:
        fields = [self._solid_angle, self._speeds.at_voxels(0.5) if self._speeds and self._quantitative else None]
        multipliers = [images.multiplier(field) for field in fields if field]

        def divide(image: Held) -> None:
            for multiply in multipliers:
                multiply(image)

        return divide

    @property
    def _rays(self) -> Rays:
        """UBP's traces are divided by the square of the stretched distance, where the true one is meant."""
        detectors, power = self.acquisition.detectors, 2 if self.method == "ubp" else 0
        face = face_of(detectors, self.grid, width=False) if detectors.focus else None
        return Rays(self._speeds.paths(power) if self._speeds else None, face)

    def _ready_for(self, band: Band, frames: int) -> Ready:
        if (ready := self._ready) is None or ready.plan.frames != frames or not ready.plan.serves(band):
            ready = self._ready = self._plan(band, frames)
        return ready

    def _plan(self, band: Band, frames: int, spreads: bool = False) -> Ready:
        weighting = "cosine" if self.method == "ubp" else "none"
        geometry = self.backend, self._job, self._rays, weighting
        plan = FramePlan(*geometry, self._formula, band, self.tolerance, frames, self._beam, spreads)
        operators = tuple(open_operator(self.backend, plan.summing(term)) for term in self._terms)
        return Ready(plan, operators, self._divider(operators[0].images))

    def _paper(self, signals: Array, tick: Tick) -> Array:
        job = BackprojectionJob(**vars(self._job), formula=self.method, start=self._start, step=self._step)
        image = self.backend.backproject(job, signals.astype(self.backend.dtype, copy=False), tick)
        self._divider(HostImages(image.shape, self.backend.dtype))(image)
        return image

    def _band(self, frames: list[Array]) -> Band | None:
        band = self._formula.band(frames)
        if (
            band
            and (aliased := band.power[band.cycles > 0.5].sum()) > ALIASED
            and not self._warned
            and self.grid.size > 1
        ):
            self._warned = True
            log.warning(
                "%.0f %% of the energy that reaches the image is finer than the voxels and aliases; "
                "band-pass it below %.2g MHz, or take a finer spacing",
                *(100 * aliased, self.acquisition.sound_speed / (2e6 * self.grid.spacing)),
            )
        return band
