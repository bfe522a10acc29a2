"""`oatbench.Backprojector`."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.fast.formulas import FORMULAS
from oatbench.geometry import Acquisition, Grid
from oatbench.methods.backprojection import Aperture, Backprojection
from oatbench.methods.direct import TOLERANCE
from oatbench.methods.setup import Method, Setup, set_up
from oatbench.methods.virtual_detectors import VirtualDetectors
from oatbench.progress import Progress


def backprojection_for(method: str, setup: Setup, aperture: Aperture) -> Backprojection:
    kind = VirtualDetectors if setup.acquisition.detectors.spherical else Backprojection
    return kind(method, setup, aperture)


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
    half_time: leave out what arrives later than sound from the object's middle. That is the middle of a round body, or
        else of the grid; a point (x, y, z) in metres names another.
    """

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
        half_time: bool | ArrayLike = False,
    ) -> None:
        self.method = checks.choice(method, "method", list(FORMULAS))
        setup = set_up(acquisition, grid, backend, kernel, tolerance, devices)
        super().__init__(setup)
        self.engine = backprojection_for(method, setup, Aperture(acceptance_angle, apodisation, coherence, half_time))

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
        return self.engine.reconstruct(signals, envelope, progress, out)
