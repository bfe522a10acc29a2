"""Pickles, forks, containers and batch jobs."""

import os
import pickle

import pytest
from helpers import COMMAND, ROOT, error, python, run, small_scan, spawn

import oatbench as ob
from oatbench import resources

SIGNALS, SCAN, GRID, _ = small_scan()
SET_UP = "import os, pickle, sys, oatbench as ob; from helpers import small_scan; s, scan, grid, _ = small_scan()\n"


def script(code, **environment):
    result = python(SET_UP + code, PYTHONPATH=str(ROOT / "tests/support"), **environment)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("name", ["numpy", "opencl", pytest.param("cuda", marks=pytest.mark.cuda)])
def test_operators_pickle_before_and_after_use(name, kernel):
    scan, grid = small_scan(2, 3)[1], ob.Grid((5, 6, 7), 0.2e-3)
    signals = SIGNALS[:6]
    for operator in (
        ob.Backprojector("ubp", scan, grid, name, kernel),
        ob.InterpolationModel(scan, grid, name, kernel),
        ob.SphericalVoxelModel(scan, grid, None, name, kernel),
    ):

        def apply(operator):
            return operator(signals) if callable(operator) else operator.adjoint(operator.data_from(signals))

        unused, expected = pickle.loads(pickle.dumps(operator)), apply(operator)
        assert all(error(apply(copy), expected) < 1e-5 for copy in (unused, pickle.loads(pickle.dumps(operator))))


def test_a_scan_and_an_operator_reach_a_process_in_another_folder(here):
    ob.write_ipasc("scan.h5", SIGNALS, SCAN, GRID)
    with ob.open_scan("scan.h5", exclude=[2], invert=True) as scan:
        backprojector = ob.Backprojector("ubp", scan.acquisition, GRID)
        expected = backprojector(scan.signals()).min()
        (here / "both").write_bytes(pickle.dumps((scan, backprojector)))
    code = (
        "data = open('both', 'rb').read(); os.chdir('..'); scan, b = pickle.loads(data); print(b(scan.signals()).min())"
    )
    assert float(script(code)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.long
def test_a_fork_works_before_use_and_names_the_remedy_after():
    code = """
import signal
def child(work):
    if not (pid := os.fork()):
        signal.alarm(100)
        try:
            print(round(float(work().max())))
        except ob.BackendUnavailable as error:
            print("spawn" in str(error))
        sys.exit()
    assert os.waitpid(pid, 0)[1] == 0
child(lambda: ob.fbp(s, scan, grid))
(used := ob.Backprojector("fbp", scan, grid))(s)
for work in (lambda: used(s), lambda: ob.fbp(s, scan, grid), lambda: pickle.loads(pickle.dumps(used))(s)):
    child(work)
child(lambda: ob.fbp(s, scan, grid, "numpy"))
assert used(s).any()
"""
    assert script(code).split() == ["1", "True", "True", "True", "1"]


@pytest.mark.long
def test_an_unwritable_home_costs_only_the_cache(here, monkeypatch):
    ob.write_ipasc("scan.h5", SIGNALS, SCAN, GRID)
    for name in ("POCL_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    (here / "scratch").mkdir()
    line = [*COMMAND, "reconstruct", "scan.h5", "-o", "a.npy"]
    result = spawn(line, HOME=str(here / "scan.h5/home"), TMPDIR=str(here / "scratch"))
    assert result.returncode == 0 and "device: opencl" in result.stdout + result.stderr
    assert "XDG_CACHE_HOME" in result.stderr and not list((here / "scratch").glob("oatbench*"))


@pytest.fixture
def cgroups(here, monkeypatch):
    def make(member, mount, files):
        files = {"cgroup": member, "mountinfo": f"30 25 0:26 / {here}/groups rw - {mount}"} | files
        for name, content in files.items():
            (here / name).parent.mkdir(parents=True, exist_ok=True)
            (here / name).write_text(f"{content}\n")
        resources._quota.cache_clear()

    monkeypatch.setattr(resources, "PROC", here)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(48))
    yield make
    resources._quota.cache_clear()


def test_the_tightest_limit_above_a_slurm_step_applies(cgroups):
    job = {"memory.max": 4000, "memory.current": 3000, "memory.stat": "inactive_file 500", "cpu.max": "250000 100000"}
    files = {f"groups/job/{name}": value for name, value in job.items()}
    files |= {"groups/job/step/memory.max": "max", "groups/job/step/cpu.max": "max 100000"}
    cgroups("0::/job/step", "cgroup2 cgroup2 rw", files)
    assert (resources.free_memory(), resources.cores()) == (1500, 3)


def test_a_containers_limits_in_cgroups_of_version_1(cgroups):
    own = {"memory.limit_in_bytes": 10**8, "memory.usage_in_bytes": 0, "cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 10}
    cgroups("4:cpu,memory:/docker/1f", "cgroup cgroup rw,cpu,memory", {f"groups/{k}": v for k, v in own.items()})
    assert resources.cores() == 48
    ob.write_ipasc("scan.h5", SIGNALS, SCAN, GRID)
    assert "100 MB is free" in run("reconstruct scan.h5 --shape 400,400,400 -o a.npy").err


def test_an_opencl_cpu_keeps_to_the_cores_that_it_may_use():
    code = "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); b = ob.get_backend('opencl')\n"
    assert int(script(code + "print(b.runtime.context.devices[0].max_compute_units)")) == 1
