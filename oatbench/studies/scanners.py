"""Scans as labs have them, for timing: positions without symmetry, noise, many frames, many positions.

This module uses only the public interface, since the asv suite runs it on other commits too.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oatbench import (
    Acquisition,
    Body,
    Detectors,
    Grid,
    InterpolationModel,
    Medium,
    Phantom,
    bandpass,
    compare,
    pls,
    preset,
    simulate,
)
from oatbench.backend import Backend

Array = NDArray[Any]

FRAMES = 64
BAND = (0.05e6, 7e6)


class Case(NamedTuple):
    signals: Array  # [detector, sample], or [frame, detector, sample]
    acquisition: Acquisition
    grid: Grid
    phantom: Phantom

    @property
    def frames(self) -> int:
        return len(self.signals) if self.signals.ndim == 3 else 1

    @property
    def updates(self) -> int:
        """Of one frame."""
        return len(self.acquisition.detectors) * self.grid.size


def _coarser(shape: tuple[int, int, int], spacing: float, coarsen: int, depth: float = 0) -> Grid:
    return Grid([-(-n // coarsen) for n in shape], spacing * coarsen, (0, 0, depth))


def ideal(coarsen: int = 1) -> Case:
    """The paper's 32×45, without noise."""
    paper = preset("32x45", coarsen)
    return Case(paper.signals(), paper.acquisition, paper.grid, paper.phantom)


def calibrated(coarsen: int = 1) -> Case:
    """The same with 20 µm of scatter in the positions, and noise of 2 % of the peak."""
    paper = preset("32x45", coarsen)
    positions = paper.acquisition.detectors.positions
    moved = Detectors(positions + np.random.default_rng(0).normal(0, 20e-6, positions.shape))
    scan = replace(paper.acquisition, detectors=moved)
    return Case(simulate(paper.phantom, scan, noise=0.02), scan, paper.grid, paper.phantom)


def _band_passed(phantom: Phantom, scan: Acquisition, seed: int = 0) -> Array:
    return bandpass(simulate(phantom, scan, noise=0.02, seed=seed), scan.sampling_rate, *BAND)


def _five_spheres(coarsen: int) -> Phantom:
    centers = np.array([(3, 1, -2), (-5, 4, 1), (0, -6, 4), (-2, -2, -6), (5, 5, 5)]) * 1e-3
    return Phantom(centers, [2e-3, 0.5e-3, 0.2e-3, 1e-3, 0.7e-3], blur=0.2e-3 * coarsen)


def bowl(coarsen: int = 1) -> Case:
    """512 elements in a golden spiral on a hemisphere of 40 mm, and 200³ voxels of 0.1 mm."""
    height = (np.arange(512) + 0.5) / 512
    turn = np.arange(512) * np.pi * (3 - np.sqrt(5))
    across = np.sqrt(1 - height**2)
    positions = 40e-3 * np.column_stack([across * np.cos(turn), across * np.sin(turn), -height])
    scan = Acquisition(Detectors(positions), 40e6, 2030, sound_speed=1500)
    phantom = _five_spheres(coarsen)
    return Case(_band_passed(phantom, scan), scan, _coarser((200, 200, 200), 0.1e-3, coarsen), phantom)


