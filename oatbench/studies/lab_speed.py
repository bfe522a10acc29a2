"""The cases that time scans as labs have them. All are whole, warm calls, from host arrays to host arrays."""

import time
from functools import partial
from typing import Any

import numpy as np

from oatbench.backend import Backend
from oatbench.methods.backprojector import Backprojector
from oatbench.methods.interpolation_model import InterpolationModel
from oatbench.methods.kspace import fourier
from oatbench.methods.shortcuts import ubp
from oatbench.solvers.frames import count_subsets
from oatbench.solvers.pls import pls
from oatbench.studies import scanners
from oatbench.studies.likeness import likeness
from oatbench.studies.scales import Scale
from oatbench.studies.scanners import Solve
from oatbench.studies.store import Outcome
from oatbench.studies.workloads import seconds

ITERATIONS = 20
CLOSE = 1.001


def tissues(scale: Scale, backend: Backend) -> Outcome:
    """UBP on the bowl in each medium: a call that sets it up, and one after that. The media take turns."""
    cases = {name: scanners.bowl_in(medium, scale.coarsen) for name, medium in scanners.media().items()}
    times: dict[str, list[tuple[float, float]]] = {name: [] for name in cases}
    for turn in range(scale.rounds):
        for name, (signals, scan, grid, _) in cases.items():
            if turn < scale.rounds // 2 or (turn < 3 and "map" not in name):  # tracing a map takes long
                began = time.perf_counter()
                call = partial(Backprojector("ubp", scan, grid, backend), signals)
                call()
                times[name].append((time.perf_counter() - began, seconds(call)))
    values = {
        name: dict(zip(("first", "again"), np.min(own, axis=0).tolist(), strict=True)) for name, own in times.items()
    }
    return Outcome({"coarsen": scale.coarsen}, values)


def series_solves(scale: Scale, backend: Backend) -> Outcome:
    """The seconds for each frame of a solve: of all frames together, and of a few one by one."""
    case = scanners.series(scale.coarsen)
    iterations = 5
    turns = scale.rounds // 2
    model = InterpolationModel(case.acquisition, case.grid, backend)
    data = model.data_from(case.signals)
    values = {}
    pls(model, data, 1), pls(model, data[0], 1)
    for name, tv in (("plain", 0), ("penalised", 0.02)):
        solve = partial(pls, model, iterations=iterations, tv=tv, nonnegative=bool(tv), relative=True)
        rounds = [
            (seconds(partial(solve, data)) / case.frames, seconds(partial(solve, data[0]), 3)) for _ in range(turns)
        ]
        values[name] = dict(zip(("together", "alone"), np.min(rounds, axis=0).tolist(), strict=True))
    return Outcome({"coarsen": scale.coarsen, "frames": case.frames, "iterations": iterations}, values)


def rasters(scale: Scale, backend: Backend) -> Outcome:
    """Each method once, after a smaller raster has warmed it."""
    values: dict[str, Any] = {}
    for side in (80, 160, 320):
        case = scanners.raster(scale.coarsen, side)
        truth = case.phantom.image(case.grid)
        size = "x".join(map(str, case.grid.shape))
        for name, method in (("fourier", fourier), ("ubp", partial(ubp, backend=backend))):
            began = time.perf_counter()
            image = method(case.signals, case.acquisition, case.grid)
            if side > 80:
                took = time.perf_counter() - began
                values.setdefault(size, {})[name] = {"seconds": took, **likeness(image, truth)}
    return Outcome({"coarsen": scale.coarsen}, values)


def turning_arc(scale: Scale, backend: Backend) -> Outcome:
    """One call of UBP, at the size of a real scan."""
    case = scanners.arc(scale.coarsen)
    began = time.perf_counter()
    image = ubp(case.signals, case.acquisition, case.grid, backend)
    took = time.perf_counter() - began
    values = {"seconds": took, "updates": case.updates, **likeness(image, case.phantom.image(case.grid))}
    return Outcome({"coarsen": scale.coarsen}, values)


def subsets(name: str, scale: Scale, backend: Backend) -> Outcome:
    """The plain solver; subsets until they reach its objective; and subsets for as many passes as its RMSE takes."""
    solve = Solve(name, scale.coarsen, backend)
    solve(1, "auto")
    plain = solve(ITERATIONS, None)
    run_on = solve(2 * ITERATIONS, "auto", objective=CLOSE * plain["objective"])
    passes = next((n for n, rmse in enumerate(run_on["rmse"], 1) if rmse <= plain["rmse"][-1]), None)
    values = {"plain": plain, "run on": run_on, "to the error": passes and solve(passes, "auto")}
    return Outcome({"coarsen": scale.coarsen, "subsets": count_subsets("auto", solve.model())}, values)
