"""What is particular to CUDA. The conformance suite covers its results."""

import re
import shutil
import sys
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from helpers import COMMAND, ROOT, error, ok, python, run, small_scan, spawn
from several_devices import largest_difference
from standin import empty_pools

import oatbench as ob
from kernels_cuda import nvrtc
from kernels_cuda.sources import program_source

pytestmark = pytest.mark.cuda
SIGNALS, SCAN, GRID, _ = small_scan()
OUT_OF_MEMORY, ILLEGAL_ADDRESS, LAUNCH_FAILED = 2, 700, 719


@pytest.fixture
def real_nvrtc(monkeypatch):
    monkeypatch.delenv("OATBENCH_NVRTC", raising=False)
    return nvrtc.compiler.__wrapped__()


def test_a_newer_gpu_gets_ptx_and_an_older_one_a_message(real_nvrtc):
    assert real_nvrtc.target(999) == f"compute_{max(real_nvrtc.architectures)}"
    with pytest.raises(ob.BackendUnavailable, match="sm_35"):
        real_nvrtc.target(35)
    with pytest.raises(ob.DeviceError, match="undefined"):
        real_nvrtc.compile("__global__ void k() { x = 1; }", "sm_75")


def test_the_cache_serves_a_second_run_and_mends_itself(real_nvrtc, monkeypatch, tmp_path):
    monkeypatch.delenv("PYCUDA_DISABLE_CACHE", raising=False)
    monkeypatch.setattr(nvrtc, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(real_nvrtc, "compile", compiles := mock.Mock(wraps=real_nvrtc.compile))
    text = program_source("filters", ())
    first = real_nvrtc.cached(text, 80)
    assert real_nvrtc.cached(text, 80) == first and compiles.call_count == 1
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:999])
    assert real_nvrtc.cached(text, 80) == first != real_nvrtc.cached(text, 90) and compiles.call_count == 3


@pytest.mark.parametrize(("devices", "shares"), [([0, 1], None), ([2, 0, 1], [1, 3, 2])])
def test_several_devices_agree_with_one(devices, shares):
    if sum(device.backend == "cuda" for device in ob.devices()) < len(devices):
        pytest.skip("too few GPUs")
    assert largest_difference(ob.get_backend("cuda", devices, shares), ob.get_backend("cuda")) < 1e-5


@pytest.mark.parametrize(
    ("call", "code"),
    [
        (b"kernel", ILLEGAL_ADDRESS),
        (b"cuLaunchKernel", LAUNCH_FAILED),
        (b"cuMemcpy3D", LAUNCH_FAILED),
        (b"cuTexObjectCreate", LAUNCH_FAILED),
    ],
)
def test_a_failure_on_one_device_is_one_error_and_frees_everything(standin, call, code):
    standin.standin_fail(call, 1, 0, code)
    with pytest.raises(ob.DeviceError, match="cuda:1"):
        ob.fbp(SIGNALS, SCAN, GRID, "cuda", "paper", devices=[0, 1, 2])
    assert error(ob.fbp(SIGNALS, SCAN, GRID, "cuda", devices=[0, 1, 2]), ob.fbp(SIGNALS, SCAN, GRID, "numpy")) < 1e-4


