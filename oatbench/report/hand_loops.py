"""The report's headline: our fast kernels beside loops written by hand."""

from collections.abc import Iterator

import numpy as np

from oatbench.report.blocks import Block, Heading, Table, Text, duration, figure_text, times
from oatbench.studies.store import Run

RACES = {
    "bowl": "bowl of 512, 200³",
    "calibrated": "calibrated sphere of 1,440, 210×210×220",
    "body": "the bowl through a round body, which the loop ignores",
    "slice": "a slice from a ring of 256, 333×333",
    "line": "a slice from a linear probe of 128, 256×512",
    "series": "64 frames of the ring, by delay-and-sum",
}


def loop_section(run: Run, number: int | None) -> Iterator[Block]:
    """`number` is the run's, where there are several."""
    values = run.values("time-lab-loops")
    if not values:
        return
    coarsen = run.cases["time-lab-loops"]["parameters"]["coarsen"]
    yield Heading("Against loops written by hand" + (f", in run {number}" if number else ""))
    yield Text(
        f"Measured on {run.machine['device']}. The loops are C with AVX2 and OpenMP on all cores, and interpolate "
        "linearly. Both sides are set up beforehand and take turns. Times are medians. The ratio is the median of the "
        "rounds' ratios, with their quartiles. Errors are relative to an exact sum in float64, at 1,000 random voxels. "
        "The method is UBP unless stated, at the default tolerance. That bounds the error of each detector's "
        "contribution; in delay-and-sum those largely cancel, so the image's own relative error is larger."
        + (f" The grids have {coarsen} times fewer voxels along each side than the table says." if coarsen > 1 else "")
    )
    header = ["scan", "rounds", "ours", "the loop", "our speed over the loop's", "quartiles"]
    table = Table([*header, "our error", "its error"], [])
    for name, sides in values.items():
        ours = sides["ours"]
        loop = sides["loop"]
        low, median, high = np.percentile(np.divide(loop["seconds"], ours["seconds"]), [25, 50, 75])
        medians = [duration(float(np.median(side["seconds"]))) for side in (ours, loop)]
        ratios = [times(median), f"{figure_text(low)} to {figure_text(high)}"]
        errors = [f"{side['error']:.1e}" for side in (ours, loop)]
        table.rows.append([RACES[name], str(len(ours["seconds"])), *medians, *ratios, *errors])
    yield table


def limit_section(run: Run) -> Iterator[Block]:
    values = run.values("time-lab-limits")
    if not values:
        return
    yield Heading("How near each kernel is to the CPU's limit", 3)
    yield Text(
        "The limit is measured between the same calls, with a loop of nothing but multiply-adds of floats. A kernel's "
        "multiply-adds are counted from its plan, without its roots, addresses and weights."
    )
    header = ["call", "kernel", "time", "share of the call", "10⁹ multiply-adds/s", "the limit", "share of the limit"]
    table = Table(header, [])
    for name, own in values.items():
        for kernel, count in own["multiply-adds"].items():
            took = own["seconds"][kernel]
            rates = [figure_text(rate / 1e9) for rate in (count / took, own["ceiling"])]
            of_call = took / sum(own["seconds"].values())
            table.rows.append(
                [name, kernel, duration(took), f"{of_call:.0%}", *rates, f"{count / took / own['ceiling']:.0%}"]
            )
    yield table
