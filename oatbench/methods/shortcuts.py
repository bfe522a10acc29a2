"""Each backprojection as a function, which sets a `Backprojector` up for one call."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.geometry import Acquisition, Grid
from oatbench.methods.backprojector import Backprojector
from oatbench.methods.direct import TOLERANCE
from oatbench.progress import Progress

ARGUMENTS = """

    signals: pressure, as [detector, sample], or a series as [frame, detector, sample].
    acquisition: how they were recorded. Its attenuation is undone here. Its EIR is not; see `deconvolve`.
    grid: where to reconstruct.
    backend: "auto", "cuda", "opencl", "numpy", or one from `get_backend`.
    kernel: "fast", or "paper" for the published algorithm.
    tolerance: the fast kernel's RMS error in each detector's contribution, relative to that contribution.
    devices: indices within the backend, to split the detectors over.
    envelope: give the magnitude of the analytic signal's backprojection, which has no negative values.
    progress: called with the fraction done; it may raise to stop the work.
"""
ANGLE = """\
    acceptance_angle: the widest angle from its normal at which a detector counts, in radians.
    apodisation: how its weight falls towards that angle: "hann", "hamming", or "box" for not at all.
"""
COHERENCE = """\
    coherence: multiply the image by the coherence factor, which is 1 where the detectors agree and near 0 elsewhere.
"""
RETURNS = """
    Returns the image [x, y, z], or [frame, x, y, z]. For frames that come one by one, a `Backprojector` saves setting
    up each time.
    """


def fbp(
    signals: ArrayLike,
    acquisition: Acquisition,
    grid: Grid,
    backend: str | Backend = "auto",
    kernel: str = "fast",
    *,
    tolerance: float = TOLERANCE,
    devices: Sequence[int] | None = None,
    envelope: bool = False,
    progress: Progress | None = None,
) -> Array:
    """Filtered backprojection (Finch, Patch and Rakesh) of pressure measured on a sphere."""
    backprojector = Backprojector("fbp", acquisition, grid, backend, kernel, tolerance=tolerance, devices=devices)
    return backprojector(signals, envelope=envelope, progress=progress)


def ubp(
    signals: ArrayLike,
    acquisition: Acquisition,
    grid: Grid,
    backend: str | Backend = "auto",
    kernel: str = "fast",
    *,
    tolerance: float = TOLERANCE,
    devices: Sequence[int] | None = None,
    envelope: bool = False,
    progress: Progress | None = None,
    acceptance_angle: float | None = None,
    apodisation: str = "hann",
) -> Array:
    """Universal backprojection (Xu and Wang) for any geometry, divided by the solid angle covered at each voxel."""
    beam: dict[str, Any] = {"acceptance_angle": acceptance_angle, "apodisation": apodisation}
    backprojector = Backprojector(
        "ubp", acquisition, grid, backend, kernel, tolerance=tolerance, devices=devices, **beam
    )
    return backprojector(signals, envelope=envelope, progress=progress)


def das(
    signals: ArrayLike,
    acquisition: Acquisition,
    grid: Grid,
    backend: str | Backend = "auto",
    kernel: str = "fast",
    *,
    tolerance: float = TOLERANCE,
    devices: Sequence[int] | None = None,
    envelope: bool = False,
    progress: Progress | None = None,
    acceptance_angle: float | None = None,
    apodisation: str = "hann",
    coherence: bool = False,
) -> Array:
    """Delay-and-sum: the plain sum of the signals at each voxel's delays, in the signals' own unit."""
    beam: dict[str, Any] = {"acceptance_angle": acceptance_angle, "apodisation": apodisation, "coherence": coherence}
    backprojector = Backprojector(
        "das", acquisition, grid, backend, kernel, tolerance=tolerance, devices=devices, **beam
    )
    return backprojector(signals, envelope=envelope, progress=progress)


def dmas(
    signals: ArrayLike,
    acquisition: Acquisition,
    grid: Grid,
    backend: str | Backend = "auto",
    kernel: str = "fast",
    *,
    tolerance: float = TOLERANCE,
    devices: Sequence[int] | None = None,
    envelope: bool = False,
    progress: Progress | None = None,
    acceptance_angle: float | None = None,
    apodisation: str = "hann",
    coherence: bool = False,
) -> Array:
    """Signed delay-multiply-and-sum (Kirchner et al.): the delayed signals' geometric means, summed over all pairs."""
    beam: dict[str, Any] = {"acceptance_angle": acceptance_angle, "apodisation": apodisation, "coherence": coherence}
    backprojector = Backprojector(
        "dmas", acquisition, grid, backend, kernel, tolerance=tolerance, devices=devices, **beam
    )
    return backprojector(signals, envelope=envelope, progress=progress)


for _function, _more in ((fbp, ""), (ubp, ANGLE), (das, ANGLE + COHERENCE), (dmas, ANGLE + COHERENCE)):
    _function.__doc__ = f"{_function.__doc__}{ARGUMENTS}{_more}{RETURNS}"
