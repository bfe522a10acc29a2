"""A scan's sampling rate, t0 and other numbers: from the times that its file lists, its own values and the options."""

import logging

from oatbench import checks
from oatbench.files.times import Timebase
from oatbench.options.table import ReadOptions
from oatbench.scans.recording import Recording

log = logging.getLogger("oatbench")
SCALARS = ("sampling_rate", "sound_speed", "t0", "gruneisen")


def settle_scalars(recording: Recording, options: ReadOptions) -> None:
    """In place, once the layout is known. An option beats the file's own value, and that beats its list of times."""
    scalars = recording.scalars
    stated_rate = scalars.get("sampling_rate")
    for name in SCALARS:
        value = getattr(options, name)
        if value is not None:
            scalars[name] = checks.number(value, name)
    if stated_rate and abs(scalars["sampling_rate"] - stated_rate) > 1e-4 * abs(stated_rate):
        log.warning("the file's sampling rate is %g MHz, but --sampling-rate overrides it", stated_rate / 1e6)

    assert recording.layout is not None
    for axis, times in recording.signals.times.items():
        is_along_samples = recording.layout[axis] == "sample"
        timebase = times.timebase(scalars.get("sampling_rate")) if is_along_samples else None
        if timebase:
            _apply(timebase, times.source, recording, options)
        else:
            first, last = times.values[[0, -1]]
            recording.remarks.append(f"{times.source} rises from {first:g} to {last:g}, and is left out as a numbering")


def _apply(timebase: Timebase, source: str, recording: Recording, options: ReadOptions) -> None:
    scalars = recording.scalars
    rate = scalars.setdefault("sampling_rate", timebase.rate)
    t0 = scalars.setdefault("t0", timebase.start)
    stated = f"{timebase.rate / 1e6:g} MHz from t0 = {timebase.start * 1e6:g} µs"
    conflicts = []
    if rate > 0 and not timebase.agrees_with(rate):
        conflicts.append("the file's sampling rate" if options.sampling_rate is None else "--sampling-rate")
    if abs(t0 - timebase.start) * timebase.rate > 0.5:
        conflicts.append("the file's t0" if options.t0 is None else "--t0")
    for conflict in conflicts:
        log.warning("the times in %s give %s, but %s overrides them", source, stated, conflict)
    if not conflicts:
        recording.remarks.append(f"times: {stated}, by {source}; --sampling-rate and --t0 override them")
