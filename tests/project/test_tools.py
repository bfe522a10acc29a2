"""Checks that need other programs: Oclgrind, MPI, pip and asv."""

import json
import os
import re
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, ROOT, error, ok, small_scan, spawn

import oatbench as ob
from oatbench.report.verdicts import verdicts
from oatbench.studies.store import Run

pytestmark = pytest.mark.tools
BIN = Path(sys.executable).parent


# First, since it is the longest and the others can run beside it.
def test_the_quick_reproduction_runs_and_resumes(here):
    ok("reproduce --scale quick -o run")
    page = (here / "run/index.html").read_text()
    assert page.count("<figure>") == 11 and "lacks a case" not in page
    found = {claim: verdict for claim, verdict, _ in verdicts(Run(here / "run"))}
    for claim in ("Single precision costs no accuracy", "RMSE falls with more data", "PLS beats FBP"):
        assert found[claim] == "holds", claim
    # These two rest on times, which no test asserts. `test_report.py` shows that each follows its figures.
    for claim in ("Time is linear in the data", "Modelling the SIR costs time"):
        assert found[claim] in ("holds", "does not hold"), claim
    (here / "run/results/fbp-32x45.json").unlink()
    said = ok("reproduce --scale quick -o run")
    assert said.count("already saved") == said.count("\n[") - 1


@pytest.fixture
def oclgrind(tmp_path):
    if not shutil.which("oclgrind"):
        pytest.skip("Oclgrind is not installed")
    (tmp_path / "oclgrind.icd").write_text(str(next(Path("/usr/lib").rglob("liboclgrind-rt-icd.so"))))
    return {"OCL_ICD_VENDORS": str(tmp_path), "PYOPENCL_NO_CACHE": "1"}


@pytest.mark.parametrize(("shape", "files"), [("cpu", "kernels_cl/cpu_*.cl"), ("gpu", "oatbench/device/portable/*.h")])
def test_oclgrind_finds_no_race_or_stray_access(oclgrind, shape, files):
    strict = {"OCLGRIND_DATA_RACES": "1", "OCLGRIND_UNIFORM_WRITES": "1"}
    result = spawn([sys.executable, ROOT / "tests/support/oclgrind_cases.py", shape], **oclgrind, **strict)
    assert result.returncode == 0 and not result.stderr, result.stderr[:3000]
    shared = [ROOT / f"oatbench/device/portable/{name}.h" for name in ("arrays", "near")]
    shared += [ROOT / "kernels_cl/paper.cl"] * (shape == "gpu")
    sources = "".join(path.read_text() for path in [*ROOT.glob(files), *shared])
    assert set(result.stdout.split()) == set(re.findall(r"KERNEL void (?:IN_GROUPS\(.*?\)\s+)?(\w+)", sources))


def test_spread_shares_its_loads_and_its_atomic_adds_among_tables(oclgrind):
    """Table by table, it would load every voxel for each. It would add twice or more to every entry, and add that
    to two samples of each channel."""
    points, sir = json.loads(
        spawn([sys.executable, ROOT / "tests/support/oclgrind_counts.py"], **oclgrind).stdout
    ).values()
    assert 0 < points["spread_columns"]["atomic adds"] < 0.5 * points["voxels"] * points["layers"]
    assert 0 < sir["spread_fans"]["loads"] < 0.9 * sir["voxels"] * sir["layers"]
    assert 0 < sir["all"]["atomic adds"] < 0.25 * (2 * sir["channels"] + 2) * sir["entries"]


@pytest.mark.parametrize(
    ("chosen", "names"),
    [
        ("as-gpu", ("conformance", "fast_plans", "device_arrays", "stages")),
        ("not as-gpu and not numpy and not 16", ("conformance", "large_sums")),
    ],
    ids=["a GPU's", "a CPU's"],
)
def test_the_kernels_conform_under_intels_compiler(chosen, names):
    packages = next(Path(sys.prefix, "intel").glob("lib/*/site-packages"), None)
    if not packages:
        pytest.skip("Intel's OpenCL runtime is not installed; `make test-tools` does that on Linux x86-64")
    settings = {"PYTHONPATH": str(packages), "OATBENCH_TEST_DRIVER": "Intel"}
    files = [next(ROOT.glob(f"tests/*/test_{name}.py")) for name in names]
    command = [sys.executable, "-m", "pytest", *files, "-k", chosen, "-p", "no:cacheprovider"]
    result = spawn(command, cwd=ROOT, timeout=1200, **settings)
    assert result.returncode == 0 and re.search(r"testing on .*Intel\(R\) OpenCL", result.stdout), result.stdout[-3000:]


def test_rusticl_on_llvmpipe_is_refused_by_name(tmp_path):
    if not (library := os.environ.get("OATBENCH_TEST_RUSTICL")):
        pytest.skip("OATBENCH_TEST_RUSTICL does not name Mesa's library")
    (tmp_path / "rusticl.icd").write_text(library)
    settings = {"OCL_ICD_VENDORS": str(tmp_path), "LP_CL": "1", "RUSTICL_ENABLE": "llvmpipe"}
    opening = (
        "import oatbench as ob; [ob.get_backend('opencl', [d.index]) for d in ob.devices() if 'rusticl' in d.driver]"
    )
    result = spawn([sys.executable, "-c", opening], **settings)
    assert re.search(r"BackendUnavailable: .*llvmpipe.*rusticl.*ends a loop", result.stderr), result.stderr


