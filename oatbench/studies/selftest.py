"""Every operation of a device, on a small odd problem, against the float64 reference."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from oatbench.backend import Backend, Device
from oatbench.backend.registry import open_device
from oatbench.checks import Array
from oatbench.device.backend import DeviceBackend
from oatbench.errors import DeviceError, InputError
from oatbench.filters import bandpass
from oatbench.geometry import EIR, Acquisition, Body, Detectors, Grid, Medium
from oatbench.methods.backprojector import Backprojector
from oatbench.methods.interpolation_model import InterpolationModel
from oatbench.methods.model import Model
from oatbench.methods.setup import KERNELS
from oatbench.methods.voxel_model import SphericalVoxelModel
from oatbench.metrics import compare
from oatbench.parallel.devices import get_backend
from oatbench.simulation.phantom import Phantom
from oatbench.simulation.signals import simulate
from oatbench.solvers.pls import pls
from oatbench.vectors import dot

LIMITS = (1e-3, 1e-4)  # difference from the reference, adjoint mismatch
VOLUME = Grid((23, 21, 19), 0.14e-3, (0.3e-3, 0, 0))
SLICE = Grid((23, 1, 19), 0.14e-3)
TALL = Grid((50, 18, 141), 0.12e-3)  # more than one tile and more than one chunk of z, in every kernel
Outcome = tuple[list[Array], float | None]


@dataclass(frozen=True)
class Check:
    operation: str
    kernel: str
    difference: float | None = None
    mismatch: float | None = None
    error: str = ""

    @property
    def passed(self) -> bool:
        return self.difference is not None and self.difference < LIMITS[0] and (self.mismatch or 0) < LIMITS[1]

    def cells(self) -> list[str]:
        figures = ["" if value is None else f"{value:.1e}" for value in (self.difference, self.mismatch)]
        return [self.operation, self.kernel, *figures, "ok" if self.passed else f"FAILED {self.error}"]


def probe(model: Model) -> tuple[list[Array], float]:
    """Hx and H†y for fixed random x and y, and the mismatch |⟨Hx, y⟩ - ⟨x, H†y⟩| / |⟨Hx, y⟩|.

    y is Hx plus noise of the same norm, so that the inner product cannot be small by chance.
    """
    random = np.random.default_rng(0)
    image = random.standard_normal(model.grid.shape)
    projection = model.forward(image)
    noise = random.standard_normal(projection.view(float).shape).view(projection.dtype)
    data = projection + noise * np.linalg.norm(projection) / np.linalg.norm(noise)
    back = model.adjoint(data)
    return [projection, back], abs(dot(image, back) / dot(projection, data) - 1)


@cache
def _scan() -> Acquisition:
    detectors = Detectors.sphere(15e-3, 4, 3, size=(1e-3, 1.5e-3))
    return Acquisition(detectors, 20e6, 140, 6.5e-6, eir=EIR.gaussian(2e6, 4e6, 30e6))


def _backprojection(method: str, grid: Grid, kernel: str, backend: Backend) -> Outcome:
    points = replace(_scan(), detectors=Detectors.sphere(15e-3, 4, 7))
    signals = simulate(Phantom((0, 0, 0.2e-3), 0.5e-3, blur=0.4e-3), points)
    return [Backprojector(method, points, grid, backend, kernel)(signals)], None


def _spherical(grid: Grid, sir: bool, kernel: str, backend: Backend) -> Outcome:
    return probe(SphericalVoxelModel(_scan(), grid, np.arange(1, 21) * 0.25e6, backend, kernel, sir=sir))


def _interpolation(grid: Grid, kernel: str, backend: Backend) -> Outcome:
    return probe(InterpolationModel(_scan(), grid, backend, kernel))


def _solver(options: dict[str, Any], backend: Backend) -> Outcome:
    model = InterpolationModel(_scan(), VOLUME, backend)
    data = model.forward(Phantom((0, 0, 0.2e-3), 0.5e-3).image(VOLUME))
    return [pls(model, data, 3, relative=True, **options).image], None


def _near_field(backend: Backend) -> Outcome:
    """A plane on the grid's face, whose tables also run along another axis than z."""
    scan = Acquisition(Detectors.plane((3, 24), 0.1e-3, center=(0, 0, -2.2e-3)), 20e6, 90)
    grid = Grid((33, 40, 30), 0.14e-3)
    arrays, mismatch = probe(InterpolationModel(scan, grid, backend))
    signals = simulate(Phantom((0, 0, -1e-3), 0.3e-3, blur=0.4e-3), scan)
    return [*arrays, Backprojector("ubp", scan, grid, backend)(signals, envelope=True)], mismatch


def _series(backend: Backend) -> Outcome:
    random = np.random.default_rng(0)
    model = InterpolationModel(_scan(), SLICE, backend, tolerance=5e-4)
    signals = model.forward(random.standard_normal((11, *SLICE.shape)))
    return [signals, model.adjoint(signals), Backprojector("ubp", _scan(), SLICE, backend)(signals)], None


def _tissue(medium: Medium, backend: Backend) -> Outcome:
    """With attenuation, focused elements and an EIR for each."""
    scan = _scan()
    taps = np.random.default_rng(0).uniform(0.5, 1, (12, 3))
    detectors = scan.detectors.replace(size=(0, 1e-3), focus=14e-3)
    medium = replace(medium, attenuation=(1, 1.2))
    return probe(
        InterpolationModel(replace(scan, detectors=detectors, eir=EIR(taps, 20e6), medium=medium), VOLUME, backend)
    )


