"""What the two imaging models share: checks, the operator interface and the set-up of their fast kernels."""

import hashlib
import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks, vectors
from oatbench.backend import Plan, Tick
from oatbench.backend.jobs import Job
from oatbench.checks import Array
from oatbench.fast import sir
from oatbench.fast.accuracy import CHANNEL_SHARE, Band, droop
from oatbench.fast.projector import Projector, check_trace
from oatbench.methods.setup import Method, Progress, ticker

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

TOLERANCE = 1e-2


class Model(Method, ABC):
    """A linear map H from an image [x, y, z] to data, with its exact adjoint under Re⟨·,·⟩."""

    data_shape: tuple[int, int]
    data_dtype: type[np.inexact[Any]]
    # The rough norm of one voxel's data, by which solvers keep float32 near 1. Checkpoints are scaled by it.
    gain: float
    _job: Job
    _projector: Projector  # of the fast kernel
    _size: Array | None  # of the elements, in voxels, if their response is modelled
    _norm: float | None = None

    def forward(self, image: ArrayLike, *, progress: Progress | None = None) -> Array:
        """H image, in double precision."""
        array = checks.shaped(image, "the image", self.grid.shape, "xyz")
        return self._forward(np.asarray(array, self.backend.dtype), ticker(progress, self.data_shape[0]))

    def adjoint(self, data: ArrayLike, *, progress: Progress | None = None) -> Array:
        """H† data, in the backend's precision."""
        return self._adjoint(self.check_data(data), ticker(progress, self.data_shape[0]))

    def check_data(self, data: ArrayLike) -> Array:
        """`data` as this model's type, if it has this model's shape."""
        spectral = self.data_dtype is np.complex128
        name, axes = "the data (see data_from)", ["detector", "frequency" if spectral else "sample"]
        return np.asarray(checks.shaped(data, name, self.data_shape, axes, complex_ok=spectral), self.data_dtype)

    @abstractmethod
    def data_from(self, signals: ArrayLike) -> Array:
        """Recorded signals [detector, sample] as this model's data."""

    @abstractmethod
    def _forward(self, image: Array, tick: Tick) -> Array: ...

    @abstractmethod
    def _adjoint(self, data: Array, tick: Tick) -> Array: ...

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
            vector = np.random.default_rng(0).standard_normal(self.grid.shape, np.float32).astype(self.backend.dtype)
            previous, diagonal, beside = vector, [], [0.0]
            vector /= math.sqrt(vectors.dot(vector, vector))
            for _ in range(8):
                following = self.adjoint(self.forward(vector) / self.gain**2)
                diagonal.append(vectors.dot(following, vector))
                vectors.add_scaled(following, -diagonal[-1], vector)
                vectors.add_scaled(following, -beside[-1], previous)
                beside.append(math.sqrt(vectors.dot(following, following)))
                if beside[-1] <= 1e-6 * diagonal[0]:
                    break
                previous, vector = vector, np.divide(following, beside[-1], out=following)
            tridiagonal = np.diag(diagonal) + np.diag(beside[1:-1], -1)
            self._norm = self.gain * math.sqrt(np.linalg.eigvalsh(tridiagonal)[-1])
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
        return digest.hexdigest()

    def _element_size(self, modelled: bool) -> Array | None:
        size = self.acquisition.detectors.size
        return np.array(size) / self.grid.spacing if modelled and size else None

    def _plan(self, cycles: Array, band: Band, start: float, step: float, samples: int) -> tuple[Projector, Array]:
        """The projector, and mix[frequency, channel], which takes its traces' spectra to Σ image·SIR·exp(-2πiνd)."""
        apertures, mix = np.zeros((1, 2)), np.ones((len(cycles), 1))
        if self._size is not None:
            apertures, mix = sir.choose_channels(self._job, self._size, cycles, band, CHANNEL_SHARE * self.tolerance)
        job, weighting = self._job, "none" if self._size is None else "sir"
        plan = Plan(job.shape, job.positions, job.frames, start, step, check_trace(samples), weighting, apertures)
        return Projector(self.backend, plan, band, self.tolerance, self._size), mix / droop(cycles, step)[:, None]
