"""gapat's universal backprojection on the CPU, on the same signals and grid as ours."""

import contextlib
import importlib.util
import io
import os

import numpy as np

from oatbench.checks import Array
from oatbench.filters import bandpass
from oatbench.geometry import Acquisition, Detectors, Grid
from oatbench.simulation.phantom import Phantom
from oatbench.simulation.signals import simulate


def available() -> bool:
    return importlib.util.find_spec("gapat") is not None


def gapat_ubp(signals: Array, scan: Acquisition, grid: Grid) -> Array:
    """One whole call, on all cores, scaled to our amplitudes. gapat starts and compiles anew in each.

    It takes the sample before each delay without interpolating, and knows no area weights.
    """
    os.environ.setdefault("ENABLE_TAICHI_HEADER_PRINT", "false")
    os.environ.setdefault("TI_SKIP_VERSION_CHECK", "ON")  # it would ask a server
    os.environ.setdefault("TI_LOG_LEVEL", "error")
    with contextlib.redirect_stdout(io.StringIO()):
        from gapat.algorithms import recon

        arrays = [
            np.ascontiguousarray(a, np.float32)
            for a in (signals, scan.detectors.positions, scan.detectors.frames(grid)[:, 2])
        ]
        ranges = [
            [float(start), float(start + n * grid.spacing)] for start, n in zip(grid.origin, grid.shape, strict=True)
        ]
        delay = round(scan.t0 * scan.sampling_rate)
        image: Array = recon(*arrays, *ranges, grid.spacing, scan.sound_speed, scan.sampling_rate, delay, "ubp", "cpu")
    return image * (2 / scan.gruneisen)


def slice_problem(filtered: bool = True) -> tuple[Array, Acquisition, Grid]:
    """A 333×333 slice from a ring of 256, like a small-animal scanner's, with 1 % noise.

    `filtered` band-passes it to 0.05–7 MHz, as is usual. Otherwise the noise reaches 20 MHz, the worst case for us.
    """
    scan = Acquisition(Detectors.ring(40.5e-3, 256), 40e6, 2030, sound_speed=1500)
    phantom = Phantom([(3e-3, 1e-3, 0), (-5e-3, 4e-3, 0), (0, -6e-3, 0)], [2e-3, 0.5e-3, 0.2e-3], blur=0.2e-3)
    signals = simulate(phantom, scan, noise=0.01)
    return bandpass(signals, 40e6, 0.05e6, 7e6) if filtered else signals, scan, Grid((333, 333, 1), 0.075e-3)
