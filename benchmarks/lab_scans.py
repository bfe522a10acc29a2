"""Scans as labs have them: positions without symmetry, noise, series, rasters, and a solve to a fixed error."""

import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import oatbench as ob
from benchmarks import common
from benchmarks.common import DEVICES, scanners


@cache
def case(name: str) -> "scanners.Case":
    return scanners.CASES[name](common.COARSEN)


class LabScans(common.Benchmark):
    """UBP at the default tolerance. The series has 64 frames."""

    param_names = ["scan", "backend"]
    params = (["calibrated", "bowl", "series", "raster"], DEVICES)

    def setup(self, scan: str, backend: str) -> None:
        self.backend = common.backend_or_skip(backend)
        self.time_ubp(scan, backend)

    def time_ubp(self, scan: str, backend: str) -> None:
        ob.ubp(*case(scan)[:3], self.backend)


class Races(common.Benchmark):
    """Our fast kernels and the hand-written loops, both set up beforehand: the time, and the error of the image."""

    param_names = ["scan", "side"]
    params = (list(scanners.RACES), [*DEVICES, "loop"])
    repeat = (3, 20, 5.0)

    def setup(self, scan: str, side: str) -> None:
        self.race = race(scan, "opencl" if side == "loop" else side)
        self.side = "loop" if side == "loop" else "ours"

    def time_call(self, scan: str, side: str) -> None:
        self.race.sides[self.side]()

    @common.unit("relative L2")
    def track_error(self, scan: str, side: str) -> float:
        return float(self.race.errors()[self.side])


@cache
def race(name: str, backend: str) -> Any:
    try:
        from oatbench.studies import hand_loops, race
    except ImportError as error:
        raise NotImplementedError("this commit has no hand-written loops") from error
    if not hand_loops.library():
        raise NotImplementedError("the loops need AVX2, and a C compiler with OpenMP")
    return race.Race(name, common.COARSEN, common.backend_or_skip(backend))


class TurningArc(common.Benchmark):
    """UBP at a real size: an arc of 96 elements at 360 angles, onto 300³ voxels."""

    param_names = ["backend"]
    params = (DEVICES,)

    def setup(self, backend: str) -> None:
        self.backend = common.backend_or_skip(backend)
        self.case = scanners.arc(common.COARSEN)

    def time_ubp(self, backend: str) -> None:
        ob.ubp(*self.case[:3], self.backend)


class Tissue(common.Benchmark):
    """UBP on the bowl through each medium: a whole call, and a further frame once it is set up."""

    param_names = ["medium", "backend"]
    params = (list(scanners.media()), DEVICES)

    def setup(self, medium: str, backend: str) -> None:
        device = common.backend_or_skip(backend)
        self.case = scanners.bowl_in(scanners.media()[medium], common.COARSEN)
        self.backprojector = ob.Backprojector("ubp", self.case.acquisition, self.case.grid, device)
        self.time_frame(medium, backend)

    def time_frame(self, medium: str, backend: str) -> None:
        self.backprojector(self.case.signals)

    def time_whole(self, medium: str, backend: str) -> None:
        ob.ubp(*self.case[:3], self.backprojector.backend)

    peakmem_frame = time_frame


class Beamformers(common.Benchmark):
    """One slice from the ring."""

    param_names = ["variant", "backend"]
    VARIANTS: dict[str, tuple[str, dict[str, Any]]] = {
        "das": ("das", {}),
        "angle": ("das", {"acceptance_angle": 0.4}),
        "coherence": ("das", {"coherence": True}),
        "dmas": ("dmas", {}),
    }
    params = (list(VARIANTS), DEVICES)

    def setup(self, variant: str, backend: str) -> None:
        (method, options) = self.VARIANTS[variant]
        device = common.backend_or_skip(backend)
        self.backprojector = ob.Backprojector(method, *case("slice")[1:3], device, **options)
        self.time_frame(variant, backend)

    def time_frame(self, variant: str, backend: str) -> None:
        self.backprojector(case("slice").signals)


class Fourier(common.Benchmark):
    def setup(self) -> None:
        case("raster")

    def time_raster(self) -> None:
        ob.fourier(*case("raster")[:3])

    peakmem_raster = time_raster


class SeriesSolve(common.Benchmark):
    """Five iterations on all frames of the series."""

    param_names = ["backend"]
    params = (DEVICES,)

    def setup(self, backend: str) -> None:
        signals, scan, grid, _ = case("series")
        self.model = ob.InterpolationModel(scan, grid, common.backend_or_skip(backend))
        self.data = signals
        ob.pls(self.model, self.data, 1)

    def time_pls(self, backend: str) -> None:
        ob.pls(self.model, self.data, 5)


class SolveToError(common.Benchmark):
    """Non-negative PLS at 32×45 on voxels twice the paper's, until the RMSE is about that of 20 plain iterations."""

    param_names = ["subsets", "backend"]
    params = (["none", "auto"], DEVICES)
    RMSE = 0.006
    MOST = 30

    def setup(self, subsets: str, backend: str) -> None:
        self.solve = scanners.Solve("clean", max(2, common.COARSEN), common.backend_or_skip(backend))
        self.solve(1, "auto")

    @common.unit("s")
    def track_seconds(self, subsets: str, backend: str) -> float:
        target = 1 if common.TINY else self.RMSE
        result = self.solve(self.MOST, None if subsets == "none" else subsets, rmse=target)
        assert result["rmse"][-1] < target, "the solver never got there"
        return float(result["seconds"])


class LargeScan(common.Benchmark):
    """An arc of 96 elements at 720 angles, with 2,560 samples of int16, from its file onto 61³ voxels."""

    POSES = 6 if common.TINY else 720

    def setup(self) -> None:
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name) / "scan.bin"
        noise = np.random.default_rng(0).integers(-2000, 2000, (96, 2560), np.int16)
        with self.path.open("wb") as file:
            for _ in range(self.POSES):
                noise.tofile(file)

    def teardown(self) -> None:
        self.folder.cleanup()

    def time_from_file(self) -> None:
        ob.reconstruct(
            self.path,
            "ubp",
            raw_type="int16",
            raw_shape=(self.POSES, 96, 2560),
            geometry="arc:96,65mm,12deg,168deg",
            move=f"rotate:{self.POSES},{360 / self.POSES}deg,x",
            sampling_rate=40e6,
            sound_speed=1500,
            response="flat",
            lowpass=5e6,
            shape=(61, 61, 61),
            spacing=0.1e-3,
        )

    peakmem_from_file = time_from_file
