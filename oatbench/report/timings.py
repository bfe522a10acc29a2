"""The report's version of the paper's table of times."""

from collections.abc import Iterator, Sequence
from typing import Any

from oatbench.report import published
from oatbench.report.blocks import Block, Cell, Heading, Table, Text, duration, set_name, times
from oatbench.studies.store import Run

BACKENDS = {"numpy": "NumPy", "opencl": "OpenCL", "cuda": "CUDA"}
MISSING = "not available"


def column(run: Run, backend: str, kernel: str, method: str) -> dict[str, Any]:
    return run.values(f"time-{backend}-{kernel}-{method}")


def _columns(runs: Sequence[Run]) -> list[tuple[str, Run, str, str]]:
    """Each run's backends and kernels. CUDA stands as not available until some run has it."""
    found, present = [], {run.machine["backend"] for run in runs}
    for number, run in enumerate(runs, 1):
        absent = ["cuda"] if number == len(runs) and "cuda" not in present else []
        for backend in dict.fromkeys(["numpy", run.machine["backend"], *absent]):
            label = f"run {number}: " * (len(runs) > 1 and backend not in absent) + BACKENDS.get(backend, backend)
            kind = f" on {run.machine['kind'].upper()}" if backend == run.machine["backend"] != "numpy" else ""
            found += [(f"{label}{kind}, {kernel}", run, backend, kernel) for kernel in ("paper", "fast")]
    return found


def timing_section(runs: Sequence[Run]) -> Iterator[Block]:
    yield Heading("Times")
    yield Text(
        "Whole, warm calls from host arrays to host arrays; for PLS, one iteration. Our speed-ups are over the paper "
        "kernel in the same run's float64 reference, which is NumPy on one core, not compiled code. The paper's are "
        "over its own CPU code. “quarter” and “full” include the EIR, and for PLS-Sph the SIR."
    )
    if any(run.scale != "paper" for run in runs):
        yield Text(
            "A quick run uses a coarser grid than the paper, so its times do not compare with the published ones."
        )
    for method, title in published.METHODS.items():
        yield Heading(title, 3)
        pairs = [published.seconds(method, name) for name in published.SETS]
        table = Table(["", *map(set_name, published.SETS)], [])
        for side, label in enumerate((f"Paper: CPU ({published.CPU})", f"Paper: GPU ({published.GPUS[method]})")):
            cells = [Cell(duration(p[side]), "published", times(p[0] / p[1]) * side) if p else MISSING for p in pairs]
            table.rows.append([label, *cells])
        for label, run, backend, kernel in _columns(runs):
            own, base = column(run, backend, kernel, method), column(run, "numpy", "paper", method)
            table.rows.append([label, *(_cell(own.get(name), base.get(name)) for name in published.SETS)])
        yield table
    yield Heading("What the extrapolations rest on", 3)
    yield Text(
        "An extrapolated time is a subset's, scaled by detectors × voxels, as the paper did for its CPU. The last "
        "column checks that scaling: the cost per update on this subset over that on one a half or a quarter of its "
        "size."
    )
    table = Table(["column", "set", "subset measured", "linearity"], [])
    for label, run, backend, kernel in _columns(runs):
        for method, title in published.METHODS.items():
            for name, cell in column(run, backend, kernel, method).items():
                if "linearity" in cell:
                    check = "one size only" if cell["linearity"] is None else f"{cell['linearity']:.2f}"
                    table.rows.append([f"{title}, {label}", set_name(name), cell["subset"], check])
    yield table


def _cell(own: dict[str, Any] | None, base: dict[str, Any] | None) -> Cell | str:
    if own is None:
        return MISSING
    return Cell(
        duration(own["seconds"]), own["basis"], times(base["seconds"] / own["seconds"]) if base and base != own else ""
    )
