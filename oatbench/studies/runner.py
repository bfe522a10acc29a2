"""Runs the cases in turn, saving each as it ends and skipping those already saved."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from pathlib import Path

from oatbench import checks
from oatbench.atomic import check_writable, make_folder
from oatbench.backend import Backend
from oatbench.backend.registry import devices
from oatbench.errors import DeviceError, InputError
from oatbench.files.arrays import split_spec
from oatbench.methods.setup import KERNELS
from oatbench.parallel.devices import get_backend
from oatbench.simulation.presets import MOUSE, SPHERES
from oatbench.studies import (
    accuracy,
    comparisons,
    host_share,
    lab_speed,
    limits,
    memory,
    race,
    scanners,
    selftest,
    speed,
)
from oatbench.studies.machine import provenance
from oatbench.studies.scales import SCALES, Scale
from oatbench.studies.store import Outcome, Run, check_report_folder

log = logging.getLogger("oatbench")
PLS_SETS = ("64x90", "64x45", "32x45")
HOST_CPU = "cpu"  # in place of a backend's name, for the compiled kernels on the CPU beside a GPU


Cases = dict[str, Callable[[], Outcome]]


def _accuracy_cases(scale: Scale, backend: Backend, results: Path, mouse: Path | None) -> Cases:
    cases: Cases = {}
    if mouse:
        cases["mouse"] = partial(accuracy.mouse, split_spec(mouse)[0], backend)
    for name in SPHERES:
        cases[f"fbp-{name}"] = partial(accuracy.filtered_backprojection, name, scale, backend)
    cases["agreement"] = partial(accuracy.kernel_agreement, backend)
    for model in ("int", "sph"):
        for name in PLS_SETS:
            checkpoint = results / f"pls-{model}-{name}.checkpoint"
            cases[checkpoint.stem] = partial(accuracy.least_squares, model, name, scale, backend, checkpoint)

    measured = lru_cache(1)(partial(accuracy.vessel_scan, scale=scale))

    def vessels(method: str, name: str) -> Outcome:
        checkpoint = results / f"vessels-{name}-{method}.checkpoint"
        return accuracy.vessels(method, name, scale, backend, checkpoint, measured(name))

    return cases | {f"vessels-{n}-{m}": partial(vessels, m, n) for n in reversed(MOUSE) for m in ("fbp", "int", "sph")}


def _columns(label: str, kernels: Sequence[str], scale: Scale, backend: Backend, *families: speed.Family) -> Cases:
    return {
        f"time-{label}-{kernel}-{column}": partial(speed.timing_column, column, kernel, scale, backend, families)
        for kernel in kernels
        for column in speed.COLUMNS
    }


def _device_cases(scale: Scale, backend: Backend) -> Cases:
    """What sets one device beside another: its columns, the paper's kernels on the host's CPU, and the labs' scans."""
    own = backend.devices[0]
    cases = _columns("numpy", ["paper"], scale, get_backend("numpy"), SPHERES)
    cpus = [d for d in devices() if (d.backend, d.kind, d.emulated) == ("opencl", "cpu", False)]
    if own.kind != "cpu" and cpus:
        cases |= _columns(HOST_CPU, ["paper"], scale, get_backend("opencl", [cpus[0].index]), SPHERES)
    cases |= _columns(own.backend, KERNELS, scale, backend, SPHERES, MOUSE)
    cases["time-lab-loops"] = partial(race.races, scale, backend)
    cases["time-lab-ubp"] = partial(comparisons.backprojections, scale, backend)
    return cases


def _timing_cases(scale: Scale, backend: Backend) -> Cases:
    studies: dict[str, Callable[[Scale, Backend], Outcome]] = {
        "baselines": comparisons.baselines,
        "others": comparisons.others,
        "lab-tissue": lab_speed.tissues,
        "lab-limits": limits.shares,
        "lab-arc": lab_speed.turning_arc,
        "lab-series": lab_speed.series_solves,
        "lab-fourier": lab_speed.rasters,
        **{f"lab-subsets-{name}": partial(lab_speed.subsets, name) for name in scanners.SOLVES},
        "operations": speed.operations,
        "tolerances": speed.tolerances,
        "memory": memory.peaks,
    }
    cases = _columns("numpy", ["fast"], scale, get_backend("numpy"), SPHERES) | _device_cases(scale, backend)
    cases |= {f"time-{name}": partial(study, scale, backend) for name, study in studies.items()}
    return cases | {"time-host-share": partial(host_share.measure_steps, scale)}


def _self_test(backend: Backend) -> Outcome:
    results = [check for device in backend.devices for check in selftest.check_device(device)]
    failed = [f"{check.operation} ({check.kernel})" for check in results if not check.passed]
    if failed:
        raise DeviceError(
            f"{backend} failed the self-test in {', '.join(failed)}, so its times would mean nothing; "
            "please report the table of `oatbench selftest`"
        )
    return Outcome({}, {f"{check.operation} ({check.kernel})": check.difference for check in results})


def run_studies(folder: Path, scale: str, backend: Backend, mouse: Path | None = None, only: str = "") -> Run:
    """The whole report."""
    sizes = SCALES[checks.choice(scale, "scale", list(SCALES))]
    cases = _timing_cases(sizes, backend) | _accuracy_cases(sizes, backend, folder / "results", mouse)
    wanted = {name: case for name, case in cases.items() if name.startswith(only)}
    if not wanted:
        raise InputError(f"no case starts with {only!r}; there are {', '.join(cases)}")
    return _run(folder, scale, backend, wanted)


def run_benchmark(folder: Path, backend: Backend) -> Run:
    """The self-test, and then the times that judge a device."""
    cases: Cases = {"selftest": partial(_self_test, backend), **_device_cases(SCALES["paper"], backend)}
    return _run(folder, "paper", backend, cases)


def _run(folder: Path, scale: str, backend: Backend, cases: Mapping[str, Callable[[], Outcome]]) -> Run:
    if any(device.emulated for device in backend.devices):
        raise InputError(f"{backend} is emulated; a report needs a real device")
    run = Run(folder)
    machine = provenance(backend)
    if run.cases and (run.scale, run.machine["device"]) != (scale, machine["device"]):
        raise InputError(f"{folder} holds a {run.scale} run on {run.machine['device']}; choose another folder")
    check_report_folder(folder)
    check_writable(make_folder(run.folder) / "trial")
    log.info("device: %s", backend)
    for number, (name, case) in enumerate(cases.items(), 1):
        log.info("[%d/%d] %s%s", number, len(cases), name, ": already saved" if name in run.cases else "")
        if name not in run.cases:
            run.save(name, scale, machine, case())
            (run.folder / f"{name}.checkpoint").unlink(missing_ok=True)
    return run
