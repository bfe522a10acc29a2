"""Settling a scan's grid and geometry, and saying how the scan was understood: a slip there gives no error."""

import logging
from collections.abc import Sequence

import numpy as np
from scipy import fft

from oatbench import checks
from oatbench.checks import Array
from oatbench.files.channels import FAULTY, as_ranges
from oatbench.files.scan import Scan
from oatbench.geometry import Acquisition, Detectors, Grid, Medium
from oatbench.geometry.acquisition import check_reach
from oatbench.geometry.neighbours import some
from oatbench.geometry.surface import surface_of
from oatbench.methods.attenuation import exponent
from oatbench.methods.survey import derive_field_of_view
from oatbench.workflow.conditioning import Conditioning
from oatbench.workflow.settings import FilterSettings, GridSettings

log = logging.getLogger("oatbench")
CUBE = 48
SPARSE = 8  # wavelengths by which a source's distance may differ between neighbouring detectors


class Preparation:
    """With `small`, a volume whose shape was not given is cut down to the part around its loudest source."""

    def __init__(
        self, scan: Scan, settings: GridSettings, frames: Sequence[int], wavelength: int, small: bool = False
    ) -> None:
        self.scan, detectors = scan, scan.detectors
        rate, t0, speed = (getattr(scan.acquisition, name) for name in ("sampling_rate", "t0", "sound_speed"))
        log.info(
            "scan: %d detectors (%s), %d samples at %g MHz from t0 = %g µs, %g m/s; stored as [%s]",
            *(len(detectors), surface_of(detectors.positions), scan.samples, rate / 1e6, t0 * 1e6, speed),
            ", ".join(name or "1" for name in scan.layout),
        )
        if eir := scan.eir:
            log.info("EIR: %s", eir)
        if medium := scan.acquisition.medium:
            _describe(medium, speed)
        for remark in scan._remarks():
            log.info("%s", remark)
        scan._require_poses(frames)
        self.grid: Grid = scan.grid(
            settings.shape, settings.spacing, settings.center, frames=frames, field=settings.field
        )
        if small and settings.shape is None and min(self.grid.shape) > 1 and self.grid.size > CUBE**3:
            self.grid = _around_loudest(scan, self.grid, frames[0], wavelength)
        self.derived_spacing = settings.spacing is None and not (settings.shape is None and scan._metadata.grid)
        self.acquisition = scan.acquisition_for(self.grid, frames[0])
        log.info("grid: %s", self.grid)
        check_reach(self.acquisition, self.grid)
        for kind, channels in scan.faulty_channels(frames[0], wavelength).items():
            log.warning(FAULTY, kind, as_ranges(channels))

    def conditioning(self, settings: FilterSettings, modelled: bool) -> Conditioning:
        return Conditioning(settings, self.acquisition, self.grid, self.derived_spacing, modelled)


def _describe(medium: Medium, fluid: float) -> None:
    log.info("medium: %s", medium)
    if medium.attenuation:
        frequencies, speed = np.array([1e6, 5e6]), medium.body_speed or fluid
        speeds = 1 / (1 / speed + exponent(medium, frequencies).imag / (2 * np.pi * frequencies))
        log.info(
            "dispersion: %g m/s becomes %.1f at 1 MHz and %.1f at 5 MHz; --dispersion-at names where it holds",
            *(speed, *speeds),
        )
    elif not medium._speed_range:
        log.warning("the body changes nothing, since it has neither --body-speed nor --attenuation")


def warn_if_sparse(signals: Array, acquisition: Acquisition, grid: Grid) -> None:
    """A backprojection's arcs cancel only where neighbouring detectors hear a source within about a wavelength."""
    points = acquisition.detectors.positions
    traces = np.diff(signals[some(len(points), 64)], axis=1) / (checks.peak(signals) or 1)
    per_metre = fft.rfftfreq(traces.shape[1], acquisition.sample_length)
    power = (np.abs(fft.rfft(traces)) ** 2).sum(axis=0) * (per_metre <= 0.5 / grid.spacing)
    pitch, distance = surface_of(points).pitch, np.median(np.linalg.norm(points - grid.center, axis=1))
    radius = grid.spacing * np.linalg.norm(np.array(grid.shape) - 1) / 2
    waves = pitch * (per_metre @ power) / (power.sum() or 1)
    if waves * radius > SPARSE * max(radius, distance):
        log.warning(
            "the detectors are %.3g mm or %.0f wavelengths apart, so a backprojection has strong streaks; "
            "--method pls-int --nonnegative gives a cleaner image",
            *(1e3 * pitch, waves),
        )


def depth_direction(detectors: Detectors, grid: Grid) -> str | None:
    """The direction, such as "+z", in which an array that looks one way sees the grid."""
    heading = detectors.frames(grid)[:, 2].mean(axis=0)
    axis = int(np.abs(heading).argmax())
    return f"{'+-'[int(heading[axis] < 0)]}{'xyz'[axis]}" if abs(heading[axis]) > 0.9 else None


def _around_loudest(scan: Scan, grid: Grid, frame: int, wavelength: int) -> Grid:
    """A small cube of the volume `grid`. A slice would miss the object, or see it out of focus at every speed."""
    loudest = derive_field_of_view(scan.acquisition_for(grid, frame), [scan.signals(frame, wavelength)]).loudest
    spacing = max(grid.spacing, max(grid.shape) * grid.spacing / 160)
    shape = np.minimum(np.round((np.array(grid.shape) - 1) * grid.spacing / spacing).astype(int) + 1, CUBE)
    room = np.maximum((np.array(grid.shape) - 1) * grid.spacing - (shape - 1) * spacing, 0) / 2
    shift = 0 if loudest is None else np.clip(loudest - grid.center, -room, room)
    return Grid(shape.tolist(), float(f"{spacing:.2g}"), np.round(np.array(grid.center) + shift, 5))
