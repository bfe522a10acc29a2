"""The peak memory of whole calls. Each runs in a fresh process, so that none inherits another's."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from oatbench.backend import Backend
from oatbench.methods.kspace import fourier
from oatbench.methods.shortcuts import ubp
from oatbench.simulation.presets import preset
from oatbench.studies import scanners
from oatbench.studies.scales import Scale
from oatbench.studies.store import Outcome
from oatbench.studies.workloads import Workload

STATUS = Path("/proc/self/status")  # `getrusage` would count the parent's peak too
CALLS = ("fbp", "sph-iteration", "series", "bowl", "sharp map", "raster")


def _peak(name: str, coarsen: int, backend: Backend) -> int:
    if name in ("fbp", "sph-iteration"):
        Workload(name, preset("32x45", coarsen), backend, "fast").run()
    elif name == "raster":
        fourier(*scanners.raster(coarsen)[:3])
    elif name in scanners.CASES:
        ubp(*scanners.CASES[name](coarsen)[:3], backend)
    else:
        ubp(*scanners.bowl_in(scanners.media()[name], coarsen)[:3], backend)
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+) kB", STATUS.read_text())[0])


def peaks(scale: Scale, backend: Backend) -> Outcome:
    """The host's resident bytes, with Python, the driver and the simulation of the scan. Only Linux tells them."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        values = {name: fresh.submit(_peak, name, scale.coarsen, backend).result() for name in CALLS if STATUS.exists()}
    return Outcome({"coarsen": scale.coarsen}, values)
