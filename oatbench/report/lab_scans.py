"""The report's section on scans as labs have them: calibrated positions, bowls, series, rasters and solves."""

from collections.abc import Iterator
from typing import Any

from oatbench.report import figures
from oatbench.report.blocks import (
    LIKENESS,
    Block,
    Heading,
    Picture,
    Table,
    Text,
    duration,
    figure_text,
    likeness_cells,
    set_name,
    times,
)
from oatbench.studies.store import Run

SCANS = {
    "ideal": "ideal: 32×45 without noise, 210×210×440",
    "calibrated": "calibrated: the same with 20 µm of scatter and 2 % noise",
    "bowl": "bowl: 512 in a spiral, band-passed to 7 MHz, 200³",
    "series": "series: 64 frames from a ring of 256, 333×333, for each frame",
    "slice": "slice: one such frame alone",
}
SOLVES = {
    "clean": "32×45, clean, non-negative",
    "noisy": "32×45, 5 % noise, TV, non-negative",
    "bowl": "bowl, TV, non-negative",
}


def lab_section(run: Run, number: int | None) -> Iterator[Block]:
    """`number` is the run's, where there are several."""
    cases = [case for name, case in run.cases.items() if name.startswith("time-lab-")]
    if not cases:
        return
    yield Heading(f"Scans as labs have them, in run {number}" if number else "Scans as labs have them")
    coarsen = cases[0]["parameters"]["coarsen"]
    smaller = f" The grids are {coarsen} times coarser than the tables say, and the series as much shorter."
    yield Text(f"Measured on {run.machine['device']}, as whole calls on simulated scans.{smaller * (coarsen > 1)}")
    values = run.values("time-lab-ubp")
    if values:
        yield from _backprojections(values, run.cases["time-lab-ubp"]["parameters"]["rounds"])
    values = run.values("time-lab-series")
    if values:
        yield Text(f"{run.cases['time-lab-series']['parameters']['iterations']} iterations of PLS on that series:")
        table = Table(["solver", "for each frame, together", "frame by frame", "gain"], [])
        for key, label in (("plain", "conjugate gradients"), ("penalised", "TV, non-negative")):
            together = values[key]["together"]
            alone = values[key]["alone"]
            table.rows.append([label, duration(together), duration(alone), times(alone / together)])
        yield table
    values = run.values("time-lab-fourier")
    if values:
        yield from _rasters(values)
    values = run.values("time-lab-arc")
    if values:
        yield Text("UBP at a real size: an arc of 96 elements at 360 angles, with noise, onto 300³ voxels. One call.")
        cells = [duration(values["seconds"]), figure_text(values["updates"] / values["seconds"] / 1e9)]
        yield Table(["time", "10⁹ updates/s", *LIKENESS.values()], [[*cells, *likeness_cells(values)]])
    values = run.values("time-lab-tissue")
    if values:
        yield Text("UBP on the bowl through tissue: a whole call, and a further frame once it is set up.")
        table = Table(["medium", "whole call", "in uniform ones", "further frame", "in uniform ones"], [])
        for name, own in values.items():
            pairs = [(duration(own[key]), f"{own[key] / values['uniform'][key]:.2f}") for key in ("first", "again")]
            table.rows.append([name, *pairs[0], *pairs[1]])
        yield table
    keys = {name: f"time-lab-subsets-{name}" for name in SOLVES}
    solves = {name: run.cases[key] for name, key in keys.items() if key in run.cases}
    if solves:
        yield from _subsets(solves)
        timed = {name: case["values"] for name, case in solves.items() if "times" in case["values"]["plain"]}
        if timed:
            yield _error_against_time(timed, f"solvers-{number}" if number else "solvers")


def _backprojections(values: dict[str, Any], rounds: int) -> Iterator[Block]:
    yield Text(
        f"UBP at the default tolerance, the best of {rounds} rounds on both sides. gapat's time is extrapolated from "
        "the difference between two numbers of detectors, which takes its start-up off."
    )
    errors = values["ideal"].get("rmse")
    if errors:
        yield Text(
            "gapat does not interpolate between samples or weigh by area. On the ideal scan's middle slice our RMSE is "
            f"{errors[0]:.4f}, and that of its image, scaled by 2/Γ, is {errors[1]:.4f}."
        )
    table = Table(["scan", "time", "10⁹ updates/s", "gapat, extrapolated", "speed over gapat"], [])
    for name, own in values.items():
        took = own["seconds"]
        peer = own["gapat"]
        against = (duration(peer), times(peer / took)) if peer else ("not installed", "")
        table.rows.append([SCANS[name], duration(took), figure_text(own["updates"] / took / 1e9), *against])
    yield table


def _rasters(values: dict[str, Any]) -> Iterator[Block]:
    yield Text(
        "A raster with one position over each column of voxels, against the closed form. A raster sees only some "
        "directions. Both methods make up for that with a gain, which restores the amplitude and raises the streaks, "
        "so the RMSE can be worse than an empty image's. The amplitude is the factor that best fits the phantom to the "
        "image."
    )
    table = Table(["voxels", "method", "time", "speed over UBP", *LIKENESS.values()], [])
    for size, pair in values.items():
        for method, own in pair.items():
            gain = times(pair["ubp"]["seconds"] / own["seconds"])
            table.rows.append([set_name(size), method, duration(own["seconds"]), gain, *likeness_cells(own)])
    yield table


def _subsets(solves: dict[str, Any]) -> Iterator[Block]:
    yield Text(
        "PLS with automatic subsets, against 20 plain iterations. “Plain needs” is the iteration at which the plain "
        "solver itself is first that close to the phantom. “Run on” is when subsets have its objective within 0.1 %."
    )
    header = ["problem", "subsets", "20 plain iterations", "their RMSE", "plain needs", "subsets need", "in", "share"]
    table = Table([*header, "run on"], [])
    for name, case in solves.items():
        plain, run_on, fast = (case["values"][key] for key in ("plain", "run on", "to the error"))
        needed = next(n for n, rmse in enumerate(plain["rmse"], 1) if rmse <= plain["rmse"][-1])
        row = [SOLVES[name], str(case["parameters"]["subsets"]), duration(plain["seconds"]), f"{plain['rmse'][-1]:.4f}"]
        reached = ["not reached", "", ""]
        if fast:
            reached = [str(len(fast["rmse"])), duration(fast["seconds"]), f"{fast['seconds'] / plain['seconds']:.2f}"]
        settled = f"{len(run_on['rmse'])} passes" if run_on["objective"] < 1.001 * plain["objective"] else "not reached"
        table.rows.append([*row, str(needed), *reached, settled])
    yield table


def _error_against_time(solves: dict[str, Any], name: str) -> Picture:
    series = [
        (f"{SOLVES[key]}: {label}", own[solver]["times"], own[solver]["rmse"], f"C{colour}{style}")
        for colour, (key, own) in enumerate(solves.items())
        for solver, label, style in (("plain", "plain", "o--"), ("run on", "subsets", "s-"))
    ]
    figure = figures.curves(series, "time (s)", "RMSE against the phantom", logx=False)
    figure.axes[0].legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, fontsize="small", frameon=False)
    return Picture(name, figure, "Error against time, measured after each pass. Setting up is part of the time.")