@pytest.mark.parametrize("ranks", [2, 3, 6])
def test_ranks_agree_with_one_in_every_operation(ranks):
    """Six ranks are more than the five detectors of the models."""
    result = spawn(
        [BIN / "mpiexec", "-n", ranks, sys.executable, "-m", "mpi4py", ROOT / "tests/support/several_devices.py", "mpi"]
    )
    assert result.returncode == 0 and result.stdout.count(f"{ranks} MPI ranks") == ranks, result.stdout + result.stderr


@pytest.mark.parametrize(
    ("ranks", "method"),
    [
        (2, "fbp"),
        (3, "ubp --frame all"),
        (2, "dmas --coherence --envelope"),
        (3, "pls-int --iterations 4"),
        (2, "pls-sph --iterations 4 --nonnegative"),
    ],
)
def test_reconstruct_under_mpi(here, ranks, method):
    ob.write_ipasc("scan.h5", *small_scan()[:3])
    ok(f"reconstruct scan.h5 --method {method} -o one.npy")
    result = spawn(
        [BIN / "mpiexec", "-n", ranks, *COMMAND, *f"reconstruct scan.h5 --method {method} -o many.npy --mpi".split()]
    )
    assert result.returncode == 0 and result.stdout.count("wrote") == 1, result.stderr
    assert error(np.load("many.npy"), np.load("one.npy")) < 1e-4 and len(list(here.iterdir())) == 3


def test_an_error_on_one_rank_ends_all(here):
    ob.write_ipasc("scan.h5", *small_scan()[:3])
    each = [[*COMMAND, "reconstruct", name, "-o", "out.npy", "--mpi"] for name in ("scan.h5", "absent.h5")]
    result = spawn([BIN / "mpiexec", "-n", 1, *each[0], ":", "-n", 1, *each[1]], timeout=120)
    assert result.returncode == 2 and "absent.h5 does not exist" in result.stderr and len(list(here.iterdir())) == 1


@pytest.fixture
def checkout(tmp_path):
    """The working tree as a fresh repository."""
    copy = tmp_path / "checkout"
    for name in spawn(["git", "ls-files", "-co", "--exclude-standard"], cwd=ROOT).stdout.splitlines():
        if (ROOT / name).exists():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "copy"]):
        assert spawn(["git", *command], cwd=copy).returncode == 0
    return copy


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_package_runs_the_demo_elsewhere(checkout, tmp_path, route):
    source = f"git+{checkout.as_uri()}"
    if route == "wheel":
        assert spawn([sys.executable, "-m", "build", "-o", tmp_path, checkout]).returncode == 0
        source = next(tmp_path.glob("*.whl"))
    site = tmp_path / "site"
    assert spawn([sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, source]).returncode == 0
    assert not list(site.rglob("*standin*")) and (site / "kernels_cuda/paper.cu").exists()
    # -S keeps the editable install out of reach; only the dependencies come from this environment.
    path = f"{site}:{sysconfig.get_path('purelib')}"
    result = spawn([sys.executable, "-S", site / "bin/oatbench", "demo"], cwd=tmp_path, PYTHONPATH=path)
    assert "RMSE against the phantom: 0.023" in result.stdout, result.stderr
    assert ob.load_image(tmp_path / "out/demo.nii")[0].shape == (210, 210, 440) and (tmp_path / "out/demo.png").exists()


def test_the_asv_suite_runs_and_publishes(checkout, tmp_path):
    head = spawn(["git", "rev-parse", "HEAD"], cwd=checkout).stdout.strip()
    # Every benchmark, and every operation, but not every combination.
    left_out = r"'cuda|'numpy|cache'|Sets.*-iteration|time_ubp\('(calibrated|bowl|raster)|track_seconds\('none"
    left_out += r"|time_call\('sir-(forward|adjoint)|(Tissue.*_frame|_whole)\('(?!sphere)|Beamformers.*'(das|angle|coh)"
    left_out += r"|(mismatch|rmse).*'paper'|rmse\('(ubp|sph)|Parts.*'sph|(spread|per_update)\('(?!fbp)"
    left_out += r"|Races.*\('(?!slice)|HostShare.*'(?!fbp)\w+'\)"
    chosen = f"^(?!.*({left_out}))"
    steps = [
        ["machine", "--yes"],
        ["run", "--python=same", "--quick", "-e", "--set-commit-hash", head, "--bench", chosen],
        ["publish"],
    ]
    for step in steps:
        settings = {"OATBENCH_BENCH": "tiny", "HOME": str(tmp_path), "XDG_CACHE_HOME": str(Path.home() / ".cache")}
        result = spawn([BIN / "asv", *step], cwd=checkout, **settings)
        assert result.returncode == 0 and "failed" not in result.stdout, result.stdout[-4000:] + result.stderr
    results = json.loads(next((checkout / ".asv/results").glob(f"*/{head[:8]}*.json")).read_text())["results"]
    assert all(any(value and value > 0 for value in row[0]) for row in results.values()) and len(results) > 10
    ok(["report", ROOT / "reports", "--asv", checkout / ".asv/results", "-o", tmp_path / "report"])
    assert "track_ns_per_update" in (tmp_path / "report/index.html").read_text()
