"""One picture of a scan, on which a slip in its positions, timing or channels shows."""

import logging
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from oatbench import filters
from oatbench.files.encoding import printable
from oatbench.geometry import Acquisition, Detectors, Grid
from oatbench.geometry.normals import depth_direction, warn_of_uneven_weights
from oatbench.inference.grid import Wanted, complete_grid, derive_grid
from oatbench.inference.pulses import Pulses
from oatbench.inference.views import views_of
from oatbench.pictures import scan as charts
from oatbench.scans.scan import REQUIRED, Scan
from oatbench.workflow.selection import Selection

log = logging.getLogger("oatbench")


def draw_scan(scan: Scan, wanted: Wanted, selection: Selection) -> Figure:
    """It needs neither the sampling rate nor the sound speed, and draws more if it has them."""
    missing = [name.replace("_", " ") for name in REQUIRED if name not in scan.settings]
    frame = selection.frames[0]
    wavelength = selection.wavelengths[0]
    read = partial(selection.signals, scan)
    delays = []
    highest_frequency = None
    if missing:
        log.warning("the grid is drawn from the positions alone, since the scan gives no %s", " or ".join(missing))
        detectors = scan.array.detectors(frame)
        grid = _grid_from_positions(detectors, wanted)
    else:
        derived = derive_grid(scan, wanted, Pulses([frame], [wavelength], read))
        for remark in derived.remarks:
            log.info("%s", remark)
        grid = derived.grid
        acquisition = scan.acquisition_for(grid, frame)
        detectors = acquisition.detectors
        near, far = grid.distance_range(detectors.positions)
        delays = [near.min() / acquisition.sound_speed, far.max() / acquisition.sound_speed]
        highest_frequency = acquisition.sound_speed / (2 * grid.finest)
    log.info("grid: %s", grid)
    warn_of_uneven_weights(detectors.areas)

    normals = _views_along(detectors, grid)
    title = f"{printable(Path(scan.files[0]).name)}: {grid}"
    figure, views, sinogram, spectrum = charts.scan_figure(title, len(normals))
    channels = scan.array.channels
    faulty = scan.faulty_channels(frame, wavelength)
    faulty_rows = {kind: np.searchsorted(channels, numbers) for kind, numbers in faulty.items()}
    for axes, normal in zip(views, normals, strict=True):
        charts.draw_detectors(axes, detectors, grid, normal, faulty_rows, depth_direction(detectors, grid))
    views[0].set_title("detectors (dark first) and their normals")
    views[0].legend(loc="upper right")

    signals = read(frame, wavelength)[:]
    signals -= filters.medians(signals)
    rate = scan.settings.get("sampling_rate")
    times = scan.settings.get("t0", 0.0) + np.arange(scan.samples) / rate if rate else None
    row_numbers = channels if len(channels) == len(signals) else np.arange(len(signals))
    charts.draw_sinogram(sinogram, signals, row_numbers, times, delays)
    charts.draw_spectrum(spectrum, signals, rate, scan.eir, highest_frequency)
    return figure


def _grid_from_positions(detectors: Detectors, wanted: Wanted) -> Grid:
    if wanted.shape is not None and wanted.spacing is not None:
        return Grid(wanted.shape, wanted.spacing, (0, 0, 0) if wanted.center is None else wanted.center)
    width = np.ptp(detectors.positions, axis=0).max() or 1e-2
    # A made-up record, in which sound goes as far as the array is wide.
    record = Acquisition(detectors, sampling_rate=1, samples=2, sound_speed=width)
    return complete_grid(views_of(record, None)[0].box, width / 200, wanted)


def _views_along(detectors: Detectors, grid: Grid) -> list[int]:
    """The axes along which to look: one if all lies in a plane, and otherwise z and y."""
    last_node = [axis[-1] for axis in grid.axes]
    extent = np.ptp(np.vstack([detectors.positions, grid.origin, last_node]), axis=0)
    is_flat = extent.min() < 0.05 * extent.max()
    return [int(extent.argmin())] if is_flat else [2, 1]
