"""Electrical impulse responses from a file: one for all elements or one for each, with or without their times."""

import logging
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.arrays import format_of, open_container, split_spec
from oatbench.files.columns import column_of
from oatbench.files.formats.text import signals_in
from oatbench.files.stored import Stored, in_memory
from oatbench.files.tables import read_table
from oatbench.files.times import Timebase, Times, rise_steadily
from oatbench.geometry import EIR

log = logging.getLogger("oatbench")
MOST_TAPS = 2**24 - 1  # of all elements together


@dataclass(frozen=True)
class Known:
    """What the scan and the user say of a response."""

    elements: int
    scan_rate: float | None
    rate: float | None
    zero: int | None
    poses: int = 1


def read_eir(spec: PathLike, known: Known) -> EIR:
    path, key = split_spec(spec)
    if not format_of(path):
        return eir_from(_in_table(path), known)
    with open_container(path) as container:
        return eir_from(container.with_times(container.choose(key, "eir")), known)


def _in_table(path: Path) -> Stored:
    table = read_table(path, 1)
    columns = len(table.without_remarks())
    if min(len(table.rows), columns) == 1:
        return in_memory(path, "", column_of(table, "eir"))
    # In a narrow table, a first row with a bad cell must not pass for a title.
    return signals_in(table if columns == 2 else read_table(path, 2, wide=True))


def eir_from(stored: Stored, known: Known) -> EIR:
    """The elements' responses may be in rows or in columns."""
    if math.prod(stored.shape) > MOST_TAPS:
        raise InputError(f"{stored} has shape {stored.shape}, too large to be the eir; name another array")
    taps = np.squeeze(stored.read())
    listed = list(stored.times.values())
    if taps.ndim == 2 and 2 in taps.shape and not listed:
        first, second = taps if len(taps) == 2 else taps.T
        if rise_steadily(first):
            listed = [Times(first, "time", f"the first column of {stored}")]
            taps = second
    if taps.ndim == 2:
        at_all_poses = known.elements * known.poses
        has_each_pose = known.elements not in taps.shape and at_all_poses in taps.shape
        taps = _by_element(taps, str(stored), at_all_poses if has_each_pose else known.elements)

    if taps.ndim == 1 and len(taps) > 8 and rise_steadily(taps):
        raise InputError(f"the EIR {stored} rises steadily, as times do; its column of amplitudes seems to be missing")

    for times in listed:
        is_along_taps = taps.ndim > 0 and len(times.values) == taps.shape[-1]
        # Beside taps, rising numbers can be nothing but their times or their numbers.
        timebase = is_along_taps and replace(times, label=times.label or "time").timebase(known.rate or known.scan_rate)
        if timebase:
            return _with_own_times(taps, timebase, times.source, known)
    rate = known.scan_rate if known.rate is None else known.rate
    if rate is None:
        raise InputError("the sampling rate is missing; supply it, as in --sampling-rate 40MHz")
    return EIR(taps, rate, known.zero)


def _by_element(taps: Array, name: str, elements: int) -> Array:
    if elements not in taps.shape:
        raise InputError(
            f"the EIR {name} has shape {taps.shape}; it must be one response, with or without a first column of "
            f"times, or {elements} of them"
        )
    # Where both axes fit, the pulses tell: every element has one, and not every tap.
    weakest_column = np.abs(taps).max(axis=0).min()
    weakest_row = np.abs(taps).max(axis=1).min()
    is_square = taps.shape == (elements, elements)
    is_in_columns = len(taps) != elements or (is_square and weakest_column > weakest_row)
    return taps.T if is_in_columns else taps


def _with_own_times(taps: Array, timebase: Timebase, source: str, known: Known) -> EIR:
    rate = timebase.rate
    if known.rate is not None:
        rate = known.rate
        if not timebase.agrees_with(rate):
            log.warning("the times in %s give %g MHz, but --eir-rate overrides them", source, timebase.rate / 1e6)
    elif known.scan_rate and timebase.agrees_with(known.scan_rate):
        rate = known.scan_rate

    at_peak = EIR(taps, rate)
    own_zero = round(-timebase.start * timebase.rate)
    has_zero = 0 <= own_zero < timebase.count
    if known.zero is not None:
        if has_zero and own_zero != known.zero:
            log.warning("the times in %s are zero at tap %d, but --eir-zero overrides them", source, own_zero)
        return EIR(taps, rate, known.zero)
    if not has_zero:
        log.warning("the times in %s do not pass zero, so the EIR's peak gets no delay; --eir-zero sets that", source)
        return at_peak
    if abs(own_zero - at_peak.zero_index) > 1:
        log.warning(
            "by the times in %s, the EIR delays its peak by %.3g µs; if their zero is arbitrary, give --eir-zero %d",
            source,
            1e6 * (at_peak.zero_index - own_zero) / rate,
            at_peak.zero_index,
        )
    return EIR(taps, rate, own_zero)
