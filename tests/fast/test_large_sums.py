"""The ways in which each backend plans a large backprojection, held to the tolerance against an exact sum."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from backends import opencl_device
from exact import backprojection
from helpers import error, long
from hypothesis import given, settings
from hypothesis import strategies as st

import oatbench as ob
from kernels_cl import build_backend
from oatbench.fast import costs, frames

RATE = 40e6
VOLUME = ob.Grid((26, 23, 67), 0.1e-3, (0.2e-3, 0, 0.1e-3))
SLICE = ob.Grid((45, 1, 38), 0.075e-3)
KINDS = ["sparse", "noise", "one loud channel"]
CPUS = ["8 lanes", long("16 lanes"), long("portable")]


@pytest.fixture(autouse=True)
def every_sum_is_large(monkeypatch):
    monkeypatch.setattr(frames, "LARGE", 0)


@cache
def cpu(name):
    """A backend, and the kernels that it launches, each with the values that it was compiled for."""
    backend, launched, compiled = build_backend(opencl_device(), "cpu"), {}, {}
    runtime = backend.runtime
    runtime.lanes, runtime.is_portable = (16 if name == "16 lanes" else 8), name == "portable"
    program, launch = runtime.program, runtime.launch

    def noting_program(name, defines):
        result = program(name, defines)
        compiled[id(result)] = dict(defines)
        return result

    def noting_launch(program, kernel, *rest):
        launched[kernel] = compiled[id(program)]
        launch(program, kernel, *rest)

    runtime.program, runtime.launch = noting_program, noting_launch
    return backend, launched


def scattered(count=12, radius=30e-3, seed=0, **fields):
    outward = np.random.default_rng(seed).standard_normal((count, 3))
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    return ob.Acquisition(ob.Detectors(radius * outward, -outward, np.ones(count)), RATE, 1200, **fields)


def signals_of(kind, scan, seed=0):
    random = np.random.default_rng(seed)
    if kind == "sparse":
        return ob.simulate(ob.Phantom(random.uniform(-0.5e-3, 0.5e-3, (2, 3)) * (1, 0, 1), 0.1e-3, blur=0.25e-3), scan)
    noise = ob.bandpass(random.standard_normal(scan.shape), RATE, 0.1e6, 6e6)
    noise[3] *= 1000 if kind == "one loud channel" else 1
    return noise


def prefer(monkeypatch, way):
    monkeypatch.setattr(costs, "patch_cost", lambda *_: 0 if way == "pieces" else np.inf)
    monkeypatch.setattr(costs, "LOOKUP", 1e3 if way == "tables" else costs.LOOKUP)


@pytest.mark.parametrize("name", CPUS)
@pytest.mark.parametrize("method", ["das", "ubp"])
@pytest.mark.parametrize("kind", KINDS)
def test_rows_in_16_bits(monkeypatch, name, method, kind):
    prefer(monkeypatch, "tables")
    (backend, launched), scan = cpu(name), scattered(radius=38e-3, sound_speed=1500)
    signals = signals_of(kind, scan)
    launched.clear()
    image = getattr(ob, method)(signals, scan, VOLUME, backend)
    assert launched["gather_columns"]["ROUNDS"] and launched["gather_columns"]["FOLDED"] == (method == "ubp")
    assert error(image, backprojection(method, signals, scan, VOLUME)) < 1e-3


@pytest.mark.parametrize("name", CPUS)
@pytest.mark.parametrize("grid", [VOLUME, SLICE], ids=["volume", "slice"])
@pytest.mark.parametrize("kind", KINDS)
def test_polynomial_pieces(monkeypatch, name, grid, kind):
    prefer(monkeypatch, "pieces")
    (backend, launched), scan = cpu(name), scattered()
    signals = signals_of(kind, scan)
    launched.clear()
    image = ob.ubp(signals, scan, grid, backend)
    assert "gather_patches" in launched and error(image, backprojection("ubp", signals, scan, grid)) < 1e-3


@pytest.mark.parametrize("name", CPUS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_series_of_very_different_frames(name, kind):
    (backend, launched), scan = cpu(name), scattered()
    series = np.array([signals_of(kind, scan, seed) * 10.0 ** (seed - 5) for seed in range(11)], np.float32)
    launched.clear()
    images = ob.das(series, scan, SLICE, backend)
    assert "filter_frames" in launched and any(defines["ROUNDS"] for defines in launched.values())
    for frame in (0, 10):
        assert error(images[frame], backprojection("das", series[frame], scan, SLICE)) < 1e-3


@pytest.mark.parametrize("grid", [VOLUME, SLICE], ids=["volume", "slice"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_backends_own_plan(accelerated, grid, kind):
    scan = scattered()
    signals = signals_of(kind, scan)
    assert error(ob.ubp(signals, scan, grid, accelerated), backprojection("ubp", signals, scan, grid)) < 1e-3


def tight(method, signals, scan, grid, **options):
    """In float64, from linear traces."""
    return getattr(ob, method)(signals, scan, grid, "numpy", tolerance=2e-4, **options)


BUMP = 1540 + 40 * np.exp(-((np.indices((9, 9, 9)) - 4) ** 2).sum(axis=0) / 6)
MEDIA = {
    "a sphere in the grid": ob.Medium(ob.Body.sphere((0.3e-3, 0, 0.5e-3), 1e-3), 1620),
    "a sphere around it": ob.Medium(ob.Body.sphere((1e-3, 0, 0), 9e-3), 1460),
    "a cylinder": ob.Medium(ob.Body.cylinder((0.5e-3, 0), 1.2e-3), 1600),
    "a map": ob.Medium(speed_map=(BUMP, ob.Grid(BUMP.shape, 2e-3))),
}


@pytest.mark.parametrize("name", CPUS)
@pytest.mark.parametrize("medium", [*list(MEDIA)[:-1], long("a map")])
def test_pieces_through_a_medium(monkeypatch, name, medium):
    prefer(monkeypatch, "pieces")
    (backend, launched), scan = cpu(name), scattered(6, medium=MEDIA[medium])
    for kind in KINDS[1:2] if medium == "a map" else KINDS:  # tracing a map so finely takes long
        signals = signals_of(kind, scan)
        launched.clear()
        image = ob.ubp(signals, scan, VOLUME, backend)
        assert "gather_patches" in launched and error(image, tight("ubp", signals, scan, VOLUME)) < 1e-3


@pytest.mark.parametrize("name", CPUS)
def test_pieces_within_a_cone_and_at_the_ends_of_the_record(monkeypatch, name):
    prefer(monkeypatch, "pieces")
    backend, launched = cpu(name)
    scan = replace(scattered(), t0=18.6e-6, samples=70)
    signals = signals_of("noise", scattered())[:, :70] * np.hanning(70)
    launched.clear()
    image = ob.das(signals, scan, VOLUME, backend, acceptance_angle=0.06)
    expected = tight("das", signals, scan, VOLUME, acceptance_angle=0.06)
    assert "gather_patches" in launched and error(image, expected) < 1e-3


@pytest.mark.long
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["pieces", "tables"]), st.sampled_from([1e-2, 1e-3, 3e-4]))
def test_any_grid_and_scanner(seed, way, tolerance):
    random = np.random.default_rng(seed)
    spacing = random.uniform(0.04e-3, 0.12e-3, 3) if seed % 2 else random.uniform(0.04e-3, 0.12e-3)
    grid = ob.Grid(random.integers(1, 40, 3), spacing, random.uniform(-1e-3, 1e-3, 3))
    scan = scattered(7, random.uniform(10e-3, 35e-3), seed)
    signals = signals_of(KINDS[1 + seed % 2], scan, seed)
    with pytest.MonkeyPatch.context() as monkeypatch:
        prefer(monkeypatch, way)
        image = ob.ubp(signals, scan, grid, cpu("8 lanes")[0], tolerance=tolerance)
    assert error(image, backprojection("ubp", signals, scan, grid)) < tolerance
