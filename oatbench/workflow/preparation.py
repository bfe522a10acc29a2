"""Settling a scan's grid and geometry, and saying how the scan was understood: a slip there gives no error."""

import logging
from dataclasses import dataclass

import numpy as np

from oatbench import units
from oatbench.geometry import Acquisition, Grid, Medium
from oatbench.geometry.acquisition import check_reach
from oatbench.geometry.surface import surface_of
from oatbench.inference.channels import FAULTY
from oatbench.inference.grid import CUBE, DerivedGrid, Wanted, around_loudest, derive_grid
from oatbench.methods.attenuation import exponent
from oatbench.options.table import GridOptions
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


def wanted_grid(options: GridOptions) -> Wanted:
    return Wanted(options.shape, options.spacing, options.center, options.field)


def prepare(scan: Scan, options: GridOptions, selection: Selection, small: bool = False) -> Prepared:
    """With `small`, a volume whose shape was not given is cut down to the part around its loudest source."""
    frame = selection.frames[0]
    wavelength = selection.wavelengths[0]
    _describe(scan)
    scan.array.require_poses(selection.frames)

    derived = derive_grid(scan, wanted_grid(options), selection.frames)
    for remark in derived.remarks:
        log.info("%s", remark)
    grid = derived.grid
    if small and options.shape is None and grid.wide.all() and grid.size > CUBE**3:
        grid = around_loudest(grid, scan.acquisition_for(grid, frame), scan.signals(frame, wavelength))
    acquisition = scan.acquisition_for(grid, frame)
    log.info("grid: %s", grid)
    check_reach(acquisition, grid)

    for kind, channels in scan.faulty_channels(frame, wavelength).items():
        log.warning(FAULTY, kind, units.as_ranges(channels))
    return Prepared(scan, selection, derived._replace(grid=grid), acquisition)


def _describe(scan: Scan) -> None:
    acquisition = scan.acquisition
    log.info(
        "scan: %d detectors (%s), %d samples at %g MHz from t0 = %g µs, %g m/s; stored as [%s]",
        len(scan.detectors),
        surface_of(scan.detectors.positions),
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
