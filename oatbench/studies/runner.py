"""Runs the cases in turn, saving each as it ends and skipping those already saved."""

import logging
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

from oatbench import checks
from oatbench.atomic import check_writable, make_folder
from oatbench.backend import Backend
from oatbench.errors import InputError
from oatbench.files.arrays import split_spec
from oatbench.methods.setup import KERNELS
from oatbench.parallel.devices import get_backend
from oatbench.simulation.presets import MOUSE, SPHERES
from oatbench.studies import accuracy, lab_speed, speed
from oatbench.studies.machine import provenance
from oatbench.studies.scales import SCALES, Scale
from oatbench.studies.store import Outcome, Run, check_report_folder

log = logging.getLogger("oatbench")
PLS_SETS = ("64x90", "64x45", "32x45")


def _cases(scale: Scale, backend: Backend, results: Path, mouse: Path | None) -> dict[str, Callable[[], Outcome]]:
    cases: dict[str, Callable[[], Outcome]] = {}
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

    cases |= {f"vessels-{n}-{m}": partial(vessels, m, n) for n in reversed(MOUSE) for m in ("fbp", "int", "sph")}
    for timed in {b.devices[0].backend: b for b in (get_backend("numpy"), backend)}.values():
        for kernel in KERNELS:
            for column in speed.COLUMNS:
                name = f"time-{timed.devices[0].backend}-{kernel}-{column}"
                cases[name] = partial(speed.timing_column, column, kernel, scale, timed)
    cases["time-operations"] = partial(speed.operations, scale, backend)
    cases["time-tolerances"] = partial(speed.tolerances, scale, backend)
    cases["time-slice"] = partial(speed.slice_comparison, scale, backend)
    cases["time-peer"] = partial(speed.peer_comparison, scale, backend)
    cases["time-lab-ubp"] = partial(lab_speed.backprojections, scale, backend)
    cases["time-lab-tissue"] = partial(lab_speed.tissues, scale, backend)
    cases["time-lab-series"] = partial(lab_speed.series_solves, scale, backend)
    cases["time-lab-fourier"] = partial(lab_speed.rasters, scale, backend)
    return cases | {
        f"time-lab-subsets-{name}": partial(lab_speed.subsets, name, scale, backend) for name in lab_speed.SOLVES
    }


def run_studies(folder: Path, scale: str, backend: Backend, mouse: Path | None = None, only: str = "") -> Run:
    sizes = SCALES[checks.choice(scale, "scale", list(SCALES))]
    if any(device.emulated for device in backend.devices):
        raise InputError(f"{backend} is emulated; a report needs a real device")
    run, machine = Run(folder), provenance(backend)
    cases = _cases(sizes, backend, run.folder, mouse)
    if not (wanted := [name for name in cases if name.startswith(only)]):
        raise InputError(f"no case starts with {only!r}; there are {', '.join(cases)}")
    if run.cases and (run.scale, run.machine["device"]) != (scale, machine["device"]):
        raise InputError(f"{folder} holds a {run.scale} run on {run.machine['device']}; choose another folder")
    check_report_folder(folder)
    check_writable(make_folder(run.folder) / "trial")
    log.info("device: %s", backend)
    for number, name in enumerate(wanted, 1):
        log.info("[%d/%d] %s%s", number, len(wanted), name, ": already saved" * (name in run.cases))
        if name not in run.cases:
            run.save(name, scale, machine, cases[name]())
            (run.folder / f"{name}.checkpoint").unlink(missing_ok=True)
    return run
