"""Filtered and universal backprojection, delay-and-sum and its relatives.

Each takes the same steps: weigh each detector's signal, filter it, sum the traces at each voxel's delays, and multiply
each voxel by a factor.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks, filters
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.accuracy import Band
from oatbench.fast.formulas import Formula, Heard, mixed
from oatbench.fast.frames import FramePlan, Summation
from oatbench.fast.rays import Rays
from oatbench.methods import beamforming
from oatbench.methods.amplitudes import detector_weights, voxel_factors
from oatbench.methods.attenuation import compensating
from oatbench.methods.direct import DirectMethod
from oatbench.methods.half_time import half_time_of
from oatbench.methods.media import face_of
from oatbench.methods.setup import Setup
from oatbench.operators import stages
from oatbench.operators.arrays import Held, SmoothField
from oatbench.operators.host_arrays import HostImages
from oatbench.operators.operator import Operator
from oatbench.operators.per_detector import Gains
from oatbench.operators.projection import AnyProjection, PaperProjection
from oatbench.operators.stages import Centre, Stage
from oatbench.operators.transform import convolution
from oatbench.progress import Progress, Tick, no_tick, ticker
from oatbench.sums.jobs import BackprojectionJob

log = logging.getLogger("oatbench")
ALIASED = 0.25  # the share of the energy above the grid's band that draws a warning


@dataclass(frozen=True)
class Ready:
    """A plan, on the device."""

    plan: FramePlan | None  # None for the paper's kernel, which serves any signals
    operators: list[Operator]  # one for each of the method's sums
    multipliers: list[Callable[[Held], None]]  # one for each of the voxels' factors

    def serves(self, heard: Heard, frames: int) -> bool:
        return self.plan is None or (self.plan.frames == frames and self.plan.serves(heard))

    def apply_factors(self, image: Held) -> None:
        for multiply in self.multipliers:
            multiply(image)


class Aperture(NamedTuple):
    """Which detectors count at a voxel, and how. `oatbench.Backprojector` explains the fields."""

    acceptance_angle: float | None = None
    apodisation: str = "hann"
    coherence: bool = False
    half_time: bool | ArrayLike = False


class Frame(NamedTuple):
    signals: Array  # in the backend's precision, with any attenuation undone
    mixes: Array  # a few sums of them, on which their spectrum is measured


def _fetched(finishers: list[Callable[[], Array]]) -> Iterator[Array]:
    """Each leaves the list as its image is handed on, which frees its memory."""
    while finishers:
        yield finishers.pop(0)()


class Backprojection(DirectMethod[Frame]):
    traces_each = 1  # that `prepared` makes of a detector's signal

    def __init__(self, method: str, setup: Setup, aperture: Aperture) -> None:
        self.method = method
        self.setup = setup
        self.dtype = setup.backend.dtype
        self.terms = beamforming.terms_of(method, aperture.coherence)
        self._beam = beamforming.beam_of(method, setup, self.terms, aperture.acceptance_angle, aperture.apodisation)
        self._has_cone = aperture.acceptance_angle is not None
        self._half_time = half_time_of(setup, aperture.half_time)
        if self._half_time and aperture.coherence:
            raise InputError("the coherence factor would take what half-time leaves out for disagreement; give one")

        acquisition = setup.acquisition
        self._job = setup.job(oriented=method == "ubp" or self._has_cone or bool(acquisition.detectors.focus))
        self.weights = detector_weights(method, setup)
        self._weigh = () if (self.weights == 1).all() else (Gains(self.weights, acquisition.samples),)
        self.factors = self._voxel_factors()
        record = (setup.start, setup.step)
        self.formula = Formula(method, acquisition.samples, record, (setup.near, setup.far), setup.tolerance)
        self.compensation = compensating(acquisition, setup.tolerance, self.formula.used)

        self.ready: Ready | None = None
        self._weight_sums: Array | None = None  # of the cone's weights at each voxel, for the coherence factor
        self._warned_of_aliasing = False

    def _voxel_factors(self) -> list[SmoothField]:
        return voxel_factors(self.method, self.setup, self._job, self._beam, self._half_time)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"ready": None}

    def frames_together(self, total: int) -> int:
        return self.setup.frames_together(total)

    def prepared(self, signals: ArrayLike, rows: Array | None = None) -> Frame:
        """`rows` says whose signals they are, if not every detector's.

        Making the mixes is the host's only pass over a frame, so NaN is looked for in those.
        """
        array = checks.real(signals, "the signals")
        weights = self.weights if rows is None else self.weights[rows]
        compensation = self.compensation if rows is None else stages.taken(self.compensation, rows)
        shape = (len(weights), self.setup.acquisition.samples)
        if array.shape == shape:
            with np.errstate(over="ignore", invalid="ignore"):
                own = stages.run(compensation, np.ascontiguousarray(array, self.dtype))
                mixes = mixed(own, weights)
                if np.isfinite(np.einsum("qk->", mixes)):
                    return Frame(own, mixes)
        checks.shaped(array, "the signals", shape, ["detector", "sample"])
        raise InputError("the signals, with their weights, are too large for the backend's precision; scale them down")

    def images(self, frames: list[Frame], size: int, envelope: bool, progress: Progress | None) -> Iterator[Array]:
        passes = len(self.terms) * (2 if envelope else 1)
        work = passes * len(frames) * len(self.weights)
        tick = ticker(progress, work)
        heard = self.heard(frames)
        if heard is None:  # silence, which must not decide the plan of the frames to come
            tick(work)
            return (np.zeros(self.setup.grid.shape, self.dtype) for _ in frames)
        if self.ready is None or not self.ready.serves(heard, size):
            self.ready = self.plan(heard, size)
        ready = self.ready
        if len(self.terms) > 1:
            return (self._nonlinear_image(ready, frame.signals, envelope, tick) for frame in frames)
        return self.linear_images(ready, frames, envelope, tick)

    def heard(self, frames: list[Frame]) -> Heard | None:
        """None if the grid hears nothing of them."""
        heard = self.formula.heard([frame.mixes for frame in frames])
        if heard is not None:
            self._warn_of_aliasing(heard.band)
        return heard

    def frame_plan(self, heard: Heard, frames: int, spreads: bool = False) -> FramePlan:
        weighting = "cosine" if self.method == "ubp" else "none"
        beam = self._beam and replace(self._beam, term=self.terms[-1])  # which is not linear, if any of them is not
        gate = self._half_time.gate if self._half_time else None
        geometry = (self.setup.backend, self._job, self._rays())
        return FramePlan(Summation(*geometry, weighting, self.formula, beam, self._weigh, gate), heard, frames, spreads)

    def plan(self, heard: Heard, frames: int, spreads: bool = False) -> Ready:
        """For that many frames at a time, that sound like those `heard`. With `spreads`, the transpose will run too."""
        setup = self.setup
        plan = None
        projections: list[AnyProjection]
        if setup.is_paper:
            job = BackprojectionJob(**vars(self._job), formula=self.method, start=setup.start, step=setup.step)
            projections = [PaperProjection(job, setup.acquisition.samples, self._weigh)]
        else:
            plan = self.frame_plan(heard, frames, spreads)
            projections = [plan.summing(term) for term in self.terms]
        operators = [setup.backend.operator(projection) for projection in projections]
        return Ready(plan, operators, [operators[0].images.multiplier(factor) for factor in self.factors])

    def _rays(self) -> Rays:
        setup = self.setup
        detectors = setup.acquisition.detectors
        # UBP's traces are divided by the square of the stretched distance, where the true one is meant.
        power = 2 if self.method == "ubp" else 0
        paths = setup.speeds.paths(power) if setup.speeds else None
        face = face_of(detectors, setup.grid, width=False) if detectors.focus else None
        return Rays(paths, face)

    def linear_images(self, ready: Ready, frames: list[Frame], envelope: bool, tick: Tick) -> Iterator[Array]:
        """The next frames are queued before an image is fetched, so that a GPU works during that copy."""
        (operator,) = ready.operators
        size = 1 if operator.takes_frames_singly and self.setup.backend.plans_for_gpu else len(frames)
        waiting: list[Callable[[], Array]] = []
        for start in range(0, len(frames), size):
            queued = self._queue_images(ready, frames[start : start + size], envelope, tick)
            yield from _fetched(waiting)
            waiting = queued
        yield from _fetched(waiting)

    def _queue_images(self, ready: Ready, frames: list[Frame], envelope: bool, tick: Tick) -> list[Callable[[], Array]]:
        (operator,) = ready.operators
        data = [operator.data.put(frame.signals) for frame in frames]
        images = operator.adjoint_each(data, tick)
        imaginary_parts = operator.adjoint_each(data, tick, self.hilbert) if envelope else []
        for image in images:
            ready.apply_factors(image)
            if envelope:
                imaginary = imaginary_parts.pop(0)
                ready.apply_factors(imaginary)
                operator.images.hypot(image, imaginary)
        return [operator.images.finisher(images.pop(0)) for _ in frames]

    def _nonlinear_image(self, ready: Ready, signals: Array, envelope: bool, tick: Tick) -> Array:
        # The signals are scaled to a peak of 1, since their squares might leave the range of float32.
        peak = checks.peak(signals) or 1.0

        def sums(first: tuple[Stage, ...]) -> dict[str, Array]:
            found = {}
            for term, operator in zip(self.terms, ready.operators, strict=True):
                image = operator.adjoint(operator.data.put(signals / peak), tick, first)
                found[term] = operator.images.finish(image)
            return found

        parts = [sums(()), sums(self.hilbert)] if envelope else [sums(())]
        image = peak * beamforming.combine(parts, self._total_weight(ready, signals))
        self.apply_factors_on_host(image)
        return image

    def apply_factors_on_host(self, image: Array) -> None:
        for factor in self.factors:
            HostImages(image.shape, self.dtype).multiplier(factor)(image)

    def _total_weight(self, ready: Ready, signals: Array) -> Array | float:
        """What the coherence factor divides by. Without a cone, every detector counts as 1 at every voxel."""
        if not self._has_cone or "square" not in self.terms:
            return len(signals)
        if self._weight_sums is None:
            assert ready.plan
            operator = self.setup.backend.operator(ready.plan.summing("weight"))
            self._weight_sums = operator.backproject(signals, no_tick)
        return self._weight_sums

    @cached_property
    def hilbert(self) -> tuple[Stage, ...]:
        samples = self.setup.acquisition.samples
        return Centre(samples), *convolution(samples, *filters.hilbert_bins(samples))

    def _warn_of_aliasing(self, band: Band) -> None:
        grid = self.setup.grid
        aliased = band.power[band.cycles > 0.5].sum()
        if aliased > ALIASED and grid.size > 1 and not self._warned_of_aliasing:
            self._warned_of_aliasing = True
            log.warning(
                "%.0f %% of the energy that reaches the image is finer than the voxels and aliases; "
                "band-pass it below %.2g MHz, or take a finer spacing",
                100 * aliased,
                self.setup.acquisition.sound_speed / (2e6 * grid.finest),
            )
