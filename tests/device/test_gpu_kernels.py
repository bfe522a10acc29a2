"""The variants of the GPU-shaped kernels that only large sums or other devices get."""

from dataclasses import replace

import numpy as np
import pytest
from backends import open_backend
from exact import backprojection
from helpers import error, long, random_scan
from tissues import media

import oatbench as ob
from oatbench.device.pacing import Pacer
from oatbench.fast import frames, planner
from oatbench.methods.linear_backprojection import LinearBackprojection
from oatbench.studies.selftest import probe

OUTWARD = np.random.default_rng(0).standard_normal((7, 3))
OUTWARD /= np.linalg.norm(OUTWARD, axis=1, keepdims=True)
SCAN = ob.Acquisition(ob.Detectors(30e-3 * OUTWARD, -OUTWARD, np.ones(7)), 40e6, 1200)
GRID = ob.Grid((19, 14, 61), 0.1e-3, (0.2e-3, 0, 0.1e-3))


@pytest.fixture(params=["opencl-as-gpu", pytest.param("cuda", marks=pytest.mark.cuda)])
def gpu(request, monkeypatch):
    """It notes in `variants` what it compiles for."""
    backend = ob.get_backend("cuda") if request.param == "cuda" else open_backend(request.param)
    program = backend.runtime.program
    monkeypatch.setattr(backend, "variants", {}, raising=False)
    monkeypatch.setattr(
        backend.runtime, "program", lambda name, own: backend.variants.update({name: dict(own)}) or program(name, own)
    )
    return backend


def force(monkeypatch, taps):
    """Tables along z with that many taps, or none."""

    def choose(choices, _):
        return max(choices, key=lambda each: ((each.plan.tables and each.plan.taps) == taps, each.axes[2] == 2))

    monkeypatch.setattr(planner, "choose", choose)


def hard_signals():
    noise = ob.bandpass(np.random.default_rng(0).standard_normal(SCAN.shape), 40e6, 0.1e6, 6e6)
    yield ob.simulate(ob.Phantom([(0, 0, 1e-3), (0.4e-3, 0, -1e-3)], 0.1e-3, blur=0.25e-3), SCAN)
    yield 1e-20 * noise
    yield 1e20 * noise * np.where(np.arange(7) == 3, 1000, 1)[:, None]


@pytest.mark.parametrize(("method", "taps", "depth"), [("ubp", 3, 61), long("das", 4, 70), ("das", 2, 61)])
def test_tables_of_16_bit_floats_meet_the_tolerance(gpu, monkeypatch, method, taps, depth):
    monkeypatch.setattr(frames, "LARGE", 0)
    monkeypatch.setattr(gpu.runtime, "has_fast_halves", True)
    force(monkeypatch, taps)
    grid = ob.Grid((19, 14, depth), 0.1e-3)
    for number, signals in enumerate(hard_signals()):
        image = getattr(ob, method)(signals, SCAN, grid, gpu)
        assert gpu.variants["tables"]["HALVES"] or number == 2  # a loud channel may leave too little of the tolerance
        assert error(image.astype(float), backprojection(method, signals, SCAN, grid)) < 1e-3


def test_several_voxels_to_a_thread_with_the_hardwares_root(gpu, monkeypatch):
    monkeypatch.setattr(frames, "LARGE", 0)
    monkeypatch.setattr(gpu.runtime, "threads", 64)
    force(monkeypatch, None)
    for signals in hard_signals():
        image = ob.ubp(signals, SCAN, GRID, gpu)
        assert gpu.variants["direct"]["VOXELS"] == 8 and gpu.variants["direct"]["ROUGH_ROOTS"]
        assert error(image.astype(float), backprojection("ubp", signals, SCAN, GRID)) < 1e-3
    ob.ubp(signals, SCAN, GRID, gpu, tolerance=3e-5)
    assert not gpu.variants["direct"]["ROUGH_ROOTS"]


@pytest.mark.long
def test_several_voxels_to_a_thread_in_each_medium(gpu, monkeypatch):
    monkeypatch.setattr(gpu.runtime, "threads", 64)
    force(monkeypatch, None)
    scan, grid = random_scan(0)
    for medium in media(grid).values():
        models = [ob.InterpolationModel(replace(scan, medium=medium), grid, each) for each in (gpu, "numpy")]
        (ours, mismatch), (expected, _) = map(probe, models)
        assert gpu.variants["direct"]["VOXELS"] == 4 and mismatch < 1e-5 and max(map(error, ours, expected)) < 1e-4


def test_the_direct_spread_keeps_its_digits_at_any_scale(gpu):
    scan, grid = random_scan(2, (40, 1, 45))
    image = np.random.default_rng(0).standard_normal(grid.shape)
    point = np.zeros(grid.shape)
    point[7, 0, 9] = 1
    series = np.array([1e-25 * image, 1e25 * image, np.abs(image), point, image + 1e4 * point, 0 * image])
    ours, expected = (ob.InterpolationModel(scan, grid, each).forward(series) for each in (gpu, "numpy"))
    assert max(map(error, ours[:-1].astype(float), expected)) < 2e-4 and not ours[-1].any()


def test_the_cosine_after_the_blend_has_its_transpose(gpu, monkeypatch):
    force(monkeypatch, 3)
    image = np.random.default_rng(0).standard_normal(GRID.shape)
    both = [LinearBackprojection(ob.Backprojector("ubp", SCAN, GRID, each, tolerance=1e-2)) for each in (gpu, "numpy")]
    ours, expected = (next(iter(each.signals([image]))) for each in both)
    assert gpu.variants["tables"]["TILTED"] and error(ours, expected) < 1e-2


@pytest.mark.parametrize("taps", [3, None])
def test_groups_of_only_32_threads_in_many_short_launches(gpu, monkeypatch, taps):
    monkeypatch.setattr(gpu.runtime, "largest_group", 32)
    ticks = iter(range(10**6))
    monkeypatch.setattr(gpu.runtime, "pacer", Pacer(500, gpu.runtime.finish, lambda: 0.1 * next(ticks)))
    force(monkeypatch, taps)
    (ours, mismatch), (expected, _) = (probe(ob.InterpolationModel(*random_scan(1), each)) for each in (gpu, "numpy"))
    assert gpu.variants["tables" if taps else "direct"]["GROUP"] == 32 and next(ticks) > 20
    assert mismatch < 1e-5 and max(map(error, ours, expected)) < 1e-4
