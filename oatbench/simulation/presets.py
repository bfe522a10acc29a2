"""The paper's data sets."""

from dataclasses import dataclass

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.geometry import EIR, Acquisition, Detectors, Grid
from oatbench.simulation.phantom import Phantom
from oatbench.simulation.signals import simulate

SPHERES = {"128x90": (128, 90), "64x90": (64, 90), "64x45": (64, 45), "32x45": (32, 45)}
MOUSE = {"full": (64, 180), "quarter": (64, 45)}
PRESETS = (*SPHERES, *MOUSE)


@dataclass(frozen=True)
class Preset:
    """A data set: how it is recorded, what from, and the grid to reconstruct it on."""

    name: str
    acquisition: Acquisition
    grid: Grid
    phantom: Phantom
    noise: float

    def signals(self, seed: int = 0) -> Array:
        return simulate(self.phantom, self.acquisition, noise=self.noise, seed=seed)


def preset(name: str, coarsen: int = 1) -> Preset:
    """One of the paper's data sets, with its `acquisition`, `grid`, `phantom` and `signals()`.

    name: "128x90", "64x90", "64x45" or "32x45", as rings × views. "full" and "quarter" have the geometry of the
        paper's mouse scan, with a made-up EIR, phantom and noise level.
    coarsen: how many times wider than the paper's the voxels are.
    """
    if checks.choice(name, "preset", PRESETS) in SPHERES:
        detectors = Detectors.sphere(65e-3, *SPHERES[name])
        eir = None
        phantom = Phantom.spheres()
        noise = 0.0
    else:
        detectors = Detectors.sphere(65e-3, *MOUSE[name], polar=(np.radians(14), np.radians(83)), size=(2e-3, 2e-3))
        eir = EIR.gaussian(1.5e6, 3e6, 20e6)
        phantom = Phantom.vessels()
        noise = 0.02
    acquisition = Acquisition(detectors, 20e6, 1022, t0=17e-6, sound_speed=1540.0, gruneisen=2000.0, eir=eir)
    return Preset(name, acquisition, paper_grid(coarsen), phantom, noise)


def paper_grid(coarsen: int = 1) -> Grid:
    """Every `coarsen`-th node of 210×210×440 nodes, 0.14 mm apart, from (-14.7, -14.7, -30.8) mm."""
    shape = -(-np.array([210, 210, 440]) // checks.count(coarsen, "coarsen", 100))
    spacing = 0.14e-3 * coarsen
    return Grid(shape.tolist(), spacing, np.array([-14.7e-3, -14.7e-3, -30.8e-3]) + (shape - 1) / 2 * spacing)
