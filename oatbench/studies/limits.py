"""How near each of a CPU's kernels comes to the rate at which that CPU can multiply and add."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from oatbench.backend import Backend
from oatbench.methods.backprojector import Backprojector
from oatbench.methods.interpolation_model import InterpolationModel
from oatbench.operators.banded import Banded
from oatbench.operators.projection import Projection
from oatbench.studies import scanners
from oatbench.studies.profile import breakdown
from oatbench.studies.scales import Scale
from oatbench.studies.store import Outcome

PREFILTER = 3  # multiplications for an entry of a table


def multiply_adds(projection: Projection, frames: int) -> dict[str, float]:
    """What the sum needs in each kernel, without its roots, its addresses and its weights."""
    plan = projection.parts[0].plan
    voxels = math.prod(plan.shape)
    last = projection.filters[-1]
    filtering = frames * len(plan) * last.matrix.nnz if isinstance(last, Banded) else 0
    counts = {"filter_traces": filtering, "filter_frames": filtering}
    if plan.tables is None:
        each = plan.pieces.degree + 2 if plan.pieces else plan.taps
        names = ("gather_patches", "gather_frames", "gather_direct", "spread_direct", "spread_frames")
        return counts | dict.fromkeys(names, frames * len(plan) * voxels * each)
    fans = plan.tables.fans
    leaders = np.unique(fans.group)
    layers = np.ones_like(fans.layers) if plan.weighs_columns else fans.layers
    entries = plan.row_range()[1] * plan.shape[2]
    building = float(entries @ (2 + layers) + PREFILTER * (entries * layers)[leaders].sum())
    counts |= dict.fromkeys(("tabulate", "tabulate_tiers", "untabulate", "untabulate_tiers"), building)
    return counts | dict.fromkeys(
        ("gather_columns", "spread_columns"), float(layers[leaders].sum()) * voxels * plan.taps
    )


def _backprojection(name: str, coarsen: int, backend: Backend) -> tuple[Callable[[], object], Projection, int]:
    case = scanners.race(name, coarsen)
    backprojector = Backprojector("das" if name == "series" else "ubp", case.acquisition, case.grid, backend)
    backprojector(case.signals)
    ready = backprojector.engine.ready
    assert ready and ready.plan
    return partial(backprojector, case.signals), ready.plan.projection, case.frames


def _model(name: str, coarsen: int, backend: Backend) -> tuple[Callable[[], object], Projection, int]:
    signals, scan, grid, _ = scanners.ideal(coarsen) if name != "slice projection" else scanners.one_slice(coarsen)
    model = InterpolationModel(scan, grid, backend)
    image = np.random.default_rng(0).standard_normal(grid.shape, np.float32)
    call = partial(model.adjoint, signals) if name == "adjoint" else partial(model.forward, image)
    call()
    return call, model.engine.fast_projection, 1


def shares(scale: Scale, backend: Backend) -> Outcome:
    """Each kernel's median seconds and its multiply-adds, with the ceiling measured between the same calls."""
    values: dict[str, Any] = {}
    for name in (
        ("bowl", "body", "slice", "series", "adjoint", "projection", "slice projection") if backend.ceiling() else ()
    ):
        call, projection, frames = (_backprojection if name in scanners.RACES else _model)(name, scale.coarsen, backend)
        rounds = [(breakdown(backend, call) or {}, backend.ceiling() or {}) for _ in range(min(scale.rounds, 3))]
        seconds = {kernel: float(np.median([parts[kernel] for parts, _ in rounds])) for kernel in rounds[0][0]}
        counts = multiply_adds(projection, frames)
        values[name] = {
            "seconds": seconds,
            "multiply-adds": {kernel: counts[kernel] for kernel in seconds if counts.get(kernel)},
            "ceiling": float(np.median([max(ceiling.values()) for _, ceiling in rounds])),
        }
    return Outcome({"coarsen": scale.coarsen}, values)