def _beams(backend: Backend) -> Outcome:
    scan = _scan()
    signals = simulate(Phantom((0, 0, 0.2e-3), 0.5e-3, blur=0.4e-3), scan, noise=0.02)
    return [Backprojector("dmas", scan, SLICE, backend, acceptance_angle=0.3, coherence=True)(signals)], None


def _large(shape: tuple[int, int, int], frames: int, medium: Medium | None, backend: Backend) -> Outcome:
    """A device plans so large a sum in its own way, so the two images differ by up to the sum of their tolerances."""
    positions = Detectors.sphere(15e-3, 8, 10).positions + np.random.default_rng(0).normal(0, 0.1e-3, (80, 3))
    scan = Acquisition(Detectors(positions), 20e6, 400, medium=medium)
    noise = bandpass(np.random.default_rng(0).standard_normal((frames * 80, 400)), 20e6, 0.1e6, 3e6)
    backprojector = Backprojector("ubp", scan, Grid(shape, 0.05e-3), backend, tolerance=LIMITS[0] / 2)
    return [backprojector(noise.reshape(frames, 80, 400))], None


def _uneven(backend: Backend) -> Outcome:
    return probe(SphericalVoxelModel(_scan(), VOLUME, [0.7e6, 1.1e6, np.pi * 1e6], backend))


@contextlib.contextmanager
def _short_of_room(backend: DeviceBackend, kernel: str) -> Iterator[None]:
    """Memory and time for so little that small problems take several batches and launches, as large ones do."""
    executor = backend.executor
    usual_budget = executor.budget
    usual_work = executor.runtime.launch_work
    if kernel == "fast":
        executor.budget = 2**20
    else:
        executor.budget = 2**11
        executor.runtime.launch_work = 5e5
    try:
        yield
    finally:
        executor.budget = usual_budget
        executor.runtime.launch_work = usual_work


def _in_batches(run: Callable[[str, Backend], Outcome], kernel: str, backend: Backend) -> Outcome:
    with _short_of_room(backend, kernel) if isinstance(backend, DeviceBackend) else contextlib.nullcontext():
        return run(kernel, backend)


def operations(media: bool = True, beams: bool = True) -> Iterator[tuple[str, str, Callable[[Backend], Outcome]]]:
    for kernel in KERNELS:
        for method in ("fbp", "ubp", "das"):
            yield method, kernel, partial(_backprojection, method, VOLUME, kernel)
        yield "interpolation pair", kernel, partial(_interpolation, VOLUME, kernel)
        yield "spherical-voxel pair", kernel, partial(_spherical, VOLUME, False, kernel)
        yield "spherical-voxel pair, SIR", kernel, partial(_spherical, VOLUME, True, kernel)
        yield "spherical-voxel pair, slice", kernel, partial(_spherical, SLICE, False, kernel)
        grid = TALL if kernel == "fast" else VOLUME
        for name, run in (
            ("ubp", partial(_backprojection, "ubp", grid)),
            ("interpolation pair", partial(_interpolation, grid)),
            ("spherical-voxel pair, SIR", partial(_spherical, grid, True)),
        ):
            yield f"{name}, in batches", kernel, partial(_in_batches, run, kernel)
    yield "near field and envelope", "fast", _near_field
    yield "uneven frequencies", "fast", _uneven
    yield "ubp, slice", "fast", partial(_backprojection, "ubp", SLICE, "fast")
    yield "series", "fast", _series
    yield "ubp, a large volume", "fast", partial(_large, (64, 64, 48), 1, None)
    yield "ubp, a large slice", "fast", partial(_large, (260, 250, 1), 1, None)
    yield "ubp, a large series", "fast", partial(_large, (70, 60, 1), 16, None)
    yield "ordered subsets", "fast", partial(_solver, {"subsets": 3})
    yield "conjugate gradients", "fast", partial(_solver, {"mu": 0.01})
    yield "total variation", "fast", partial(_solver, {"tv": 0.01, "nonnegative": True})
    if beams:
        yield "dmas, coherence, acceptance", "fast", _beams
    if media:
        speeds = 1540 + 60 * np.exp(-((np.indices((9, 9, 9)) - 4) ** 2).sum(axis=0) / 4)
        yield "a round body", "fast", partial(_tissue, Medium(Body.sphere((1e-3, 0, 0), 1.5e-3), 1600))
        body = Medium(Body.sphere((0.3e-3, 0, 0), 0.8e-3), 1600)
        yield "ubp, a large round body", "fast", partial(_large, (41, 40, 40), 1, body)
        yield "a flat body", "fast", partial(_tissue, Medium(Body.beyond(-0.5e-3, "above"), 1600))
        yield "a speed map", "fast", partial(_tissue, Medium(speed_map=(speeds, Grid(speeds.shape, 1e-3))))


def check_device(device: Device) -> list[Check]:
    results = []
    for name, kernel, run in operations(open_device(device).takes_paths, open_device(device).takes_beams):
        try:
            arrays, mismatch = run(open_device(device))
            expected = run(get_backend("numpy"))[0]
            difference = max(compare(a, b).relative_l2 for a, b in zip(arrays, expected, strict=True))
            results.append(Check(name, kernel, difference, mismatch))
        except (DeviceError, InputError) as error:  # NaN in a result arrives as an InputError
            results.append(Check(name, kernel, error=str(error).splitlines()[0]))
    return results
