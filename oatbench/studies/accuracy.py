"""The cases that measure image quality."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from oatbench import filters
from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.files.images import load_image
from oatbench.geometry import Acquisition, Detectors, Grid
from oatbench.methods.interpolation_model import InterpolationModel
from oatbench.methods.setup import KERNELS
from oatbench.methods.shortcuts import das, fbp
from oatbench.methods.voxel_model import SphericalVoxelModel
from oatbench.metrics import compare
from oatbench.scans.opening import open_scan
from oatbench.simulation.phantom import Phantom
from oatbench.simulation.presets import MOUSE, preset
from oatbench.simulation.signals import simulate
from oatbench.solvers.pls import pls
from oatbench.studies.scales import Scale
from oatbench.studies.store import Outcome
from oatbench.studies.workloads import HIGHEST_FREQUENCY, make_model

VESSEL_MU = 1e-3  # relative to ‖H‖²


def middle_slice(grid: Grid) -> tuple[Grid, int]:
    """The plane of nodes nearest to y = 0, and its index."""
    index = int(np.abs(grid.axes[1]).argmin())
    return Grid(
        (grid.shape[0], 1, grid.shape[2]), grid.finest, (grid.center[0], grid.axes[1][index], grid.center[2])
    ), index


def filtered_backprojection(name: str, scale: Scale, backend: Backend) -> Outcome:
    """The paper's kernel in float64 and on the device, on the middle slice; the fast kernel on the volume."""
    data = preset(name, scale.coarsen)
    signals = data.signals()
    truth = data.phantom.image(data.grid)
    plane, y = middle_slice(data.grid)
    fast = fbp(signals, data.acquisition, data.grid, backend)
    planes = {
        "float64": fbp(signals, data.acquisition, plane, "numpy", "paper")[:, 0],
        "device": fbp(signals, data.acquisition, plane, backend, "paper")[:, 0],
    }
    values = {
        "rmse": compare(fast, truth).rmse,
        "slice_rmse": {key: compare(image, truth[:, y]).rmse for key, image in {**planes, "fast": fast[:, y]}.items()},
        "precision_gap": compare(planes["device"], planes["float64"]).relative_l2,
    }
    return Outcome({"set": name, "coarsen": scale.coarsen, "device_type": np.dtype(backend.dtype).name}, values, planes)


def least_squares(model_name: str, name: str, scale: Scale, backend: Backend, checkpoint: Path) -> Outcome:
    data = preset(name, scale.coarsen)
    model = make_model(model_name, data.acquisition, data.grid, backend)
    truth = data.phantom.image(data.grid)
    result = pls(model, model.data_from(data.signals()), scale.iterations, checkpoint=checkpoint)
    values = {"rmse": compare(result.image, truth).rmse, "residuals": [step.residual for step in result.history]}
    parameters = {"set": name, "coarsen": scale.coarsen, "iterations": scale.iterations, "mu": 0, "kernel": "fast"}
    return Outcome(parameters, values, {"slice": result.image[:, middle_slice(data.grid)[1]]})


def kernel_agreement(backend: Backend) -> Outcome:
    """PLS with the paper's kernels and with the fast ones, at a size that the former can manage."""
    scan = Acquisition(Detectors.sphere(20e-3, 10, 13), 20e6, 100, 10.5e-6)
    grid = Grid((18, 18, 18), 0.14e-3)
    phantom = Phantom((0.05e-3, 0, -0.05e-3), 0.3e-3)
    signals = simulate(phantom, scan)
    truth = phantom.image(grid)
    values = {}
    for name in ("int", "sph"):
        images = {}
        for kernel in KERNELS:
            model: Any = InterpolationModel(scan, grid, backend, kernel)
            if name == "sph":
                model = SphericalVoxelModel(scan, grid, np.arange(1, 26) * 0.2e6, backend, kernel)
            images[kernel] = pls(model, model.data_from(signals), 10).image
        errors = {kernel: compare(image, truth).relative_l2 for kernel, image in images.items()}
        values[name] = {"difference": compare(images["fast"], images["paper"]).relative_l2, **errors}
    return Outcome({"grid": str(grid), "detectors": len(scan.detectors), "iterations": 10}, values)


def vessel_scan(name: str, scale: Scale) -> tuple[Acquisition, Array]:
    data = preset(name)
    kept = np.arange(len(data.acquisition.detectors)).reshape(MOUSE[name])[
        :: scale.vessel_thinning, :: scale.vessel_thinning
    ]
    detectors = data.acquisition.detectors[kept.ravel()]
    scan = replace(data.acquisition, detectors=detectors.replace(areas=detectors.areas * scale.vessel_thinning**2))
    return scan, simulate(data.phantom, scan, noise=data.noise)


def vessels(
    method: str, name: str, scale: Scale, backend: Backend, checkpoint: Path, measured: tuple[Acquisition, Array]
) -> Outcome:
    """As the paper treats its mouse: FBP deconvolves the EIR, PLS-Int models it, PLS-Sph models the SIR too."""
    scan, signals = measured
    data = preset(name, scale.vessel_coarsen)
    # What the grid cannot hold would alias into streaks.
    highest = min(HIGHEST_FREQUENCY, scan.sound_speed / (2 * data.grid.finest))
    if method == "fbp":
        assert scan.eir
        cutoff = min(HIGHEST_FREQUENCY, 2 * highest)
        image = fbp(filters.deconvolve(signals, scan.sampling_rate, scan.eir, cutoff), scan, data.grid, backend)
        parameters: dict[str, Any] = {"cutoff": cutoff}
    else:
        model = make_model(method, scan, data.grid, backend)
        result = pls(
            model, model.data_from(signals), scale.vessel_iterations, VESSEL_MU, relative=True, checkpoint=checkpoint
        )
        image = result.image
        parameters = {"iterations": scale.vessel_iterations, "relative_mu": VESSEL_MU}
    truth = data.phantom.image(data.grid)
    values = {"rmse": compare(image, truth).rmse, "correlation": float(np.corrcoef(image.ravel(), truth.ravel())[0, 1])}
    parameters |= {"set": name, "coarsen": scale.vessel_coarsen, "detectors": len(scan.detectors), "noise": data.noise}
    return Outcome(parameters, values, {"mip": image.max(axis=1)})


def mouse(path: Path, backend: Backend) -> Outcome:
    """A measured slice from PATATO's test data."""
    with open_scan(f"{path}:raw_data", positions=f"{path}:GEOMETRY", eir=f"{path}:irf") as scan:
        acquisition = scan.acquisition
        grid = Grid((333, 333, 1), 0.075e-3)
        signals = filters.bandpass(scan.signals(), acquisition.sampling_rate, 0.05e6, 7e6)
    model = InterpolationModel(acquisition, grid, backend)
    planes = {
        "das": das(filters.hilbert(signals), acquisition, grid, backend)[:, :, 0],
        "pls": pls(model, signals, 20).image[:, :, 0],
    }
    stored = load_image(f"{path}:recons/Reference Backprojection/0")[0][0, 0, 0].T
    values = {key: float(np.corrcoef(image.ravel(), stored.ravel())[0, 1]) for key, image in planes.items()}
    return Outcome({"spacing": grid.finest}, values, planes)