def series(coarsen: int = 1, frames: int = FRAMES) -> Case:
    """64 frames from a ring of 256 at 40.5 mm, each with noise of its own, and 333×333 pixels of 0.075 mm."""
    scan = Acquisition(Detectors.ring(40.5e-3, 256), 40e6, 2030, sound_speed=1500)
    phantom = Phantom([(3e-3, 1e-3, 0), (-5e-3, 4e-3, 0), (0, -6e-3, 0)], [2e-3, 0.5e-3, 0.2e-3], blur=0.2e-3)
    signals = np.array([_band_passed(phantom, scan, seed) for seed in range(max(1, frames // coarsen))], np.float32)
    return Case(signals, scan, _coarser((333, 333, 1), 0.075e-3, coarsen), phantom)


def one_slice(coarsen: int = 1) -> Case:
    """The first frame of that series."""
    case = series(coarsen, 1)
    return case._replace(signals=case.signals[0])


def line(coarsen: int = 1) -> Case:
    """A linear probe of 128 elements at a pitch of 0.3 mm, and 256×512 pixels of 0.075 mm."""
    scan = Acquisition(Detectors.plane((128, 1), 0.3e-3), 40e6, 2030, sound_speed=1500)
    phantom = Phantom([(3e-3, 0, 10e-3), (-5e-3, 0, 20e-3), (0, 0, 33e-3)], [2e-3, 0.5e-3, 0.2e-3], blur=0.2e-3)
    return Case(_band_passed(phantom, scan), scan, _coarser((256, 1, 512), 0.075e-3, coarsen, depth=22e-3), phantom)


def arc(coarsen: int = 1) -> Case:
    """An arc of 96 elements that turns through 360 angles about z, and 300³ voxels of 0.1 mm."""
    polar, azimuth = np.meshgrid(np.radians(np.linspace(14, 166, 96)), np.radians(np.arange(0, 360, coarsen)))
    directions = np.stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)], axis=-1)
    scan = Acquisition(Detectors(65e-3 * directions.reshape(-1, 3)), 40e6, 1536, t0=25e-6, sound_speed=1500)
    phantom = _five_spheres(coarsen)
    signals = _band_passed(phantom, scan).astype(np.float32)
    return Case(signals, scan, _coarser((300, 300, 300), 0.1e-3, coarsen), phantom)


def raster(coarsen: int = 1, side: int = 160) -> Case:
    """A square raster with a pitch of 50 µm, and 128 layers of voxels as wide, from 0.5 mm deep."""
    grid = _coarser((side, side, 128), 50e-6, coarsen, depth=3.675e-3)
    detectors = Detectors.plane(grid.shape[:2], grid.finest)
    scan = Acquisition(detectors, 60e6 / coarsen, 512 // coarsen, sound_speed=1500)
    centers = np.array([(0, 0, 1.5), (1.2, -0.8, 2.5), (-1.5, 1, 2), (0.5, 1.5, 4), (-1, -1, 5.5)]) * 1e-3
    phantom = Phantom(centers, [0.15e-3, 0.3e-3, 0.1e-3, 0.25e-3, 0.4e-3], blur=3 * grid.finest)
    return Case(simulate(phantom, scan, noise=0.01).astype(np.float32), scan, grid, phantom)


def media() -> dict[str, Medium | None]:
    """For the bowl. Each body fills most of its grid."""
    grid = Grid((81, 81, 81), 0.3e-3)
    radius = np.sqrt(sum(axis**2 for axis in np.ix_(*grid.axes)))
    return {
        "uniform": None,
        "sphere": Medium(Body.sphere((0, 0, 0), 11e-3), 1580),
        "cylinder": Medium(Body.cylinder((0, 0), 11e-3), 1580),
        "plane": Medium(Body.beyond(-8e-3, "above"), 1580),
        "smooth map": Medium(speed_map=(1500 + 80 * np.exp(-((radius / 5e-3) ** 2)), grid)),
        "sharp map": Medium(speed_map=(1500 + 80 * (radius < 11e-3), grid)),
        "attenuation": Medium(attenuation=(0.5, 1.2)),
    }


def bowl_in(medium: Medium | None, coarsen: int = 1) -> Case:
    """With the signals that come through that medium."""
    case = bowl(coarsen)
    scan = replace(case.acquisition, medium=medium)
    return case._replace(signals=_band_passed(case.phantom, scan), acquisition=scan)


def _calibrated_from_the_pulse(coarsen: int) -> Case:
    """Half as deep, with a record that starts at the pulse, and band-passed to 5.5 MHz."""
    case = calibrated(coarsen)
    scan = replace(case.acquisition, t0=0, samples=2030)
    signals = bandpass(simulate(case.phantom, scan, noise=0.02), scan.sampling_rate, BAND[0], 5.5e6)
    return Case(signals, scan, _coarser((210, 210, 220), 0.14e-3, coarsen), case.phantom)


RACES: dict[str, Callable[[int], Case]] = {
    "bowl": bowl,
    "calibrated": _calibrated_from_the_pulse,
    "body": lambda coarsen: bowl_in(Medium(Body.sphere((1e-3, 0, 0), 9e-3), 1560), coarsen),
    "slice": one_slice,
    "line": line,
    "series": lambda coarsen: series(coarsen, FRAMES * coarsen),
}


def race(name: str, coarsen: int = 1) -> Case:
    """A scan for the hand-written loops. They cannot take wider voxels, so `coarsen` shrinks the grid instead."""
    case = RACES[name](coarsen)
    grid = Grid(case.grid.shape, case.grid.finest / coarsen, case.grid.center)
    return case._replace(signals=case.signals.astype(np.float32), grid=grid)


CASES: dict[str, Callable[[int], Case]] = {case.__name__: case for case in (ideal, calibrated, bowl, series, raster)}
CASES["slice"] = one_slice
# The scan, the noise that replaces its own, and the options.
SOLVES: dict[str, tuple[Callable[[int], Case], float | None, dict[str, Any]]] = {
    "clean": (ideal, None, {"nonnegative": True}),
    "noisy": (ideal, 0.05, {"nonnegative": True, "tv": 0.02}),
    "bowl": (bowl, None, {"nonnegative": True, "tv": 0.02}),
}


class Solve:
    """One of `SOLVES`. Each call has a fresh model, so its time includes planning and setting up the subsets."""

    def __init__(self, name: str, coarsen: int, backend: Backend) -> None:
        make, noise, options = SOLVES[name]
        self.case = make(coarsen)
        self.backend = backend
        self.options = options
        case = self.case
        self.signals = case.signals if noise is None else simulate(case.phantom, case.acquisition, noise=noise)
        self.truth = case.phantom.image(case.grid)

    def model(self) -> InterpolationModel:
        return InterpolationModel(self.case.acquisition, self.case.grid, self.backend)

    def __call__(self, iterations: int, subsets: str | None, objective: float = 0, rmse: float = 0) -> dict[str, Any]:
        """It stops once it is under `objective` or `rmse`. The time to measure the errors is taken off."""
        errors: list[float] = []
        times: list[float] = []
        began = time.perf_counter()

        def watch(record: Any, image: Array) -> bool:
            nonlocal began
            paused = time.perf_counter()
            times.append(paused - began)
            errors.append(compare(image, self.truth).rmse)
            began += time.perf_counter() - paused
            return errors[-1] < rmse or (record.objective < objective and not math.isnan(record.gradient))

        result = pls(
            self.model(), self.signals, iterations, relative=True, subsets=subsets, callback=watch, **self.options
        )
        return {
            "seconds": time.perf_counter() - began,
            "rmse": errors,
            "times": times,
            "objective": result.history[-1].objective,
        }
