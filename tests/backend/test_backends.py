"""Choosing backends, and splitting work over devices."""

import shutil
import sys
import time

import numpy as np
import pytest
from helpers import COMMAND, ROOT, error, python, random_scan, small_scan, spawn
from several_devices import largest_difference

import oatbench as ob
from kernels_cl import build_backend
from oatbench.backend import Backend
from oatbench.backend.seven_sums import SUMS
from oatbench.parallel.devices import DeviceSplit
from oatbench.studies.selftest import probe
from reference_cpu import PROVIDER, fast

SIGNALS, SCAN, GRID, _ = small_scan()


def reference():
    return PROVIDER.open(PROVIDER.devices()[0])


@pytest.mark.long
def test_two_pocl_devices_agree_with_one():
    result = spawn(
        [sys.executable, ROOT / "tests/support/several_devices.py", "opencl"], POCL_DEVICES="pthread pthread"
    )
    assert result.returncode == 0 and "opencl:1" in result.stdout, result.stdout + result.stderr


@pytest.mark.long
def test_uneven_shares_even_empty_ones_change_nothing():
    assert largest_difference(DeviceSplit([reference() for _ in range(3)], [5, 0.01, 2]), reference()) < 1e-12


def test_one_failing_device_stops_the_others():
    def endless(plan, source, tick):
        while True:
            tick(0)
            time.sleep(0.001)

    def failing(plan, source, tick):
        raise ob.DeviceError("device 1 broke")

    parts = [reference(), reference()]
    parts[0].gather, parts[1].gather = endless, failing
    with pytest.raises(ob.DeviceError, match="device 1 broke"):
        ob.das(SIGNALS, SCAN, GRID, DeviceSplit(parts, [1, 1]))


@pytest.mark.long
def test_an_opencl_allocation_limit_shrinks_batches_and_then_explains(monkeypatch):
    from oatbench.device.runtime import OutOfMemory

    backend = build_backend(ob.get_backend("opencl").devices[0], "gpu")
    expected, allocate, refused = ob.fbp(SIGNALS, SCAN, GRID), backend.executor.runtime.allocate, []

    def limited(size):
        if size > limit:
            refused.append(size)
            raise OutOfMemory
        return allocate(size)

    monkeypatch.setattr(backend.executor.runtime, "allocate", limited)
    limit = 50_000
    assert np.allclose(ob.fbp(SIGNALS, SCAN, GRID, backend), expected, atol=1e-5) and refused
    limit = 500
    backend.executor.call(lambda *_: backend.executor.pool.trim(0))
    with pytest.raises(MemoryError, match=r"needs at least .* and it has"):
        ob.fbp(SIGNALS, SCAN, GRID, backend)


def test_a_retry_on_low_memory_does_not_count_progress_twice(monkeypatch):
    from oatbench.device.runtime import OutOfMemory

    backend, seen = build_backend(ob.get_backend("opencl").devices[0], "gpu"), []
    launch, refusals = backend.executor.runtime.launch, [OutOfMemory]

    def fail_midway(*arguments):
        if seen and seen[-1] > 0.5 and refusals:
            raise refusals.pop()
        launch(*arguments)

    backend.executor.budget = 2**16
    monkeypatch.setattr(backend.executor.runtime, "launch", fail_midway)
    ob.fbp(SIGNALS, SCAN, GRID, backend, progress=seen.append)
    assert not refusals and seen == sorted(seen) and seen[-2] < seen[-1] == pytest.approx(1)


@pytest.mark.long
def test_auto_passes_over_a_device_that_cannot_link_but_a_named_backend_does_not(tmp_path):
    broken = {"PATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    if "Portable" not in ob.get_backend("opencl").devices[0].driver or not shutil.which("ld"):
        pytest.skip("needs PoCL")
    auto = python("import oatbench as ob; print(ob.get_backend())", **broken)
    assert auto.stdout.startswith("numpy") and "install binutils" in auto.stderr
    named = spawn([*COMMAND, "demo", "--backend", "opencl"], cwd=tmp_path, **broken)
    assert named.returncode == 2 and "install binutils" in named.stderr


def test_cuda_without_pycuda_says_how_to_get_it():
    result = python(
        "import sys; sys.modules['pycuda'] = None; sys.argv[1:] = ['demo', '--backend', 'cuda']; "
        "import oatbench.__main__"
    )
    assert result.returncode == 2 and "pip install pycuda" in result.stderr and "Traceback" not in result.stderr


def test_a_fourth_backend_needs_only_an_entry_point(tmp_path):
    (tmp_path / "extra.py").write_text(
        "import dataclasses, reference_cpu\n"
        "class Extra(reference_cpu.NumpyProvider):\n"
        "    def devices(self): return [dataclasses.replace(super().devices()[0], backend='extra')]\n"
        "PROVIDER = Extra()\n"
    )
    (info := tmp_path / "extra-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: extra\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[oatbench.backends]\nextra = extra:PROVIDER\n")
    assert python("import oatbench as ob; print(ob.get_backend('extra'))", PYTHONPATH=str(tmp_path)).stdout.startswith(
        "extra:0"
    )


def test_a_backend_needs_operators_or_all_seven_sums():
    class Lacking(Backend):
        gather = staticmethod(fast.gather)

    with pytest.raises(TypeError, match="lacks backproject, radon"):
        Lacking()


def test_a_backend_with_only_operators_runs_both_kernels_and_has_the_sums(kernel):
    class Wrapper(Backend):
        devices = reference().devices
        dtype = np.float64

        def operator(self, projection):
            return reference().operator(projection)

    class FromItsSums(Backend):
        devices = Wrapper.devices
        dtype = np.float64

    for name in SUMS:
        setattr(FromItsSums, name, staticmethod(getattr(Wrapper(), name)))

    def results(backend):
        yield ob.ubp(SIGNALS, SCAN, GRID, backend, kernel)
        yield from probe(ob.InterpolationModel(*random_scan(0), backend, kernel))[0]
        yield from probe(ob.SphericalVoxelModel(*random_scan(0), [1e6, 2e6], backend, kernel))[0]

    for backend in (Wrapper(), FromItsSums()):
        assert max(map(error, results(backend), results("numpy"))) < 1e-12


def test_every_public_name_exists():
    assert all(getattr(ob, name).__name__ == name for name in ob.__all__)


@pytest.mark.parametrize(
    ("raised", "words"),
    [
        ("FileNotFoundError('[WinError 3] no such folder')", "CUDA_PATH is gone"),
        ("ImportError('_driver.so: undefined symbol: cuCtxCreate_v4')", "older than the toolkit"),
    ],
)
def test_a_pycuda_that_cannot_be_imported_is_explained_and_passed_over(tmp_path, raised, words):
    (tmp_path / "pycuda").mkdir()
    (tmp_path / "pycuda/__init__.py").write_text(f"raise {raised}")
    done = spawn([*COMMAND, "devices"], PYTHONPATH=str(tmp_path), CUDA_PATH="gone")
    assert done.returncode == 0 and words in " ".join(done.stdout.split()) and "opencl" in done.stdout
