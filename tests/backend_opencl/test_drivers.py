"""What OpenCL's specification and its drivers demand, on stand-ins for the devices that are not here."""

import ctypes
import re
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyopencl as cl
import pytest
from helpers import ROOT, error, small_scan

import oatbench as ob
from kernels_cl import build_backend, intel, new_cpus, probe
from kernels_cl.probe import complaint
from kernels_cl.runtime import describe
from oatbench.backend import Device, registry
from oatbench.studies.idle_device import IdleRuntime, idle_backend

SIGNALS, SCAN, GRID, _ = small_scan()


def kernel_sources(*patterns):
    return "".join(path.read_text() for pattern in patterns for path in ROOT.glob(pattern))


def test_sources_keep_to_what_every_compiler_takes():
    portable = kernel_sources("oatbench/device/portable/*.h")
    assert "KERNEL" in portable and "__attribute__" not in portable + kernel_sources("kernels_cuda/*.cu")
    assert not re.search(r"__VA_ARGS__|#define \w+\([^)]*\.\.\.", portable + kernel_sources("kernels_cl/*.cl"))


@pytest.mark.parametrize(
    ("driver", "words"),
    [("Portable Computing Language 3.0", "install binutils"), ("NVIDIA CUDA 550", "update its driver")],
)
def test_only_pocl_is_said_to_need_a_linker(monkeypatch, tmp_path, driver, words):
    monkeypatch.setattr(probe, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(probe.shutil, "which", lambda _: None)
    monkeypatch.setattr(probe.subprocess, "run", lambda *_, **__: subprocess.CompletedProcess([], 1, "", "broken"))
    with pytest.raises(ob.BackendUnavailable, match=words):
        probe.require_working(replace(ob.get_backend("opencl").devices[0], driver=driver))


def refusal(code):
    return cl.RuntimeError(cl._cl._ErrorRecord("refused", code, "clCreateBuffer"))


@pytest.mark.parametrize("code", [cl.status_code.OUT_OF_RESOURCES, cl.status_code.OUT_OF_HOST_MEMORY])
@pytest.mark.parametrize("call", ["Buffer", "enqueue_migrate_mem_objects"])
def test_each_way_of_refusing_memory_shrinks_the_batches(monkeypatch, code, call):
    backend, expected = build_backend(ob.get_backend("opencl").devices[0], "gpu"), ob.fbp(SIGNALS, SCAN, GRID)
    real, refused = getattr(cl, call), []

    def stingy(*arguments, **options):
        if (arguments[2] if call == "Buffer" else arguments[1][0].size) > 50_000:
            refused.append(call)
            raise refusal(code)
        return real(*arguments, **options)

    monkeypatch.setattr(cl, call, stingy)
    monkeypatch.setattr(cl, "enqueue_fill_buffer", None)
    assert error(ob.fbp(SIGNALS, SCAN, GRID, backend), expected) < 1e-4 and refused


def test_the_same_code_from_a_launch_is_a_failure(monkeypatch):
    def crash(*_):
        raise refusal(cl.status_code.OUT_OF_RESOURCES)

    backend = build_backend(ob.get_backend("opencl").devices[0], "gpu")
    monkeypatch.setattr(cl, "enqueue_nd_range_kernel", crash)
    with pytest.raises(ob.DeviceError, match="failed"):
        ob.fbp(SIGNALS, SCAN, GRID, backend)


def test_a_graphics_card_comes_first_and_an_emulator_last():
    def native(name, kind, unified=False):
        names = {"name": name, "platform": SimpleNamespace(name="OpenCL"), "driver_version": "1"}
        return SimpleNamespace(**names, type=kind, host_unified_memory=unified, global_mem_size=2**33)

    kinds = cl.device_type
    listed = [
        native("Intel(R) FPGA Emulation Device", kinds.ACCELERATOR, True),
        native("an FPGA", kinds.ACCELERATOR),
        native("a CPU", kinds.CPU, True),
        native("an integrated GPU", kinds.GPU, True),
        native("a card", kinds.GPU),
    ]
    found = [describe(index, each) for index, each in enumerate(listed)]
    assert sorted(found, key=registry.rank) == found[::-1] and found[0].emulated
    assert registry.rank(Device("cuda", 0, "a card", "gpu", "", 1)) < registry.rank(found[-1])


@pytest.mark.parametrize("name", ["radon", "radon_adjoint", "spectra", "spectra_adjoint"])
def test_no_launch_of_the_papers_kernels_outlasts_the_watchdogs_budget(name):
    """The work is counted here from each launch's arguments: a patch as 10 simple updates, and a tone as 8."""
    paper, backend, launches = ob.preset("32x45"), idle_backend(), []
    scan = ob.Acquisition(**vars(paper.acquisition) | {"detectors": paper.acquisition.detectors[::5]})
    grid = paper.grid if "radon" in name else ob.Grid((70, 70, 70), 0.14e-3)
    model = (ob.InterpolationModel if "radon" in name else ob.SphericalVoxelModel)(
        scan, grid, backend=backend, kernel="paper"
    )
    backend.executor.runtime.launch = lambda _, kernel, threads, arguments, group: launches.append((threads, arguments))
    backend.executor.runtime.read = lambda buffer, array: None
    with np.errstate(all="ignore"):
        model.adjoint(np.ones(model.data_shape)) if "adjoint" in name else model.forward(np.ones(grid.shape))
    if "radon" in name:
        job = model.engine.projection.job
        inside = np.hypot(job.rings[:, 0], job.rings[:, 1] - job.depths.min()) < job.support
        patches = np.add.reduceat(np.r_[job.rings[:, 3] * inside, 0], job.offsets[:-1]).max()
        works = [threads * 10 * patches / arguments[3] for threads, arguments in launches]
    else:
        works = [threads * 8.0 * a[11] * (a[9] if "adjoint" in name else 1) for threads, a in launches]
    assert 0.2 < max(works) / IdleRuntime.launch_work < 1.2
    assert max(threads for threads, _ in launches) > IdleRuntime.threads / 2


@pytest.mark.skipif(sys.platform != "linux", reason="PoCL's wheel is for Linux")
@pytest.mark.parametrize(
    "driver, cpu, copies, allowed, renamed",
    [("3.0", "generic", 1, "1", True), ("3.0", "generic", 1, "0", False), ("3.0", "znver3", 1, "1", False),
     ("5.0", "generic", 1, "1", False), ("3.0", "generic", 2, "1", False)],
)  # fmt: skip
def test_only_a_cpu_that_pocl_3_does_not_know_is_renamed(driver, cpu, copies, allowed, renamed, monkeypatch):
    monkeypatch.setenv("OATBENCH_RENAME_CPU", allowed)
    record, name = (ctypes.c_size_t * 128)(*range(127), 2**64 - 1), ctypes.create_string_buffer(b"generic")
    record[80 : 80 + copies] = [ctypes.addressof(name)] * copies
    version = f"OpenCL 3.0 PoCL HSTR: pthread-x86_64-unknown-linux-gnu-{cpu}"
    new_cpus.name_the_cpu(SimpleNamespace(driver_version=driver, version=version, int_ptr=ctypes.addressof(record)))
    assert ctypes.string_at(record[80]).decode() in (new_cpus.TARGETS if renamed else ["generic"])
    assert record[:80] == list(range(80))
    assert new_cpus.target_for({"avx2", "fma", "bmi2", "f16c", "avx512f"}) == "haswell"


def test_a_failed_trial_quotes_the_compiler():
    assert complaint("Traceback\nerror: unknown target CPU\n\n(options: -I x)\n") == "error: unknown target CPU"


def test_a_compiler_that_refuses_x86s_instructions_gets_the_kernels_without(caplog):
    backend = build_backend(ob.get_backend("opencl").devices[0], "cpu")
    backend.runtime.x86_options = ["-Dtypedef=refused"]
    assert error(ob.fbp(SIGNALS, SCAN, GRID, backend), ob.fbp(SIGNALS, SCAN, GRID)) < 1e-5
    assert caplog.text.count("slower without") == 1


def test_a_runtime_of_intels_that_does_not_load_is_named_and_passed_over(monkeypatch, tmp_path, caplog):
    (tmp_path / intel.LIBRARY).write_text("half a download")
    monkeypatch.setattr(intel, "installed_library", lambda: tmp_path / intel.LIBRARY)
    assert intel.platforms() == [] and "does not load" in caplog.text
