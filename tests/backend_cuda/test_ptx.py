"""NVRTC's PTX, run by the stand-in with its checks."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, error, ok, small_scan

import oatbench as ob
from kernels_cuda.sources import program_source
from oatbench.fast import frames, planner
from oatbench.methods.linear_backprojection import LinearBackprojection
from oatbench.studies import selftest

pytestmark = pytest.mark.cuda


def test_the_command_passes_on_a_real_gpu():
    if ob.get_backend("cuda").devices[0].emulated:
        pytest.skip("the next test covers the stand-in")
    assert "Nothing failed" in ok("selftest --backend cuda")


def what_selftest_leaves_out(backend):
    signals, scan, grid, _ = small_scan(3, 3)
    yield ob.Backprojector("das", scan, grid, backend, half_time=True)(signals)
    yield ob.ubp(signals, replace(scan, t0=5.5e-6), grid, backend, tolerance=2e-5)
    model = ob.InterpolationModel(scan, grid, backend)
    yield ob.pls(model, signals, 2, nonnegative=True, subsets=None).image
    fine = ob.Backprojector("das", scan, grid, backend, tolerance=1e-5)
    yield next(iter(LinearBackprojection(fine).signals([np.ones(grid.shape)])))


@pytest.mark.parametrize(("device", "architecture"), [(0, 120), (1, 61)])
def test_every_kernel_agrees_with_numpy_and_trips_no_check(standin, monkeypatch, device, architecture):
    """With roots that are as far off as OpenCL allows, which shares these kernels."""
    backend = ob.get_backend("cuda", [device])
    monkeypatch.setattr(backend.runtime, "has_fast_halves", True)
    monkeypatch.setattr(backend.runtime, "root_ulps", 3)
    standin.standin_set_root_error(3)
    standin.standin_executed()
    for check in selftest.check_device(backend.devices[0]):
        has_own_plan = "large" in check.operation
        assert check.passed and (has_own_plan or check.difference < 2e-4), check
    for ours, expected in zip(*map(what_selftest_leaves_out, (backend, "numpy")), strict=True):
        assert error(ours, expected) < 2e-4
    monkeypatch.setattr(frames, "LARGE", 0)
    monkeypatch.setattr(planner, "choose", lambda choices, _: choices[-1])
    problem = small_scan(3, 3)[:3]
    assert error(ob.fbp(*problem, backend), ob.fbp(*problem, "numpy")) < 1e-3

    files = [*ROOT.glob("oatbench/device/portable/*.h"), *ROOT.glob("kernels_cuda/*.cu")]
    shipped = re.findall(r"KERNEL void (?:IN_GROUPS\(.*?\)\s+)?(\w+)", "".join(path.read_text() for path in files))
    assert set(standin.standin_executed().decode().split()) == {f"{architecture}:{name}" for name in shipped}


PLANTED = {
    "": "held[i] = values[i]; wait_for_group(); values[i] = held[63 - i];",
    "race in planted.*shared": "held[i] = values[i]; values[i] = held[i > 0 ? i - 1 : 0];",
    "race in planted.*st.global": "values[i / 2] = i;",
    "race in planted.*global": "values[i] = values[63 - i];",
    "race in planted.*atom": "float seen = values[0]; add_atomically(values, seen);",
    "misaligned access": "*(float4 *)(values + 1) = *(float4 *)(values + 2 * threads - 120);",
    "stray access.*global": "values[i + 1] = 0;",
    "stray access.*ld.global": "values[i] = values[i - threads];",
    "stray access.*shared": "held[i + threads / 64] = 1; wait_for_group(); values[i] = held[i];",
    "unwritten memory.*global": "values[i] = fresh[i];",
    "unwritten memory.*shared": "if (i) held[i] = 1; wait_for_group(); values[i] = held[63 - i];",
    "divergent barrier": "held[i] = 1; if (i % 2) wait_for_group(); values[i] = held[i];",
}


@pytest.mark.parametrize("fault", PLANTED)
def test_each_check_finds_a_planted_fault(standin, monkeypatch, fault):
    from kernels_cuda import PROVIDER, runtime

    text = f"""
KERNEL void planted(index_t threads, float *values, const float *fresh) {{
    LOCAL float held[64];
    int i = local_index();
    {PLANTED[fault]}
}}"""
    monkeypatch.setattr(runtime, "program_source", lambda *_: program_source("filters", ()) + text)

    def work(space, *_):
        buffer = space.copy(np.arange(64))
        space.launch(space.runtime.program("paper", ()), "planted", 64, buffer, space.empty(256), group=64)
        space.runtime.read(buffer, values := np.empty(64, np.float32))
        return values.tolist()

    with PROVIDER.open(PROVIDER.devices()[0]) as backend:
        if not fault:
            assert backend.executor.call(work) == list(range(63, -1, -1))
            return
        with pytest.raises(ob.DeviceError):
            backend.executor.call(work)
    assert re.search(fault, standin.standin_last_fault().decode())


def test_an_instruction_that_it_does_not_know_is_refused(standin, monkeypatch):
    from kernels_cuda import PROVIDER, runtime

    text = "KERNEL void planted(float *values) { *values = __fadd_rz(*values, 0.1f); }"
    monkeypatch.setattr(runtime, "program_source", lambda *_: program_source("filters", ()) + text)
    with pytest.raises(ob.BackendUnavailable):
        PROVIDER.open(PROVIDER.devices()[0])
    assert b"unknown instruction add.rz" in standin.standin_last_fault()


def test_an_image_is_fetched_while_the_next_frames_kernels_are_still_queued(standin, monkeypatch):
    """The stand-in runs nothing until it is waited for."""
    monkeypatch.setattr(planner, "choose", lambda choices, _: choices[-1])
    signals, scan, _, _ = small_scan(3, 3)
    backend, grid, queued = ob.get_backend("cuda"), ob.Grid((30, 30, 20), 0.1e-3), []
    read = backend.runtime.read

    def noting(buffer, array):
        read(buffer, array)
        queued.extend([standin.standin_steps_queued()] * (array.size == grid.size))

    monkeypatch.setattr(backend.runtime, "read", noting)
    images = ob.fbp([signals, 2 * signals, 3 * signals], scan, grid, backend)
    assert [count > 0 for count in queued] == [True, True, False]
    assert error(images[1], 2 * ob.fbp(signals, scan, grid, "numpy")) < 1e-4
