"""`oatbench focus`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Option

from oatbench import units
from oatbench.cli import console
from oatbench.cli.console import log
from oatbench.cli.options import Given, ScanArgument, flag, require_picture, with_options
from oatbench.files import numbers
from oatbench.options.table import DeviceOptions, FilterOptions, GridOptions, Options, ReadOptions, SelectionOptions

if TYPE_CHECKING:
    from oatbench.focusing.sweep import Focus
    from oatbench.workflow.preparation import Prepared

GROUPS = (ReadOptions, SelectionOptions, GridOptions, FilterOptions, DeviceOptions)


class Sweep(NamedTuple):
    parameter: str
    name: str  # in prose
    known: units.Units  # in which its range may be typed
    unit: str  # in which it is printed
    scale: float  # that unit in SI
    decimals: int

    def text(self, value: float) -> str:
        return f"{value / self.scale:.{self.decimals}f} {self.unit}"


SWEEPS = {
    "sound-speed": Sweep("sound_speed", "sound speed", units.SPEED, "m/s", 1.0, 1),
    "body-speed": Sweep("body_speed", "speed in the body", units.SPEED, "m/s", 1.0, 1),
    "t0": Sweep("t0", "t0", units.TIME, "µs", 1e-6, 3),
}


@with_options(*GROUPS)
def focus(
    scan: ScanArgument,
    given: Given,
    output: Annotated[
        Path, Option("-o", "--output", metavar="PNG", help="Where to draw the scores and the candidates' images.")
    ] = Path("focus.png"),
    sweep: Annotated[str, flag("WHAT", "What to vary: sound-speed, body-speed or t0.")] = "sound-speed",
    bounds: Annotated[
        str | None, Option("--range", metavar="LO,HI", help="The values to try. By default 1400,1650, or t0 ± 2us.")
    ] = None,
    steps: Annotated[int, flag("N", "How many values to try before closing in on the best.")] = 51,
) -> None:
    """Find the sound speed or t0 that brings a scan into focus. Look at the picture: the best may have rivals."""
    from oatbench.checks import choice
    from oatbench.focusing import sweep as sweeping
    from oatbench.options.values import combine, input_files, only
    from oatbench.scans.opening import open_with
    from oatbench.workflow.choices import open_devices
    from oatbench.workflow.conditioning import Conditioning
    from oatbench.workflow.effects import without_idle_options
    from oatbench.workflow.preparation import prepare
    from oatbench.workflow.selection import select_one

    chosen = SWEEPS[choice(sweep, "sweep", list(SWEEPS))]
    limits = None if bounds is None else numbers.quantities(bounds, 2, chosen.known, "--range")
    options = only(combine(Options, given), GROUPS)
    if sweep != "t0" and getattr(options, chosen.parameter) is None:
        middle: Given = {chosen.parameter: sum(limits or sweeping.SPEEDS) / 2}
        options = replace(options, **middle)
        log.info("the grid and the checks take the sound speed in the middle of the sweep")

    with open_with(scan, options) as opened:
        require_picture(output, [*opened.files, *input_files(options)])
        selection = select_one(opened, options)
        prepared = prepare(opened, options, selection, small=True)
        options = without_idle_options(options, "das", prepared, has_output=False)
        # The sweep has a window, a low-pass and a Hilbert transform of its own.
        if options.hilbert:
            log.warning("--hilbert has no effect on focus, which scores the images' envelopes")
        options = replace(options, hilbert=False, lowpass="off" if options.lowpass == "auto" else options.lowpass)
        signals = opened.signals(selection.frames[0], selection.wavelengths[0])
        signals = Conditioning(options, prepared, modelled=False).filtered(signals)

    backend = open_devices(options)
    log.info("device: %s", backend)
    with console.progress("focus") as report:
        geometry = (prepared.acquisition, prepared.grid)
        found = sweeping.focus(
            signals, *geometry, chosen.parameter, limits, steps=steps, backend=backend, progress=report
        )
    _draw(found, chosen, prepared, output)
    _report(found, chosen)
    log.info("wrote %s", output)


def _draw(found: "Focus", sweep: Sweep, prepared: "Prepared", output: Path) -> None:
    from oatbench.atomic import replacing
    from oatbench.geometry.normals import depth_direction
    from oatbench.pictures.focus import Candidate, focus_figure

    candidates = []
    for value, image in zip((found.best, *found.rivals), found.images, strict=True):
        role = "best" if value == found.best else "rival"
        candidates.append(Candidate(value / sweep.scale, f"{role}: {sweep.text(value)}", image))
    depth = depth_direction(prepared.acquisition.detectors, prepared.grid)
    label = f"{sweep.name} ({sweep.unit})"
    figure = focus_figure(found.values / sweep.scale, found.sharpness, label, candidates, prepared.grid, depth)
    with replacing(output) as temporary:
        figure.savefig(temporary, format="png")


def _report(found: "Focus", sweep: Sweep) -> None:
    def described(value: float) -> str:
        note = " (the brightest object is then round)" if value == found.if_round else ""
        return sweep.text(value) + note

    log.info("sharpest %s: %s", sweep.name, described(found.best))
    for value in found.rivals:
        log.info("rival: %s", described(value))

    low, high = found.plateau
    plateau_share = (high - low) / (found.values[-1] - found.values[0])
    if found.flat:
        log.warning("the curve is flat, so the value means little; choose a region with small, sharp features")
    elif found.at_edge:
        log.warning("the sharpest value is at the end of the range; widen --range")
    elif plateau_share > 0.15:
        log.warning("the peak is broad: %.0f %% of the range scores within 1 %% of the best", 100 * plateau_share)
    if found.if_round in found.rivals:
        log.warning("a wrong value shrinks a rod or ball to a bright dot; if the object is round, take the round rival")
    elif found.rivals:
        log.warning("compare the candidates' images, and take the one that shows the object's true shapes")
