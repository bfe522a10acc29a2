"""What one more frame or iteration costs the host, measured on a GPU that takes no time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oatbench.methods.backprojector import Backprojector
from oatbench.simulation import presets
from oatbench.simulation.presets import Preset
from oatbench.solvers.pls import pls
from oatbench.studies.idle_device import idle_backend
from oatbench.studies.profile import counting
from oatbench.studies.scales import Scale
from oatbench.studies.store import Outcome
from oatbench.studies.workloads import ELEMENT, make_model, seconds

ROUNDS = 9
STEPS = ("fbp", "ubp", "int", "sph", "sir")


class Step(NamedTuple):
    seconds: float  # the median, without the driver's own time for each launch and copy
    launches: int
    moved: int  # bytes, to the device and from it


def measure_steps(scale: Scale) -> Outcome:
    data = presets.preset("32x45", scale.coarsen)
    return Outcome({"coarsen": scale.coarsen}, {name: measure_step(name, data)._asdict() for name in STEPS})


def measure_step(name: str, preset: Preset) -> Step:
    """A frame of "fbp" or "ubp", or an iteration of "int", "sph" or "sir"."""
    backend = idle_backend()
    scan = preset.acquisition
    signals = preset.signals()
    if name in ("fbp", "ubp"):
        backprojector = Backprojector(name, scan, preset.grid, backend)
        times = [seconds(lambda: backprojector(signals)) for _ in range(1 + ROUNDS)][1:]
        with counting(backend) as counts:
            backprojector(signals)
    else:
        scan = replace(scan, detectors=scan.detectors.replace(size=ELEMENT if name == "sir" else None))
        model = make_model(name, scan, preset.grid, backend)
        data = model.data_from(signals)
        times = np.diff([step.seconds for step in pls(model, data, 1 + ROUNDS).history]).tolist()
        with counting(backend) as fewer:
            pls(model, data, 2)
        with counting(backend) as counts:
            pls(model, data, 3)
        counts -= fewer
    return Step(float(np.median(times)), counts["launches"], counts["sent"] + counts["received"])
