"""The cases that measure time. All are whole, warm calls, from host arrays to host arrays."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.methods.shortcuts import fbp
from oatbench.metrics import compare
from oatbench.simulation.presets import MOUSE, SPHERES, Preset, preset
from oatbench.studies.profile import breakdown
from oatbench.studies.scales import Scale
from oatbench.studies.store import Outcome
from oatbench.studies.workloads import Workload, make_model, seconds

Family = Mapping[str, tuple[int, int]]  # sets of one geometry, with their rings and views
COLUMNS = {"fbp": "fbp", "int": "int-iteration", "sph": "sph-iteration"}  # of the paper's table
TOLERANCES = (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4)
TIGHTEST = 2e-5
COMPILING = 8  # seconds; in a longer call it hardly counts


def _estimate(operation: str, data: Preset, backend: Backend, kernel: str, scale: Scale) -> dict[str, Any]:
    """Double a subset until it is slow enough to trust, then run the whole set if that is affordable."""
    all_columns = data.grid.shape[0] * data.grid.shape[1]
    # The direct sum over frequencies is too slow even for one detector, and is linear in voxels too.
    columns = 16 if (operation, kernel) == ("sph-iteration", "paper") else all_columns
    detectors = {"fbp": 6, "sph-iteration": 2}.get(operation, 1 if kernel == "paper" else 2)
    rates = []
    while True:
        work = Workload(operation, data, backend, kernel, detectors, columns)
        took = seconds(work.run)
        if backend.devices[0].backend != "numpy" and took < COMPILING:  # it may have been compiling
            took = min(took, seconds(work.run))
        rates.append(took / work.updates)
        if work.share == 1 or took >= scale.subset_seconds * (1 if len(rates) > 1 else 5):
            break
        growth = 4 if took < scale.subset_seconds / 4 else 2
        detectors, columns = (detectors * growth, columns) if columns >= all_columns else (detectors, columns * growth)
    if took / work.share <= scale.whole_seconds:
        return _whole(operation, data, backend, kernel, scale)
    linearity = rates[-1] / rates[-2] if len(rates) > 1 else None
    return {"seconds": took / work.share, "basis": "extrapolated", "subset": work.subset(), "linearity": linearity}


def _whole(operation: str, data: Preset, backend: Backend, kernel: str, scale: Scale) -> dict[str, Any]:
    work = Workload(operation, data, backend, kernel)
    took = seconds(work.run)
    again = seconds(work.run, min(2, int(scale.whole_seconds / 2 / took)))
    return {"seconds": min(took, again), "basis": "measured", "subset": work.subset()}


def timing_column(
    column: str, kernel: str, scale: Scale, backend: Backend, families: Sequence[Family] = (SPHERES, MOUSE)
) -> Outcome:
    """One column of the table. Sets that take too long are extrapolated from smaller ones of their geometry."""
    cells = {}
    for family in families:
        names = sorted(family, key=lambda name: math.prod(family[name]))
        cell = cells[names[0]] = _estimate(COLUMNS[column], preset(names[0], scale.coarsen), backend, kernel, scale)
        for smaller, name in itertools.pairwise(names):
            expected = cell["seconds"] * math.prod(family[name]) / math.prod(family[smaller])
            if expected <= scale.whole_seconds:
                cell = _whole(COLUMNS[column], preset(name, scale.coarsen), backend, kernel, scale)
            else:
                subset = f"all of {smaller}" if cell["basis"] == "measured" else cell["subset"]
                cell = {"seconds": expected, "basis": "extrapolated", "subset": subset}
            cells[name] = cell
    parameters = {"column": column, "kernel": kernel, "backend": backend.devices[0].backend, "device": str(backend)}
    return Outcome(parameters | {"coarsen": scale.coarsen}, cells)


def operations(scale: Scale, backend: Backend) -> Outcome:
    """The fast kernels side by side. Rounds take turns through them, so that a busy spell hits all alike."""
    data = preset("32x45", scale.coarsen)
    names = ["fbp", "ubp", *(f"{m}-{s}" for m in ("int", "sph") for s in ("forward", "adjoint", "iteration"))]
    works = {
        name: Workload(name, data, backend, "fast") for name in [*names, "sir-forward", "sir-adjoint", "sir-iteration"]
    }
    works["fbp at 128x90"] = Workload("fbp", preset("128x90", scale.coarsen), backend, "fast")
    best = dict.fromkeys(works, math.inf)
    for turn in range(scale.rounds):
        for name, work in works.items():
            if turn < 2 or not name.startswith(("sir", "fbp at")):
                best[name] = min(best[name], seconds(work.run))
    values = {
        "seconds": best,
        "updates": {name: work.updates for name, work in works.items()},
        "parts": {name: breakdown(backend, work.run) for name, work in works.items() if "iteration" not in name},
        "ceiling": backend.ceiling(),
    }
    return Outcome({"set": "32x45", "coarsen": scale.coarsen, "rounds": scale.rounds}, values)


def _timed(call: Callable[[], Array], repeats: int) -> tuple[float, Array]:
    results: list[Array] = []
    return seconds(lambda: results.__setitem__(slice(None), [call()]), repeats), results[0]


def tolerances(scale: Scale, backend: Backend) -> Outcome:
    """Time, and error against the same kernel at its tightest: FBP of the phantom, projection of white noise."""
    data = preset("32x45", scale.coarsen)
    scan = data.acquisition
    grid = data.grid
    signals = data.signals()
    noise = np.random.default_rng(0).standard_normal(grid.shape, np.float32)
    calls: dict[str, Callable[[float], Callable[[], Array]]] = {
        "fbp": lambda tolerance: partial(fbp, signals, scan, grid, backend, tolerance=tolerance),
        "sph-forward": lambda tolerance: partial(
            make_model("sph", scan, grid, backend, tolerance=tolerance).forward, noise
        ),
    }
    values = {}
    for name, call in calls.items():
        exact = call(TIGHTEST)()
        runs = ((tolerance, *_timed(call(tolerance), 2)) for tolerance in TOLERANCES)
        values[name] = [
            {"tolerance": t, "seconds": s, "error": compare(result, exact).relative_l2} for t, s, result in runs
        ]
    return Outcome({"set": "32x45", "coarsen": scale.coarsen, "reference_tolerance": TIGHTEST}, values)
