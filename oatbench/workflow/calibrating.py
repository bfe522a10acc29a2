"""From a scan of a small source at known places to a scanner file and its tables."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from oatbench import filters, units
from oatbench.atomic import PathLike, check_writable, replacing
from oatbench.calibration.array import Calibration, calibrate
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.arrays import split_spec
from oatbench.files.stage import read_stage
from oatbench.options.scanner import write_scanner
from oatbench.options.table import Options
from oatbench.options.values import changed, input_files
from oatbench.pictures.calibration import calibration_figure
from oatbench.scans.opening import open_with
from oatbench.scans.scan import Scan

log = logging.getLogger("oatbench")
DETERMINED = 0.5  # of a typical error: the most that a fit may leave of it
REPLACED = ("geometry", "positions_unit", "layout", "raw_shape")  # or true of the calibration's scan alone


def calibrate_scanner(spec: PathLike, sources: PathLike, output: Path, options: Options) -> None:
    """Writes `output`, and beside it the tables that it names and a picture."""
    if output.suffix.lower() != ".toml":
        raise InputError(f"the output is a scanner file; end {output} in .toml")
    tables = {name: output.with_name(f"{output.stem}-{name}.csv") for name in ("positions", "delays", "gains")}
    picture = output.with_name(f"{output.stem}-residuals.png")
    if options.delays is not None or options.gains is not None or options.move is not None:
        log.warning("the delays and gains are found anew, and on an array that stands still")
    places, angles = read_stage(sources)
    if angles.any():
        raise InputError(f"{sources} has angles; give the source's x, y and z")

    with open_with(spec, replace(options, delays=None, gains=None, move=None)) as scan:
        for path in (output, picture, *tables.values()):
            check_writable(path, [*scan.files, *input_files(options), split_spec(sources)[0]])
        _check(scan, places)
        found = calibrate(_frames(scan), scan.acquisition, places)
    _report(found, scan, places)

    channels = scan.array.channels
    for name, (header, values) in _tables(found, scan).items():
        with replacing(tables[name]) as temporary:
            np.savetxt(temporary, values, "%.6f", ",", header=header, comments="")
    fit = found.fit
    moves = fit.positions - scan.detectors.positions
    with replacing(picture) as temporary:
        calibration_figure(channels, moves, fit.delays, found.gains, fit.residuals).savefig(temporary, format="png")

    kept = {name: value for name, row, value in changed(options) if not row.per_run and name not in REPLACED}
    kept |= {**tables, "sound_speed": round(fit.sound_speed, 2)}
    excluded = sorted({*options.exclude, *channels[found.is_dead].tolist()})
    write_scanner(output, kept | ({"exclude": excluded} if excluded else {}))
    log.info("wrote %s, its tables %s, and %s", output, ", ".join(path.name for path in tables.values()), picture)


def _check(scan: Scan, places: Array) -> None:
    if scan.array.moves or scan.medium:
        raise InputError("calibrate needs an array that stands still, in the coupling fluid alone")
    if scan.frames != len(places):
        raise InputError(f"{scan.name} has {scan.frames} frames, and there are {len(places)} places; give one for each")
    if scan.wavelengths > 1:
        log.info("taking wavelength 0 of %d", scan.wavelengths)


def _frames(scan: Scan) -> Iterator[Array]:
    rate = scan.acquisition.sampling_rate
    for frame in range(scan.frames):
        signals = scan.signals(frame)
        yield filters.deconvolve(signals, rate, scan.eir) if scan.eir else signals


def _tables(found: Calibration, scan: Scan) -> dict[str, tuple[str, Array]]:
    """The header and the rows of each. Elements that were excluded stay as they were given."""
    elements = scan.array.elements
    channels = scan.array.channels
    positions = elements.positions.copy()
    positions[channels] = found.fit.positions
    delays = np.full(len(elements), np.median(found.fit.delays))
    delays[channels] = found.fit.delays
    gains = np.ones(len(elements))
    gains[channels] = found.gains

    header = "x (mm),y (mm),z (mm)"
    rows = 1e3 * positions
    if elements.normals is not None:
        header += ",nx,ny,nz"
        rows = np.hstack([rows, elements.normals])
    return {"positions": (header, rows), "delays": ("delay (ns)", 1e9 * delays), "gains": ("gain", gains)}


def _report(found: Calibration, scan: Scan, places: Array) -> None:
    fit = found.fit
    channels = scan.array.channels
    is_alive = ~found.is_dead
    moves = np.linalg.norm(fit.positions - scan.detectors.positions, axis=1)[is_alive]
    delays = 1e9 * fit.delays[is_alive]
    gains = np.abs(found.gains[is_alive])
    left = np.sqrt(np.mean(fit.residuals[fit.is_used] ** 2))
    outliers = np.isfinite(fit.residuals).sum() - fit.is_used.sum()
    log.info("positions: moved by %.3f mm RMS, and at most %.3f", 1e3 * np.sqrt(np.mean(moves**2)), 1e3 * moves.max())
    log.info("delays: %.1f ± %.1f ns", delays.mean(), delays.std())
    log.info("gains: %.2f to %.2f", gains.min(), gains.max())
    log.info("sound speed: %.1f m/s", fit.sound_speed)
    log.info("residuals: %.2f ns RMS over %d pulses, without %d outliers", 1e9 * left, fit.is_used.sum(), outliers)

    if found.is_dead.any():
        log.warning("elements that heard too little, and are excluded: %s", units.as_ranges(channels[found.is_dead]))
    if (found.gains < 0).any():
        log.warning(
            "elements that are inverted, and get a negative gain: %s", units.as_ranges(channels[found.gains < 0])
        )
    if left * fit.sound_speed > 5e-5 or outliers > 0.2 * fit.is_used.sum():
        log.warning("the fit is poor; check the places and their order, and look at the residuals")

    open_directions = int((fit.doubt_of_positions > DETERMINED).sum())
    if not np.ptp(places, axis=0).any():
        log.warning("one place determines only the delays and gains; the positions and the sound speed stay as given")
        return
    if open_directions:
        log.warning(
            "these places leave each position open along %d of its 3 directions, where it stays near the given one. "
            "Images are sharp among the places all the same; spread them further, and along all axes, to settle more",
            open_directions,
        )
    if fit.doubt_of_speed > DETERMINED / 5:
        log.warning("these places do not determine the sound speed; spread them along all three axes")
