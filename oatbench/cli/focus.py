"""`oatbench focus`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from oatbench import units
from oatbench.cli import console
from oatbench.cli.console import log
from oatbench.cli.medium import MediumOptions
from oatbench.cli.options import (
    DeviceOptions,
    FilterOptions,
    GridOptions,
    ScanOptions,
    flag,
    grouped,
    number_files,
    require_picture,
)

if TYPE_CHECKING:
    from oatbench.focusing.sweep import Focus

# For each sweep: its name in prose, its unit, that unit in SI, and the decimals to print.
SWEEPS = {
    "sound-speed": ("sound speed", "m/s", 1.0, 1),
    "body-speed": ("speed in the body", "m/s", 1.0, 1),
    "t0": ("t0", "µs", 1e-6, 3),
}


@grouped
def focus(
    source: ScanOptions,
    medium: MediumOptions,
    grid: GridOptions,
    filters: FilterOptions,
    device: DeviceOptions,
    output: Annotated[
        Path, Option("-o", "--output", metavar="PNG", help="Where to draw the scores and the candidates' images.")
    ] = Path("focus.png"),
    sweep: Annotated[str, flag("WHAT", "What to vary: sound-speed, body-speed or t0.")] = "sound-speed",
    bounds: Annotated[
        str | None, Option("--range", metavar="LO,HI", help="The values to try. By default 1400,1650, or t0 ± 2us.")
    ] = None,
    steps: Annotated[int, flag("N", "How many values to try before closing in on the best.")] = 51,
    frame: Annotated[int, flag("I", "Which frame, counted from 0.")] = 0,
    wavelength: Annotated[int, flag("I", "Which wavelength, counted from 0.")] = 0,
) -> None:
    """Find the sound speed or t0 that brings a scan into focus. Look at the picture: the best may have rivals."""
    from oatbench.atomic import replacing
    from oatbench.checks import choice
    from oatbench.files.charts import focus_figure
    from oatbench.focusing.sweep import SPEEDS, focus
    from oatbench.workflow.preparation import Preparation, depth_direction

    name, unit, scale, digits = SWEEPS[choice(sweep, "sweep", list(SWEEPS))]
    limits = units.quantities(bounds, 2, units.TIME if sweep == "t0" else units.SPEED, "--range")
    parameter, swept = sweep.replace("-", "_"), medium if sweep == "body-speed" else source
    if sweep != "t0" and getattr(swept, parameter) is None:
        setattr(swept, parameter, str(sum(limits or SPEEDS) / 2))
        log.info("the grid and the checks take the sound speed in the middle of the sweep")
    with source.open(medium) as scan:
        require_picture(output, [*scan._inputs, *number_files(source, medium, grid, filters)])
        prepared = Preparation(scan, grid.settings(), [frame], wavelength, small=True)
        # The sweep has a window, a low-pass and a Hilbert transform of its own.
        chosen = replace(filters.settings(source), hilbert=False)
        chosen = replace(chosen, lowpass="off") if chosen.lowpass == "auto" else chosen
        signals = prepared.conditioning(chosen, modelled=False).filtered(scan.signals(frame, wavelength))
    backend, acquisition, nodes = device.open(), prepared.acquisition, prepared.grid
    log.info("device: %s", backend)
    with console.progress("focus") as report:
        found = focus(signals, acquisition, nodes, parameter, limits, steps=steps, backend=backend, progress=report)

    values = (found.best, *found.rivals)
    texts = [f"{value / scale:.{digits}f} {unit}" for value in values]
    notes = [" (the brightest object is then round)" * (value == found.if_round) for value in values]
    captions = [f"{'rival' if index else 'best'}: {text}" for index, text in enumerate(texts)]
    candidates = list(zip([value / scale for value in values], captions, found.images, strict=True))
    curve, depth = (found.values / scale, found.sharpness), depth_direction(acquisition.detectors, nodes)
    with replacing(output) as temporary:
        focus_figure(curve, f"{name} ({unit})", candidates, nodes, depth).savefig(temporary, format="png")
    log.info("sharpest %s: %s%s", name, texts[0], notes[0])
    for text, note in zip(texts[1:], notes[1:], strict=True):
        log.info("rival: %s%s", text, note)
    _caution(found)
    log.info("wrote %s", output)


def _caution(found: "Focus") -> None:
    low, high = found.plateau
    if found.flat:
        log.warning("the curve is flat, so the value means little; choose a region with small, sharp features")
    elif found.at_edge:
        log.warning("the sharpest value is at the end of the range; widen --range")
    elif (share := (high - low) / (found.values[-1] - found.values[0])) > 0.15:
        log.warning("the peak is broad: %.0f %% of the range scores within 1 %% of the best", 100 * share)
    if found.if_round in found.rivals:
        log.warning("a wrong value shrinks a rod or ball to a bright dot; if the object is round, take the round rival")
    elif found.rivals:
        log.warning("compare the candidates' images, and take the one that shows the object's true shapes")
