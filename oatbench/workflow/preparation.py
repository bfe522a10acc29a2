"""Settling a scan's grid and geometry, and saying how the scan was understood: a slip there gives no error."""

import logging
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from oatbench import checks, units
from oatbench.checks import Array, Rows
from oatbench.geometry import Acquisition, Grid, Medium
from oatbench.geometry.acquisition import check_reach
from oatbench.inference.channels import FAULTY
from oatbench.inference.ghosts import mirror_side
from oatbench.inference.grid import DerivedGrid, Wanted, around_loudest, derive_grid, is_large
from oatbench.inference.pulses import Pulses
from oatbench.methods.attenuation import exponent
from oatbench.options.table import Options
from oatbench.scans.scan import Scan
from oatbench.workflow.selection import Selection

log = logging.getLogger("oatbench")


@dataclass(frozen=True)
class Prepared:
    scan: Scan
    selection: Selection
    derived: DerivedGrid
    acquisition: Acquisition  # of the first frame that is asked for

    @property
    def grid(self) -> Grid:
        return self.derived.grid

    def signals(self, frame: int, wavelength: int) -> Rows:
        """With any average taken."""
        return self.selection.signals(self.scan, frame, wavelength)

    def first_signals(self) -> Array:
        return self.signals(self.selection.frames[0], self.selection.wavelengths[0])[:]


def wanted_grid(options: Options) -> Wanted:
    highest = math.inf
    if options.bandpass is not None:
        highest = 1.25 * checks.shaped(options.bandpass, "the band", (2,), ["end"])[1]
    if not isinstance(options.lowpass, str):
        highest = min(highest, checks.positive(options.lowpass, "the low-pass frequency"))
    return Wanted(options.shape, options.spacing, options.center, options.field, highest)


def prepare(scan: Scan, options: Options, selection: Selection, small: bool = False) -> Prepared:
    """With `small`, a large grid whose shape was not given is cut down to the part around its loudest source."""
    frame = selection.frames[0]
    wavelength = selection.wavelengths[0]
    _describe(scan)
    scan.array.require_poses(selection.frames)

    pulses = Pulses(selection.frames, selection.wavelengths, partial(selection.signals, scan))
    derived = derive_grid(scan, wanted_grid(options), pulses)
    for remark in derived.remarks:
        log.info("%s", remark)
    grid = derived.grid
    if small and options.shape is None and is_large(grid):
        grid = around_loudest(grid, scan.acquisition_for(grid, frame), pulses.read(frame, wavelength))
    acquisition = scan.acquisition_for(grid, frame)
    log.info("grid: %s", grid)
    check_reach(acquisition, grid)
    behind = mirror_side(acquisition.detectors, grid)
    if behind:
        log.warning(
            "the grid lies on both sides of a flat array, so each source has a mirror image behind it, towards %s; "
            "--center moves the grid in front",
            behind,
        )

    for kind, channels in scan.faulty_channels(frame, wavelength).items():
        log.warning(FAULTY, kind, units.as_ranges(channels))
    return Prepared(scan, selection, derived._replace(grid=grid), acquisition)


def _describe(scan: Scan) -> None:
    acquisition = scan.acquisition
    log.info(
        "scan: %s, %d samples at %g MHz from t0 = %g µs, %g m/s; stored as [%s]",
        scan.array,
        scan.samples,
        acquisition.sampling_rate / 1e6,
        acquisition.t0 * 1e6,
        acquisition.sound_speed,
        ", ".join(name or "1" for name in scan.layout),
    )
    if acquisition.eir:
        log.info("EIR: %s", acquisition.eir)
    if acquisition.medium:
        _describe_medium(acquisition.medium, acquisition.sound_speed)
    for remark in scan.remarks:
        log.info("%s", remark)


def _describe_medium(medium: Medium, fluid_speed: float) -> None:
    log.info("medium: %s", medium)
    if medium.attenuation:
        frequencies = np.array([1e6, 5e6])
        speed = medium.body_speed or fluid_speed
        dispersed = 1 / (1 / speed + exponent(medium, frequencies).imag / (2 * np.pi * frequencies))
        log.info(
            "dispersion: %g m/s becomes %.1f at 1 MHz and %.1f at 5 MHz; --dispersion-at names where it holds",
            speed,
            *dispersed,
        )
    elif not medium.speed_range:
        log.warning("the body changes nothing, since it has neither --body-speed nor --attenuation")
