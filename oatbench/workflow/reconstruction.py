"""`oatbench.reconstruct`: all that the command of that name does."""

import contextlib
import dataclasses
import inspect
import os
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from oatbench.atomic import PathLike
from oatbench.backend import Backend
from oatbench.errors import InputError
from oatbench.files.opening import open_scan
from oatbench.files.scan import Scan
from oatbench.methods.setup import Progress
from oatbench.parallel.devices import get_backend
from oatbench.workflow.pipeline import Pipeline, Reconstruction
from oatbench.workflow.settings import FilterSettings, GridSettings, MethodSettings, SolverSettings

UNRECORDED = ("reading", "output", "progress", "devices", "shares", "shape", "spacing", "center")


def reconstruct(
    scan: PathLike | Scan,
    method: str | None = None,
    *,
    output: PathLike | Sequence[PathLike] | None = None,
    shape: Sequence[int] | None = None,
    spacing: float | None = None,
    center: ArrayLike | None = None,
    field: str = "auto",
    frame: int | str | None = None,
    wavelength: int | str | None = None,
    window: Sequence[float] | str = "auto",
    bandpass: Sequence[float] | None = None,
    lowpass: float | str = "auto",
    cutoff: float | None = None,
    hilbert: bool = False,
    envelope: bool = False,
    acceptance_angle: float | None = None,
    apodisation: str = "hann",
    coherence: bool = False,
    kernel: str = "fast",
    tolerance: float | None = None,
    iterations: int = 20,
    subsets: int | str | None = None,
    mu: float = 0.0,
    tv: float = 0.0,
    relative: bool = False,
    nonnegative: bool = False,
    stop: float = 0.0,
    start: PathLike | ArrayLike | None = None,
    max_frequency: float | None = None,
    element_model: str = "auto",
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 30.0,
    backend: str | Backend = "auto",
    devices: Sequence[int] | None = None,
    shares: Sequence[float] | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Reconstruction:
    """Reconstruct a scan, with defaults that suit it. The choices that it makes go to the logger "oatbench".

    scan: a file, or a `Scan` from `open_scan`.
    method: "fbp", "ubp", "das", "dmas", "fourier", "pls-int" or "pls-sph"; by default "fbp" on a closed sphere, and
        otherwise "ubp".
    output: a file to write, or several: .h5, .nii, .nii.gz, .npy or .png.
    shape: the grid's nodes along x, y and z. What is not given of the grid is derived from the scan.
    spacing: between nodes, in metres.
    center: of the grid, in metres.
    field: "geometry" derives the grid from the positions alone, without looking at the signals.
    frame: an index from 0, or "all".
    wavelength: an index from 0, one named as in "800nm", or "all".
    window: the first and last time after the pulse to keep, in seconds; "auto" keeps the grid's delays, "all" all.
    bandpass: the two ends of a zero-phase band-pass, in Hz. The first may be 0.
    lowpass: in Hz, or "off". "auto" matches a derived spacing, for the backprojections.
    cutoff: the highest frequency in the EIR's deconvolution, in Hz; by default it follows the EIR.
    hilbert: backproject the signals' Hilbert transform.
    envelope: give the magnitude of the analytic signal's image.
    acceptance_angle: for "ubp", "das" and "dmas", the widest angle from its normal at which a detector counts, in
        radians.
    apodisation: how its weight falls towards that angle: "hann", "hamming", or "box" for not at all.
    coherence: multiply the image of "das" or "dmas" by the coherence factor.
    kernel: "fast", or "paper" for the published algorithm.
    tolerance: the fast kernel's relative error; by default 1e-3, and 1e-2 for least squares.
    iterations: how many iterations least squares may take.
    subsets: a number or "auto": update the image after each subset of the detectors, which needs far fewer iterations.
    mu: the weight of its penalty on differences between neighbouring voxels.
    tv: the weight of its penalty on total variation.
    relative: take `mu` and `tv` free of the data's scale, so that 0.01 is a good first try.
    nonnegative: allow it no negative values.
    stop: stop once its gradient has fallen to this share of the first.
    start: its first image, as an array or a file.
    max_frequency: the highest frequency that "pls-sph" models, in Hz; by default the highest that the voxels hold.
    element_model: how least squares models flat elements: "far" by the far-field formula, "near" by points on each
        face, or "auto" by whichever suits their distance.
    checkpoint: a file to save its state in and to resume from; by default one beside `output`, removed at the end.
    checkpoint_every: the seconds between saves.
    backend: "auto", "cuda", "opencl", "numpy", or one from `get_backend` or `mpi_backend`.
    devices: indices within the backend, to split the detectors over.
    shares: those devices' shares of the detectors; equal by default.
    progress: called with the fraction done; it may raise to stop the work.
    reading: for a file, the keywords of `open_scan`, such as `positions`, `sampling_rate`, `body` and `attenuation`.

    >>> result = reconstruct("scan.h5", sound_speed=1490, output="image.png")  # doctest: +SKIP
    >>> result.image.shape == result.grid.shape  # doctest: +SKIP
    True
    """
    given = dict(locals())
    if isinstance(window, str) and window not in ("auto", "all"):
        raise InputError(f"the window is two times in seconds, 'auto' or 'all', not {window!r}")
    if unknown := set(reading) - set(inspect.signature(open_scan).parameters):
        raise TypeError(f"reconstruct() got an unexpected keyword argument {min(unknown)!r}")
    reading |= {} if isinstance(window, str) else {"window": window}
    if isinstance(scan, Scan) and reading:
        raise InputError(f"the scan is already open; give {', '.join(reading)} to open_scan instead")
    outputs = [output] if isinstance(output, str | os.PathLike) else list(output or [])
    with contextlib.nullcontext(scan) if isinstance(scan, Scan) else open_scan(scan, **reading) as opened:
        values = given | {"trim": isinstance(window, str) and window == "auto"}
        kinds: list[Any] = [MethodSettings, GridSettings, FilterSettings, SolverSettings]
        groups = [kind(**{f.name: values[f.name] for f in dataclasses.fields(kind)}) for kind in kinds]
        recorded = {name: value for name, value in (given | reading).items() if name not in UNRECORDED}
        recorded |= {"scan": str(opened._stored), "window": reading.get("window")}
        return Pipeline(opened, outputs, *groups).run(get_backend(backend, devices, shares), progress, recorded)
