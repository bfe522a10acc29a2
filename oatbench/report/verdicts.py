"""A verdict on each of the paper's claims, computed from a run's results."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial

from oatbench.report import published
from oatbench.report.blocks import set_name, times
from oatbench.report.timings import column, compiled
from oatbench.simulation.presets import SPHERES
from oatbench.studies.runner import PLS_SETS
from oatbench.studies.store import Run

Finding = tuple[bool | None, str]  # None where this run cannot tell
NOT_RUN = "not run"
WORDS = {True: "holds", False: "does not hold", None: "not testable here"}


def single_precision(run: Run) -> Finding:
    if run.cases["fbp-32x45"]["parameters"]["device_type"] != "float32":
        return None, "This run had no float32 device."
    errors = [run.values(f"fbp-{name}")["slice_rmse"] for name in SPHERES]
    worst = max(abs(error["device"] / error["float64"] - 1) for error in errors)
    return (
        worst < 0.01,
        f"FBP's RMSE in float32 differs from that in float64 by at most {worst:.1e} of itself (limit 0.01).",
    )


def falling_error(run: Run) -> Finding:
    series = {"FBP": [run.values(f"fbp-{name}")["rmse"] for name in SPHERES]}
    series |= {
        published.METHODS[m]: [run.values(f"pls-{m}-{name}")["rmse"] for name in PLS_SETS] for m in ("int", "sph")
    }
    falls = all(dense < sparse for errors in series.values() for dense, sparse in itertools.pairwise(errors))
    evidence = "; ".join(f"{name} {errors[-1]:.4f} to {errors[0]:.4f}" for name, errors in series.items())
    return falls, f"It must fall at every step. From the sparsest set to the densest: {evidence}."


def pls_beats_fbp(run: Run) -> Finding:
    ratios = [
        run.values(f"pls-{m}-{n}")["rmse"] / run.values(f"fbp-{n}")["rmse"] for m in ("int", "sph") for n in PLS_SETS
    ]
    return max(ratios) < 1, f"PLS has {min(ratios):.2f} to {max(ratios):.2f} of FBP's RMSE on the same data."


def linear_time(run: Run) -> Finding:
    spreads = {}
    for method, title in published.METHODS.items():
        cells = column(run, run.machine["backend"], "fast", method)
        rates = [
            cells[n]["seconds"] / math.prod(shape) for n, shape in SPHERES.items() if cells[n]["basis"] == "measured"
        ]
        if len(rates) > 1:
            spreads[title] = max(rates) / min(rates)
    if not spreads:
        return None, "Fewer than two sets were measured whole."
    evidence = ", ".join(f"{title} {spread:.2f}" for title, spread in spreads.items())
    return (
        max(spreads.values()) < 1.5,
        f"Highest over lowest time per detector, on the sets measured whole with fast kernels (limit 1.5): {evidence}.",
    )


def sir_cost(run: Run) -> Finding:
    cells = column(run, run.machine["backend"], "paper", "sph")
    fast = run.values("time-operations")["seconds"]
    ratio = cells["quarter"]["seconds"] / cells["64x45"]["seconds"]
    evidence = (
        f"With the paper kernel “quarter” takes {times(ratio)} the time of {set_name('64x45')}, which has as many "
        f"detectors ({cells['quarter']['basis']}; published 1.8× on GPUs, 1.2× on the CPU; limit 1.1×). "
        f"With the fast kernel the SIR costs {times(fast['sir-iteration'] / fast['sph-iteration'])}."
    )
    return ratio > 1.1, evidence


def speed_up(method: str, run: Run) -> Finding:
    if run.machine["kind"] != "gpu":
        return None, "This run had no GPU."
    reference, own, fast = (
        column(run, backend, kernel, method)["32x45"]["seconds"]
        for backend, kernel in (("numpy", "paper"), (run.machine["backend"], "paper"), (run.machine["backend"], "fast"))
    )
    cpu = compiled(run, method).get("32x45")
    first = f"{times(cpu['seconds'] / own)} as fast as compiled on all of the CPU's cores, and " if cpu else ""
    return reference / own >= published.SPEED_UPS[method], (
        f"At 32×45 the paper's kernel on the GPU is {first}{times(reference / own)} as fast as NumPy on one core. The "
        f"verdict takes the latter, as the nearer to the paper's own baseline. The fast kernel gains "
        f"{times(own / fast)} more."
    )


CLAIMS: dict[str, Callable[[Run], Finding]] = {
    "Single precision costs no accuracy": single_precision,
    "RMSE falls with more data": falling_error,
    "PLS beats FBP": pls_beats_fbp,
    "Time is linear in the data": linear_time,
    "Modelling the SIR costs time": sir_cost,
    **{
        f"A GPU makes {title} {published.SPEED_UPS[m]}× faster": partial(speed_up, m)
        for m, title in published.METHODS.items()
    },
}


def verdicts(run: Run) -> Iterator[tuple[str, str, str]]:
    """Each claim, its verdict and the evidence."""
    for claim, judge in CLAIMS.items():
        try:
            holds, evidence = judge(run)
        except KeyError:
            yield claim, NOT_RUN, "This run lacks a case that it needs."
        else:
            yield claim, WORDS[holds], evidence