def test_little_memory_means_smaller_batches_then_a_message(standin, kernel):
    expected, image_bytes = ob.fbp(SIGNALS, SCAN, GRID, "cuda", kernel), 4 * GRID.size
    empty_pools()
    standin.standin_set_free_memory(0, image_bytes + (150_000 if kernel == "fast" else 4_000))
    assert error(ob.fbp(SIGNALS, SCAN, GRID, "cuda", kernel), expected) < 1e-5
    empty_pools()
    standin.standin_set_free_memory(0, image_bytes // 2)
    with pytest.raises(MemoryError, match=r"needs at least .* kB, and it has 1.07 GB"):
        ob.fbp(SIGNALS, SCAN, GRID, "cuda", kernel)


def test_a_solver_falls_back_to_the_host_when_its_images_do_not_fit(standin):
    model = ob.InterpolationModel(SCAN, GRID, "cuda")
    expected = ob.pls(model, SIGNALS, 3, tv=1e-6).image
    empty_pools()
    standin.standin_set_free_memory(0, 10 * 4 * GRID.size)
    assert error(ob.pls(model, SIGNALS, 3, tv=1e-6).image, expected) < 1e-4


def test_a_failure_within_a_solve_frees_its_images(standin):
    def break_device(step, image):
        assert standin.standin_memory_in_use(0) > 4 * GRID.size
        standin.standin_fail(b"cuLaunchKernel", 0, 0, LAUNCH_FAILED)

    with pytest.raises(ob.DeviceError, match="cuda:0"):
        ob.pls(ob.InterpolationModel(SCAN, GRID, "cuda"), SIGNALS, 3, callback=break_device)


def test_a_record_past_the_texture_limit_is_refused(standin):
    scan = ob.Acquisition(SCAN.detectors, 20e6, 9000)
    with pytest.raises(ValueError, match="texture limit"):
        ob.fbp(np.ones(scan.shape), scan, GRID, "cuda", "paper")


def test_contexts_are_destroyed_at_exit_even_after_an_error(standin):
    result = python("import oatbench as ob; ob.get_backend('cuda', [0, 2]); 1 / 0", STANDIN_REPORT="1")
    assert "contexts: 2 made, 0 left" in result.stdout and "PyCUDA" not in result.stderr


def test_the_stand_in_is_never_chosen_or_timed(standin, tmp_path):
    assert ob.get_backend().devices[0].backend != "cuda"
    assert "emulated" in spawn([*COMMAND, "reproduce", "--backend", "cuda", "-o", tmp_path]).stderr


@pytest.mark.parametrize(
    ("environment", "words"),
    [
        ({"LD_LIBRARY_PATH": ""}, "cannot load the CUDA driver"),
        ({"STANDIN_NO_DEVICE": "1"}, "no usable GPU"),
        ({"OATBENCH_NVRTC": "absent.so"}, "NVRTC"),
    ],
)
def test_missing_pieces_are_named(standin, tmp_path, environment, words):
    result = spawn([*COMMAND, "demo", "--backend", "cuda"], cwd=tmp_path, **environment)
    assert result.returncode == 2 and words in result.stderr and "install" in result.stderr


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("paper.cu", "texel(k + 1, per_width)", "texel(k, per_width)"),
        ("runtime.py", "            self.context.push()\n            try:", "            try:"),
    ],
)
def test_the_suite_notices_a_broken_index_and_a_dropped_push(standin, tmp_path, file, old, new):
    shutil.copytree(ROOT / "kernels_cuda", tmp_path / "kernels_cuda", ignore=shutil.ignore_patterns("__pycache__"))
    path = tmp_path / "kernels_cuda" / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    command = [
        sys.executable,
        "-m",
        "pytest",
        ROOT / "tests/backend/test_conformance.py",
        "-xq",
        "-m",
        "cuda",
        "-k",
        "backprojections_agree",
    ]
    result = spawn([*command, "-p", "no:cacheprovider"], cwd=tmp_path)  # the working folder comes first on the path
    assert result.returncode == 1 and re.search(r"1 (failed|error)", result.stdout), result.stdout


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("z0 = chunk * DEPTH + own % 8 * 4", "z0 = (chunk > 0) * DEPTH + own % 8 * 4"),  # right in two chunks of z
        (
            "*value = data + (index_t)rows[i / width] * width",
            "*value = data + (index_t)rows[i / width] % (threads / width) * width",
        ),  # right for one batch
    ],
)
def test_selftest_notices_a_fault_that_only_large_problems_meet(standin, monkeypatch, old, new):
    from kernels_cuda import PROVIDER, runtime
    from oatbench.studies import selftest

    chosen = [each for each in selftest.operations() if each[1] == "fast" and each[0].startswith(("ubp", "interp"))]
    monkeypatch.setattr(selftest, "operations", lambda *_: [each for each in chosen if "large" not in each[0]])
    monkeypatch.setattr(runtime, "program_source", lambda *which: program_source(*which).replace(old, new))
    with PROVIDER.open(device := PROVIDER.devices()[0]) as broken:
        monkeypatch.setattr(selftest, "open_device", lambda _: broken)
        failed = [check.operation for check in selftest.check_device(device) if not check.passed]
    assert any("in batches" in name for name in failed) and not {"ubp", "interpolation pair"} & set(failed)


def test_a_gpus_owner_gets_the_three_verdicts_by_one_command(standin, here, monkeypatch):
    """The stand-in poses as a GPU, on a tiny problem. Its times mean nothing, and stay in this folder."""
    from oatbench.studies import peers, runner, scales, scanners, selftest

    assert "emulated" in run("benchmark --backend cuda").err and not (here / "out/benchmark/results").exists()
    backend, checks = ob.get_backend("cuda"), [selftest.Check("fbp", "fast", 0.5)]
    monkeypatch.setattr(backend, "devices", (replace(backend.devices[0], emulated=False),))
    monkeypatch.setattr(runner, "SCALES", {"paper": scales.Scale(30, 30, 1, 1, 1, 1e-3, 1e-3, 1)})
    monkeypatch.setattr(selftest, "check_device", lambda device: checks)
    monkeypatch.setattr(scanners, "RACES", {"slice": scanners.one_slice})
    monkeypatch.setattr(scanners, "CASES", dict.fromkeys(scanners.CASES, scanners.one_slice))
    monkeypatch.setattr(peers, "version", lambda package: None)
    assert "failed the self-test in fbp (fast)" in run("benchmark --backend cuda").err
    checks[0] = selftest.Check("fbp", "fast", 0)
    ok("benchmark --backend cuda")
    ours, theirs = (here / "out/benchmark/README.md").read_text().split("## The paper's claims, in run 2")
    verdicts = re.findall(r"\| A GPU makes .*? \| (.*?) \| (.*)", theirs)
    assert ours.count("not testable here") == len(verdicts) == 3 and "run 2: CUDA on GPU, fast" in theirs
    assert all(verdict in ("holds", "does not hold") and "compiled on all" in why for verdict, why in verdicts)
