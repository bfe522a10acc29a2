"""The report's sections that set us against other code."""

from collections.abc import Iterator

from oatbench.report.blocks import LIKENESS, Block, Heading, Table, Text, duration, times
from oatbench.studies.store import Run

OTHERS = {
    "slice": ("slice: delay-and-sum", "patato"),
    "series": ("series: delay-and-sum, for each frame", "patato"),
    "raster": ("raster, 160×160×128: Fourier method", "k-wave-python"),
}


def comparison_sections(run: Run) -> Iterator[Block]:
    values = run.values("time-baselines")
    if values:
        yield Heading("Is the baseline fair?")
        rounds = run.cases["time-baselines"]["parameters"]["rounds"]
        yield Text(
            "Our speed-ups are over our own paper kernel, so that must not be slow. Here it stands beside the same FBP "
            "as a plain C loop on all of the CPU's cores, compiled with -O3 -march=native -ffast-math. Each is "
            f"measured on all of 32×45, and keeps its best of {rounds} rounds."
        )
        table = Table(["FBP by", "time", "speed over the paper kernel", "RMSE"], [])
        for name, own in values.items():
            gain = times(values["paper kernel"]["seconds"] / own["seconds"])
            table.rows.append([name, duration(own["seconds"]), gain, f"{own['rmse']:.4f}"])
        yield table
    if "time-others" in run.cases:
        yield from _others(run)
    yield from _whole_calls_of_gapat(run)


def _others(run: Run) -> Iterator[Block]:
    known = run.cases["time-others"]["parameters"]
    yield Heading("Against PATATO and k-Wave")
    yield Text(
        f"Measured on {run.machine['device']} as whole, warm calls; both sides keep their best of {known['rounds']} "
        "rounds. PATATO runs on JAX "
        "and takes the sample before each delay without interpolating; that shift of half a sample is most of the "
        "difference between the images. k-Wave's planar FFT runs in NumPy with its default of nearest neighbours, and "
        "pads nothing; the cubic resampling of its layers onto our grid is part of its time. It does not divide by the "
        "raster's solid angle, which raises our amplitudes and our streaks alike. The raster's figures are against the "
        "closed form, with ours first."
    )
    table = Table(["problem", "peer", "ours", "theirs", "our speed over theirs", "the images"], [])
    for name, (label, peer) in OTHERS.items():
        own = run.values("time-others").get(name)
        if not own:
            table.rows.append([label, f"{peer} is not installed", "", "", "", ""])
            continue
        ours, theirs = own["seconds"]
        pairs = [f"{title} {own[key][0]:.3g} and {own[key][1]:.3g}" for key, title in LIKENESS.items() if key in own]
        images = f"differ by {own['difference']:.0%}" if "difference" in own else "; ".join(pairs)
        table.rows.append(
            [label, f"{peer} {known[peer]}", duration(ours), duration(theirs), times(theirs / ours), images]
        )
    yield table


def _whole_calls_of_gapat(run: Run) -> Iterator[Block]:
    """No run makes these cases now, but saved ones still have them."""
    volume = run.values("time-peer").get("volume", {})
    if not volume:
        return
    yield Heading("Whole calls, with gapat's start-up")
    table = Table(["problem", "program", "time", "RMSE"], [])
    table.rows += [["32×45", name, duration(own["seconds"]), f"{own['rmse']:.4f}"] for name, own in volume.items()]
    for key, pair in run.values("time-slice").items():
        table.rows += [[f"333×333 slice, {key}", name, duration(took), ""] for name, took in pair.items()]
    yield table
