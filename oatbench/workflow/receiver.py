"""What `--response` comes to for a scan and a method."""

import contextlib
import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from oatbench.checks import Array, Rows
from oatbench.errors import InputError
from oatbench.geometry import Acquisition
from oatbench.inference.grid import Wanted, derive_grid
from oatbench.inference.pulses import Pulses
from oatbench.inference.response import Estimate, estimate, is_plainly_pressure, listen
from oatbench.methods.response import FLAT, Response, cylindrical_as_sheet, cylindrical_for_ubp
from oatbench.options.kinds import RESPONSE
from oatbench.options.table import LEAST_SQUARES, Options
from oatbench.scans.scan import Scan
from oatbench.workflow.preparation import Prepared

log = logging.getLogger("oatbench")
INVERSIONS = ("fbp", "ubp", "fourier")  # the direct methods whose formulas hold for pressure alone


@dataclass(frozen=True)
class Receiver:
    """Least squares has the response in its model. For the other methods it is taken out of the signals."""

    prepared: Prepared
    method: str
    response: Response = FLAT
    is_2d: bool = False

    def corrected(self, signals: Array) -> Array:
        acquisition = self.prepared.acquisition
        if self.is_2d and self.method in INVERSIONS:
            return cylindrical_for_ubp(signals, acquisition)
        if self.is_2d:
            grid = self.prepared.grid
            return cylindrical_as_sheet(signals, acquisition, grid.steps[np.argmin(grid.shape)])
        if self.response and self.method not in LEAST_SQUARES:
            return self.response.undo(signals, acquisition)
        return signals

    def modelled_in(self, acquisition: Acquisition) -> Acquisition:
        return replace(acquisition, eir=self.response.as_eir(acquisition)) if self.response else acquisition

    def record(self) -> str | tuple[float, float]:
        """A value of the keyword `response` that gives this receiver."""
        if self.response:
            return self.response.phase, float(self.response.order)
        return str(self)

    def __str__(self) -> str:
        return "2d" if self.is_2d else str(self.response)


def choose_receiver(options: Options, prepared: Prepared, method: str) -> Receiver:
    flat = Receiver(prepared, method)
    if not RESPONSE.is_word(options.response):
        given = replace(flat, response=Response(*RESPONSE.record(options.response)))
        log.info("response: %s", given)
        return given
    if options.response == "2d":
        log.info("response: 2d, so the signals are taken as cylindrical waves")
        return replace(flat, is_2d=True)

    # Delay-and-sum claims nothing about the signals, and an envelope has no phase.
    assumes_pressure = method in (*INVERSIONS, *LEAST_SQUARES) and not options.envelope
    if options.response == "flat" or prepared.acquisition.eir or not assumes_pressure or options.hilbert:
        return flat
    if prepared.acquisition.detectors.spherical:
        log.info("response: taken as flat, since it is not estimated behind a spherical focus; --response sets it")
        return flat
    found = estimate_for(prepared)
    if found is None:
        return flat
    if not found.is_clearly_not_pressure:
        remark = "response: taken as flat, since the estimate is near pressure in phase"
        if found.response.order:
            remark += f"; if the image shows only edges, give --response {found.response}"
        log.info("%s", remark)
        return flat
    if options.invert and abs(found.response.phase) > math.radians(135):
        log.warning("with --invert the absorbers come out dark; leave it out if that is not meant")
        return flat
    log.warning(
        "the signals are not pressure, so the image is corrected by --response %s; --response flat undoes that. A "
        "wrong sound speed or t0 can look alike: see `oatbench focus`, and its --sweep response",
        found.response,
    )
    return replace(flat, response=found.response)


def estimate_for(prepared: Prepared) -> Estimate | None:
    """From the first pulse that tells. None if the signals are plainly pressure, or if no pulse tells.

    It depends neither on the grid nor on the frames that were asked for, so a part of a scan looks as in the whole.
    """
    scan = prepared.scan
    for frame, signals in _pulses_to_judge_by(prepared):
        if is_plainly_pressure(signals, scan.acquisition_of(frame)):
            return None
        found = _estimate_from(scan, frame, signals)
        if found and found.is_certain:
            return found
    return None


def _estimate_from(scan: Scan, frame: int, signals: Rows) -> Estimate | None:
    acquisition = scan.acquisition_of(frame)
    heard = listen(signals, acquisition)
    if heard is None:
        return None
    pulse = Pulses([frame], [0], lambda frame, wavelength: signals)
    field = derive_grid(scan, Wanted(None, None, None, "auto"), pulse).grid
    return estimate(heard, acquisition, field) if field.size > 1 else None


def _pulses_to_judge_by(prepared: Prepared) -> Iterator[tuple[int, Rows]]:
    """The scan's first, its middle one, and last what was asked for, which may be an average with less noise."""
    scan = prepared.scan
    selection = prepared.selection
    own = list(dict.fromkeys([(0, 0), (scan.frames // 2, scan.wavelengths // 2)]))
    for frame, wavelength in own:
        with contextlib.suppress(InputError):  # a damaged frame is refused when its turn comes
            scan.array.require_poses([frame])
            yield frame, scan.on_disk([frame], wavelength).or_in_memory()
    asked = (selection.frames[0], selection.wavelengths[0])
    if asked not in own or selection.frames.step > 1:
        with contextlib.suppress(InputError):
            yield asked[0], prepared.signals(*asked)
