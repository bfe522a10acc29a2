"""Tables that a CPU builds for many detectors at once."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import error, long

import oatbench as ob
from kernels_cl import build_backend
from oatbench.studies.selftest import probe

GRID = ob.Grid((29, 27, 70), 0.1e-3, (0.2e-3, 0, 0.3e-3))
SPHERE, RING = ob.Detectors.sphere(12e-3, 5, 18), ob.Detectors.ring(9e-3, 7)
LAYOUTS = {
    "rings of pairs and of singles": SPHERE,
    "shuffled": SPHERE[np.random.default_rng(0).permutation(len(SPHERE))],
    "with strays": ob.Detectors(np.vstack([RING.positions, [(0, 0, 12e-3), (3e-3, 9e-3, -5e-3)]])),
}


@cache
def watched(lanes):
    backend, launched = build_backend(ob.get_backend("opencl").devices[0], "cpu"), set()
    backend.executor.runtime.lanes, backend.executor.runtime.units, launch = lanes, 1, backend.executor.runtime.launch
    backend.executor.runtime.launch = lambda program, kernel, *rest: (
        launched.add(kernel),
        launch(program, kernel, *rest),
    )
    return backend, launched


@pytest.mark.parametrize("lanes", [8, long(16)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_tiers_agree_with_the_reference(lanes, layout):
    scan, (backend, launched) = ob.Acquisition(LAYOUTS[layout], 20e6, 230), watched(lanes)
    launched.clear()
    (ours, mismatch), (expected, _) = (probe(ob.InterpolationModel(scan, GRID, b)) for b in (backend, "numpy"))
    assert mismatch < 1e-5 and max(map(error, ours, expected)) < 1e-3
    assert {"tabulate_tiers", "untabulate_tiers"} <= launched and ("untabulate" in launched) == (
        layout == "with strays"
    )

    launched.clear()
    scan = replace(scan, detectors=scan.detectors.replace(areas=np.ones(len(scan.detectors))))
    images = [ob.ubp(expected[0], scan, GRID, b, tolerance=1e-2) for b in (backend, "numpy")]
    assert error(*images) < 1e-3 and "tabulate_tiers" in launched
