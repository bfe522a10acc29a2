"""Other open programs, called on the same signals and grid as ours. All run on the CPU, and none needs a network."""

import contextlib
import importlib.util
import io
import logging
import os
import sys
from importlib import metadata

import numpy as np
from scipy.interpolate import make_interp_spline

from oatbench.checks import Array
from oatbench.geometry import Acquisition, Grid


def version(package: str) -> str | None:
    """None if it is not installed."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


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
            [float(start), float(start + n * grid.finest)] for start, n in zip(grid.origin, grid.shape, strict=True)
        ]
        delay = round(scan.t0 * scan.sampling_rate)
        image: Array = recon(*arrays, *ranges, grid.finest, scan.sound_speed, scan.sampling_rate, delay, "ubp", "cpu")
    return image * (2 / scan.gruneisen)


def patato_das(signals: Array, scan: Acquisition, grid: Grid) -> Array:
    """PATATO's reference backprojection of a frame or a series, on a grid about the origin and from t0 = 0."""
    os.environ.setdefault("JAX_PLATFORMS", "cpu")
    from patato.recon.backprojection_reference import ReferenceBackprojection

    widths = tuple((n - 1) * grid.finest for n in grid.shape)
    image = ReferenceBackprojection(grid.shape, widths).reconstruct(
        signals.astype(np.float32, copy=False),
        scan.sampling_rate,
        scan.detectors.positions,
        grid.shape,
        widths,
        scan.sound_speed,
    )
    return np.asarray(image).swapaxes(-1, -3)


def kwave_plane(signals: Array, scan: Acquisition, grid: Grid) -> Array:
    """k-Wave's planar FFT, for a raster in the plane z = 0 with a position over each column of the grid."""
    spec = None if "kwave" in sys.modules else importlib.util.find_spec("kwave")
    if spec:
        # Its `__init__` downloads the simulators' binaries, which this function does not use, so that is not run.
        sys.modules["kwave"] = package = importlib.util.module_from_spec(spec)
        vars(package)["__version__"] = version("k-wave-python")
        logging.getLogger().addHandler(logging.NullHandler())  # or its first message would double all of ours
    from kwave.kspacePlaneRecon import kspacePlaneRecon

    raster = signals.T.reshape(-1, *grid.shape[:2])
    depths = scan.times * scan.sound_speed
    layers = kspacePlaneRecon(raster, grid.finest, grid.finest, 1 / scan.sampling_rate, scan.sound_speed)
    return np.moveaxis(make_interp_spline(depths, layers)(grid.axes[2]), 0, -1) / scan.gruneisen
