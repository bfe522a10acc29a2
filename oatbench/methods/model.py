"""The public face of the two imaging models."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks, vectors
from oatbench.checks import Array
from oatbench.geometry.acquisition import check_signals
from oatbench.methods.model_operators import ModelOperators
from oatbench.methods.overrides import original, working_operator
from oatbench.methods.physics import Physics
from oatbench.methods.series import Frames, run_series
from oatbench.methods.setup import Method, Setup
from oatbench.operators import norm
from oatbench.progress import Progress, ticker

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

TOLERANCE = 1e-2


class Model(Method, ABC):
    """A linear map H from an image [x, y, z] to data, with its exact adjoint under Re⟨·,·⟩."""

    data_dtype: type[np.inexact[Any]]

    def __init__(self, setup: Setup, physics: Physics, sir: bool | str) -> None:
        super().__init__(setup)
        self.data_shape = physics.data_shape
        self.gain = physics.gain
        self.engine = ModelOperators(setup, physics, sir)
        self._norm: float | None = None

    @original
    def forward(self, image: ArrayLike, *, progress: Progress | None = None) -> Array:
        """H image, in double precision.

        image: [x, y, z], or a series [frame, x, y, z].
        progress: called with the fraction done; it may raise to stop the work.
        """
        frames = Frames(image, 3)
        read = frames.reader(lambda frame: checks.shaped(frame, "the image", self.grid.shape, "xyz"))
        size = self.engine.frames_together(len(frames))
        results = run_series(read, len(frames), size, partial(self._project, size), progress)
        return frames.collect(results, self.data_shape, self.data_dtype)

    def _project(self, size: int, images: list[Array], progress: Progress | None) -> Iterator[Array]:
        operator = self.engine.for_frames(size)
        tick = ticker(progress, len(images) * self.data_shape[0])
        for rows in operator.project_each(images, tick):
            yield np.multiply(rows, self.gain, dtype=float, order="C").view(self.data_dtype)

    @original
    def adjoint(self, data: ArrayLike, *, progress: Progress | None = None) -> Array:
        """H† data, in the backend's precision.

        data: of the shape `data_shape`, as `data_from` makes them, or a series with its frames on a first axis.
        progress: called with the fraction done; it may raise to stop the work.
        """
        frames = Frames(data, 2)
        read = frames.reader(lambda frame: vectors.real_rows(self.check_data(frame)) * self.gain)
        size = self.engine.frames_together(len(frames))
        results = run_series(read, len(frames), size, partial(self._backproject, size), progress)
        return frames.collect(results, self.grid.shape, self.backend.dtype)

    def _backproject(self, size: int, frames: list[Array], progress: Progress | None) -> Iterator[Array]:
        operator = self.engine.for_frames(size)
        tick = ticker(progress, len(frames) * self.data_shape[0])
        images = operator.adjoint_each([operator.data.put(rows) for rows in frames], tick)
        return map(operator.images.finish, images)

    def check_data(self, data: ArrayLike) -> Array:
        """The data in this model's type, or an error that says what is wrong with them.

        data: of the shape `data_shape`.
        """
        spectral = self.data_dtype is np.complex128
        axes = ["detector", "frequency" if spectral else "sample"]
        array = checks.shaped(data, "the data (see data_from)", self.data_shape, axes, complex_ok=spectral)
        return np.asarray(array, self.data_dtype)

    def data_from(self, signals: ArrayLike) -> Array:
        """Recorded signals as this model's data. For the interpolation model those are a copy of the signals. For
        spherical voxels they are the Fourier transform, Δt Σ_k s_k exp(-2πi f t_k), at the model's frequencies.

        signals: [detector, sample] as recorded, or a series [frame, detector, sample].
        """
        convert = self.data_converter()
        frames = Frames(signals, 2)
        read = frames.reader(lambda frame: convert(check_signals(frame, self.acquisition), slice(None)))
        return frames.collect(map(read, range(len(frames))), self.data_shape, self.data_dtype)

    @abstractmethod
    def data_converter(self) -> Callable[[Array, Array | slice], Array]:
        """A function that does what `data_from` does, without its checks, given some signals and their rows."""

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
            with working_operator(self, norm.IMAGES, 1) as operator:
                self._norm = self.gain * norm.estimate_norm(operator)
        return self._norm

    def fingerprint(self) -> str:
        """A digest of everything that defines H. The device is no part of it."""
        # Checkpoints store this, so what goes into it, and in which order, must never change.
        scan = self.acquisition
        eir = scan.eir
        job = self.engine.job
        elements = self.engine.elements
        settings = (type(self).__name__, self.kernel, self.tolerance, self.grid, scan.sampling_rate, scan.samples)
        physics = (scan.t0, scan.sound_speed, scan.gruneisen, eir and (eir.sampling_rate, eir.zero_index))
        digest = hashlib.sha256(repr((settings, physics)).encode())
        for array in (job.positions, job.frames, elements.size, eir and eir.taps, getattr(self, "frequencies", None)):
            digest.update(b"-" if array is None else np.ascontiguousarray(array).tobytes())
        if elements.face:
            digest.update(repr(elements.face).encode())
        if self.engine.physics.half_time:
            digest.update(self.engine.physics.half_time.travels.tobytes())
        medium = scan.medium
        if medium and (self.engine.setup.speeds or medium.attenuation):
            speeds, map_grid = medium.speed_map or (np.zeros(0), None)
            tissue = (medium.body, medium.body_speed, medium.attenuation, medium.dispersion_at, map_grid)
            digest.update(repr(tissue).encode())
            digest.update(speeds.data)
        return digest.hexdigest()
