"""The cases that time us against other code. The two sides take turns, and each keeps its best of as many rounds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from oatbench.backend import Backend
from oatbench.checks import Array
from oatbench.geometry import Grid
from oatbench.methods.kspace import fourier
from oatbench.methods.shortcuts import das, fbp, ubp
from oatbench.metrics import compare
from oatbench.simulation.presets import preset
from oatbench.studies import peers, plain_fbp, scanners
from oatbench.studies.accuracy import middle_slice
from oatbench.studies.likeness import likeness
from oatbench.studies.scales import Scale
from oatbench.studies.scanners import Case
from oatbench.studies.store import Outcome
from oatbench.studies.workloads import seconds

PEER_UPDATES = 6e8  # at full size: several seconds, so that gapat's start-up is a small part to take off
MOST_ROUNDS = 3


def _in_turns(calls: Sequence[Callable[[], object]], scale: Scale) -> list[float]:
    rounds = [[seconds(call) for call in calls] for _ in range(min(scale.rounds, MOST_ROUNDS))]
    return [min(own) for own in zip(*rounds, strict=True)]


def _parameters(scale: Scale) -> dict[str, Any]:
    return {"coarsen": scale.coarsen, "rounds": min(scale.rounds, MOST_ROUNDS)}


def baselines(scale: Scale, backend: Backend) -> Outcome:
    """FBP of all of 32×45 by a plain C loop, by our paper kernel and by the fast one."""
    data = preset("32x45", scale.coarsen)
    problem = (data.signals(), data.acquisition)
    truth = data.phantom.image(data.grid)
    programs: dict[str, Callable[..., Array]] = {"plain C loop": plain_fbp.plain_fbp} if plain_fbp.library() else {}
    programs |= {f"{kernel} kernel": partial(fbp, backend=backend, kernel=kernel) for kernel in ("paper", "fast")}
    images: dict[str, Array] = {}

    def run(name: str) -> None:
        images[name] = programs[name](*problem, data.grid)

    took = _in_turns([partial(run, name) for name in programs], scale)
    values = {n: {"seconds": t, "rmse": compare(images[n], truth).rmse} for n, t in zip(programs, took, strict=True)}
    return Outcome(_parameters(scale), values)


def _gapat_on(case: Case, count: int) -> partial[Array]:
    """On that many of the detectors, which repeat where there are fewer."""
    rows = np.linspace(0, len(case.acquisition.detectors) - 1, count).astype(int)
    signals = case.signals[0] if case.frames > 1 else case.signals
    scan = case.acquisition
    detectors = scan.detectors.replace(normals=scan.detectors.frames(case.grid)[:, 2])[rows]
    return partial(peers.gapat_ubp, signals[rows], replace(scan, detectors=detectors), case.grid)


def backprojections(scale: Scale, backend: Backend) -> Outcome:
    """UBP for each frame. gapat's time is extrapolated from the difference between two numbers of detectors."""
    values: dict[str, dict[str, Any]] = {}
    version = peers.version("gapat")
    for name in ("ideal", "calibrated", "bowl", "series", "slice"):
        case = scanners.CASES[name](scale.coarsen)
        more = min(math.ceil(PEER_UPDATES / scale.coarsen / case.grid.size), 2048)
        calls = [partial(ubp, case.signals, case.acquisition, case.grid, backend)]
        calls += [_gapat_on(case, 4), _gapat_on(case, 4 + more)] if version else []
        calls[0]()
        ours, *theirs = _in_turns(calls, scale)
        each = (theirs[1] - theirs[0]) / more * len(case.acquisition.detectors) if theirs else None
        values[name] = {"seconds": ours / case.frames, "updates": case.updates, "gapat": each}
        if name == "ideal" and version:
            plane = middle_slice(case.grid)[0]
            images = [run(*case[:2], plane) for run in (partial(ubp, backend=backend), peers.gapat_ubp)]
            values[name]["rmse"] = [compare(image, case.phantom.image(plane)).rmse for image in images]
    return Outcome(_parameters(scale) | {"gapat": version}, values)


def _against(
    case: Case, ours: Callable[..., Array], theirs: Callable[..., Array], scale: Scale, grid: Grid | None = None
) -> dict[str, Any]:
    """With a `grid`, the errors on it too. Both programs have compiled before they are timed."""
    calls = [partial(program, *case[:3]) for program in (ours, theirs)]
    images = [call() for call in calls]
    found: dict[str, Any] = {"seconds": [took / case.frames for took in _in_turns(calls, scale)]}
    if grid:
        scores = [likeness(image, case.phantom.image(grid)) for image in images]
        return found | {key: [own[key] for own in scores] for key in scores[0]}
    return found | {"difference": compare(images[1], images[0]).relative_l2}


def others(scale: Scale, backend: Backend) -> Outcome:
    """PATATO's delay-and-sum of a slice and of a series, and k-Wave's planar FFT. Ours come first in each pair."""
    versions = {name: peers.version(name) for name in ("patato", "k-wave-python")}
    values = {}
    for name in ("slice", "series") if versions["patato"] else ():
        values[name] = _against(
            scanners.CASES[name](scale.coarsen), partial(das, backend=backend), peers.patato_das, scale
        )
    if versions["k-wave-python"]:
        case = scanners.raster(scale.coarsen)
        values["raster"] = _against(case, fourier, peers.kwave_plane, scale, case.grid)
    return Outcome(_parameters(scale) | versions, values)
