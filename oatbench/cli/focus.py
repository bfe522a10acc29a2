"""`oatbench focus`."""

import contextlib
from collections.abc import Iterator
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
STEPS = 51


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
    sweep: Annotated[str, flag("WHAT", "What to vary: sound-speed, body-speed, t0 or response.")] = "sound-speed",
    bounds: Annotated[
        str | None, Option("--range", metavar="LO,HI", help="The values to try. By default 1400,1650, or t0 ± 2us.")
    ] = None,
    steps: Annotated[int, flag("N", "How many values to try before closing in on the best.")] = STEPS,
) -> None:
    """Find the sound speed, t0 or response that brings a scan into focus. Look at the picture: there may be rivals."""
    from oatbench.checks import choice
    from oatbench.options.values import combine, only

    choice(sweep, "sweep", [*SWEEPS, "response"])
    options = only(combine(Options, given), GROUPS)
    if sweep != "response":
        _sweep_number(scan, options, output, SWEEPS[sweep], bounds, steps)
        return
    if bounds is not None or steps != STEPS:
        log.warning("--range and --steps have no effect on a sweep of the response")
    _sweep_response(scan, options, output)


@contextlib.contextmanager
def _opened(scan: str, options: Options, output: Path) -> Iterator["Prepared"]:
    from oatbench.options.values import input_files
    from oatbench.scans.opening import open_with
    from oatbench.workflow.preparation import prepare
    from oatbench.workflow.selection import select_one

    with open_with(scan, options) as opened:
        require_picture(output, [*opened.files, *input_files(options)])
        yield prepare(opened, options, select_one(opened, options), small=True)


def _sweep_response(scan: str, options: Options, output: Path) -> None:
    from oatbench.atomic import replacing
    from oatbench.workflow.response_sweep import sweep_response

    with _opened(scan, options, output) as prepared, console.progress("focus") as report:
        figure, lines = sweep_response(prepared, options, report)
    with replacing(output) as temporary:
        figure.savefig(temporary, format="png")
    log.info("wrote %s", output)
    log.info("For a scanner file, unless another panel shows the object better:\n%s", "\n".join(lines))


def _sweep_number(scan: str, options: Options, output: Path, chosen: Sweep, bounds: str | None, steps: int) -> None:
    from oatbench.focusing import sweep as sweeping
    from oatbench.workflow.choices import open_devices
    from oatbench.workflow.conditioning import Conditioning
    from oatbench.workflow.effects import without_idle_options
    from oatbench.workflow.receiver import choose_receiver

    limits = None if bounds is None else numbers.quantities(bounds, 2, chosen.known, "--range")
    if chosen.parameter != "t0" and getattr(options, chosen.parameter) is None:
        middle: Given = {chosen.parameter: sum(limits or sweeping.SPEEDS) / 2}
        options = replace(options, **middle)
        log.info("the grid and the checks take the sound speed in the middle of the sweep")

    with _opened(scan, options, output) as prepared:
        options = without_idle_options(options, "das", prepared, has_output=False)
        # The sweep has a window, a low-pass and a Hilbert transform of its own.
        if options.hilbert:
            log.warning("--hilbert has no effect on focus, which scores the images' envelopes")
        options = replace(options, hilbert=False, lowpass="off" if options.lowpass == "auto" else options.lowpass)
        conditioning = Conditioning(options, prepared, "das", choose_receiver(options, prepared, "das"))
        signals = conditioning.filtered(prepared.first_signals())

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
    is_round = found.if_round is not None
    is_sharpest = found.best == found.values[found.sharpness.argmax()]
    note = " (the brightest object is then round)" if is_round else ""
    log.info("sharpest %s: %s%s", sweep.name, sweep.text(found.best), note)
    for value in found.rivals:
        log.info("rival: %s", sweep.text(value))

    low, high = found.plateau
    plateau_share = (high - low) / (found.values[-1] - found.values[0])
    if found.flat:
        log.warning("the curve is flat, so the value means little; choose a region with small, sharp features")
    elif found.at_edge:
        log.warning("the sharpest value is at the end of the range; widen --range")
    elif plateau_share > 0.15:
        log.warning("the peak is broad: %.0f %% of the range scores within 1 %% of the best", 100 * plateau_share)
    if not is_sharpest:
        log.warning(
            "the first rival scores higher, but shrinks a rod or ball to a dot; take it only if the object is not round"
        )
    elif found.rivals:
        log.warning("compare the candidates' images, and take the one that shows the object's true shapes")
