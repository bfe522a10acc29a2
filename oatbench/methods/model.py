"""What the two imaging models share: their checks, and the interface through which they and their series run."""

import contextlib
import hashlib
import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks, vectors
from oatbench.backend import Tick
from oatbench.backend.jobs import Job
from oatbench.backend.plan import CUBIC_CLEARANCE
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.accuracy import Band
from oatbench.fast.faces import Face
from oatbench.fast.models import ModelPlanner, Sampling
from oatbench.fast.planner import for_series
from oatbench.fast.rays import Rays
from oatbench.geometry.acquisition import check_signals
from oatbench.methods import series
from oatbench.methods.media import face_of
from oatbench.methods.setup import Method, Progress, ticker
from oatbench.operators import norm
from oatbench.operators.host_arrays import HostImages
from oatbench.operators.operator import CallableOperator, Operator, open_operator
from oatbench.operators.projection import Projection
from oatbench.operators.stages import Stage
from oatbench.operators.weighted import WeightedOperator

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

log = logging.getLogger("oatbench")
TOLERANCE = 1e-2
FEWEST_FRAMES = 4  # that repay an operator of their own


class Model(Method, ABC):
    """A linear map H from an image [x, y, z] to data, with its exact adjoint under Re⟨·,·⟩."""

    data_shape: tuple[int, int]
    data_dtype: type[np.inexact[Any]]
    # The rough norm of one voxel's data, by which solvers keep float32 near 1. Checkpoints are scaled by it.
    gain: float
    _job: Job
    _projection: Projection  # of the fast kernel: H/gain
    _size: Array | None  # of the elements, in voxels, if their far-field response is modelled
    _face: Face | None = None  # theirs, if they are taken as several points each
    _norm: float | None = None
    _hears_all = True  # whether its traces cover every voxel's distance
    _on_device = ("_planned", "_made")

    def forward(self, image: ArrayLike, *, progress: Progress | None = None) -> Array:
        """H image, in double precision.

        image: [x, y, z], or a series [frame, x, y, z].
        progress: called with the fraction done; it may raise to stop the work.
        """

        def check(frame: ArrayLike) -> Array:
            return checks.shaped(frame, "the image", self.grid.shape, "xyz")

        def scaled(rows: Array) -> Array:
            return np.multiply(rows, self.gain, dtype=float, order="C").view(self.data_dtype)

        def project(operator: Operator, images: list[Array], tick: Tick) -> Iterator[Array]:
            for data in operator.forward_each([operator.images.put(frame) for frame in images], tick):
                yield scaled(operator.data.get(data))

        if series.is_series(image, 3):
            return self._each(image, check, project, self.data_shape, self.data_dtype, progress)
        return scaled(self._operator().project(check(image), ticker(progress, self.data_shape[0])))

    def adjoint(self, data: ArrayLike, *, progress: Progress | None = None) -> Array:
        """H† data, in the backend's precision.

        data: of the shape `data_shape`, as `data_from` makes them, or a series with its frames on a first axis.
        progress: called with the fraction done; it may raise to stop the work.
        """

        def rows_of(frame: ArrayLike) -> Array:
            return vectors.real_rows(self.check_data(frame)) * self.gain

        def backproject(operator: Operator, frames: list[Array], tick: Tick) -> Iterator[Array]:
            images = operator.adjoint_each([operator.data.put(rows) for rows in frames], tick)
            return map(operator.images.finish, images)

        if series.is_series(data, 2):
            return self._each(data, rows_of, backproject, self.grid.shape, self.backend.dtype, progress)
        return self._operator().backproject(rows_of(data), ticker(progress, self.data_shape[0]))

    def _each(
        self,
        frames: Any,
        check: Callable[[Any], Array],
        apply: Callable[[Operator, list[Array], Tick], Iterator[Array]],
        shape: tuple[int, ...],
        dtype: type,
        progress: Progress | None,
    ) -> Array:
        size, tick = self._frames_together(len(frames)), ticker(progress, len(frames) * self.data_shape[0])
        results: Array = series.results(None, (len(frames), *shape), dtype, frames)
        for indices, group in series.groups(frames, size, check):
            for index, result in zip(indices, apply(self._operator(size), group, tick), strict=True):
                results[index] = result
        return results

    def _frames_together(self, total: int, copies: float = 1) -> int:
        """One at a time unless more are faster."""
        size = super()._frames_together(total, copies)
        if self.kernel == "paper" or not self.backend.takes_series:
            return 1
        direct = not for_series(self._projection, self.backend, size).parts[0].plan.tables
        return size if direct and size >= FEWEST_FRAMES else 1

    @cached_property
    def _planned(self) -> Operator:
        return self._open(self._projection)

    def _open(self, projection: Projection) -> Operator:
        """All of a model's operators store their images alike, so they can share the voxels' weights."""
        operator = open_operator(self.backend, projection)
        if not self._speeds:
            return operator
        if "weigh" not in self._made:
            self._made["weigh"] = operator.images.multiplier(self._speeds.at_voxels(2.5))
        return WeightedOperator(operator, self._made["weigh"])

    @cached_property
    def _made(self) -> dict[Any, Any]:
        """What else is on the device: the operator for series, and the latest subsets."""
        return {}

    def _operator(self, frames: int = 1) -> Operator:
        """H/gain for as many frames as `_frames_together` gave, with complex data as pairs of real numbers."""
        if self.kernel == "paper":
            return CallableOperator(self._host_images, self._paper_forward, self._paper_adjoint)
        if frames == 1:
            return self._planned
        if "series" not in self._made:
            self._made["series"] = self._open(self._series_projection)
        operator: Operator = self._made["series"]
        return operator

    @property
    def _host_images(self) -> HostImages:
        return HostImages(self.grid.shape, self.backend.dtype)

    @property
    def _replaced(self) -> bool:
        """Whether a user has put other functions in the place of `forward` or `adjoint`."""
        own = [getattr(method, "__func__", None) for method in (self.forward, self.adjoint)]
        return own != [Model.forward, Model.adjoint]

    @abstractmethod
    def _spectra(self, rows: Array) -> Array:
        """Real rows of data at rising frequencies."""

    @abstractmethod
    def _weighting(self, gains: Array) -> Sequence[Stage]:
        """The filter on such rows that has these gains at those frequencies."""

    @contextlib.contextmanager
    def _resident(self, images: int, data: int, frames: int = 1) -> Iterator[Operator]:
        """`_operator` with room for that many arrays. They stay on the host if the device has none, and for a
        model whose `forward` or `adjoint` a user has replaced."""
        if not self._replaced:
            with (operator := self._operator(frames)).reserve(images, data) as fits:
                if fits:
                    yield operator
                    return

        def forward(image: Array, tick: Tick) -> Array:
            return vectors.real_rows(self.forward(image, progress=self._ticking(tick))) / self.gain

        def adjoint(rows: Array, tick: Tick) -> Array:
            return self.adjoint((rows / self.gain).view(self.data_dtype), progress=self._ticking(tick))

        yield CallableOperator(self._host_images, forward, adjoint)

    def _ticking(self, tick: Tick) -> Progress:
        """The reverse of `ticker`."""
        before = 0.0

        def progress(done: float) -> None:
            nonlocal before
            tick((done - before) * self.data_shape[0])
            before = done

        return progress

    def check_data(self, data: ArrayLike) -> Array:
        """The data in this model's type, or an error that says what is wrong with them.

        data: of the shape `data_shape`.
        """
        spectral = self.data_dtype is np.complex128
        name, axes = "the data (see data_from)", ["detector", "frequency" if spectral else "sample"]
        return np.asarray(checks.shaped(data, name, self.data_shape, axes, complex_ok=spectral), self.data_dtype)

    def data_from(self, signals: ArrayLike) -> Array:
        """Recorded signals as this model's data. For the interpolation model those are a copy of the signals. For
        spherical voxels they are the Fourier transform, Δt Σ_k s_k exp(-2πi f t_k), at the model's frequencies.

        signals: [detector, sample] as recorded, or a series [frame, detector, sample].
        """
        convert, frames = self._converter(), cast(Any, signals)
        if not series.is_series(signals, 2):
            return convert(check_signals(signals, self.acquisition))
        data: Array = series.results(None, (len(frames), *self.data_shape), self.data_dtype, frames)
        for (index,), (frame,) in series.groups(frames, 1, lambda frame: check_signals(frame, self.acquisition)):
            data[index] = convert(frame)
        return data

    @abstractmethod
    def _converter(self) -> Callable[[Array], Array]:
        """From one frame's signals to its data."""

    @abstractmethod
    def _paper_forward(self, image: Array, tick: Tick) -> Array: ...

    @abstractmethod
    def _paper_adjoint(self, rows: Array, tick: Tick) -> Array: ...

    def aslinearoperator(self) -> "LinearOperator":
        """H as a real SciPy operator on flattened arrays. Complex data appear as ``data.view(float).ravel()``."""
        from scipy.sparse.linalg import LinearOperator

        def matvec(image: Array) -> Array:
            return vectors.flat_real(self.forward(image.reshape(self.grid.shape)))

        def rmatvec(data: Array) -> Array:
            paired = np.ascontiguousarray(data, float).reshape(-1).view(self.data_dtype)
            return self.adjoint(paired.reshape(self.data_shape)).ravel().astype(float)

        rows = math.prod(self.data_shape) * np.dtype(self.data_dtype).itemsize // 8
        return LinearOperator((rows, self.grid.size), matvec, rmatvec, dtype=float)

    def norm(self) -> float:
        """‖H‖, from below, by 8 Lanczos steps from a fixed start. Costs 8 iterations the first time."""
        if self._norm is None:
            with self._resident(norm.IMAGES, 1) as operator:
                self._norm = self.gain * norm.estimate_norm(operator)
        return self._norm

    def fingerprint(self) -> str:
        """A digest of everything that defines H. The device is no part of it."""
        scan, eir = self.acquisition, self.acquisition.eir
        settings = (type(self).__name__, self.kernel, self.tolerance, self.grid, scan.sampling_rate, scan.samples)
        physics = (scan.t0, scan.sound_speed, scan.gruneisen, eir and (eir.sampling_rate, eir.zero_index))
        digest = hashlib.sha256(repr((settings, physics)).encode())
        for array in (
            self._job.positions,
            self._job.frames,
            self._size,
            eir and eir.taps,
            vars(self).get("frequencies"),
        ):
            digest.update(b"-" if array is None else np.ascontiguousarray(array).tobytes())
        if self._face:
            digest.update(repr(self._face).encode())
        if (medium := scan.medium) and (self._speeds or medium.attenuation):
            speeds, own = medium.speed_map or (np.zeros(0), None)
            digest.update(
                repr((medium.body, medium.body_speed, medium.attenuation, medium.dispersion_at, own)).encode()
            )
            digest.update(speeds.data)
        return digest.hexdigest()

    def _models_size(self, sir: bool | str) -> bool:
        """Notes the elements' size if it is modelled. `_choose_elements` then says how."""
        detectors, self._sir = self.acquisition.detectors, sir
        if isinstance(sir, str):
            checks.choice(sir, "model of the elements", ["far", "near"])
        if sir == "far" and detectors.focus:
            raise InputError("the far-field formula cannot model focused elements; leave out --element-model far")
        if sir == "near" and self.kernel == "paper":
            raise InputError("the paper's kernels cannot model the near field of elements; use the fast kernel")
        modelled = detectors.size is not None and bool(sir or detectors.focus)
        self._size = np.divide(detectors.size or 0, self.grid.spacing) if modelled else None
        return modelled

    def _choose_elements(self) -> None:
        """The far-field formula where it holds, by the textbook's limit, and otherwise points on each face."""
        if self._size is None:
            return
        face = face_of(self.acquisition.detectors, self.grid)
        if not face.focus and self._sir != "near":
            nearness = face.nearness(self._job, self._sampling(lambda band: 1).band)
            if nearness < 1 or self._sir == "far" or self.kernel == "paper":
                log.log(
                    logging.INFO if nearness < 1 else logging.WARNING,
                    "elements: by the far-field formula, which errs by about %.0f %%; --element-model near does not",
                    min(25 * nearness, 100),
                )
                return
            log.info("the elements are too near for the far-field formula; --element-model far takes it all the same")
        self._size, self._face = None, face
        self._set_reach(faces=True)

    @property
    def _detector_gains(self) -> Array | None:
        """None if all detectors lie in the fluid."""
        gains = self._speeds.at_detectors(-0.5) if self._speeds else np.ones(1)
        return gains if (gains != 1).any() else None

    @abstractmethod
    def _sampling(self, longest: Callable[[Band], float]) -> Sampling:
        """How the fast kernel's traces are sampled, given the longest step that a band allows."""

    @property
    def _planner(self) -> ModelPlanner:
        # The traces are divided by the stretched distance, where the true one is meant.
        rays = Rays(self._speeds.paths(1) if self._speeds else None, self._face)
        return ModelPlanner(self._job, rays, self._size, self.tolerance, self._sampling)

    @cached_property
    def _series_projection(self) -> Projection:
        """Coarse traces would smear an end of the record, and 1/d near a detector. They cost a GPU more atomic adds."""
        clear = self._hears_all and self._near >= max(CUBIC_CLEARANCE, 0.3 / self.tolerance)
        eir, medium = self.acquisition.eir, self.acquisition.medium
        plain = not (self._face or self._speeds or (medium and medium.attenuation) or (eir and eir.taps.ndim == 2))
        if clear and plain and self._size is None and not self.backend.plans_for_gpu:
            return self._planner.coarse(self._projection)
        return self._projection.without_tables()
