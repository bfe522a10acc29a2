"""LabVIEW's TDMS. A group of equal channels is an array [channel, sample], and equal groups together are "signals"."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.container import Container
from oatbench.files.stored import Index, Stored, stacked
from oatbench.files.times import Times, names_time

log = logging.getLogger("oatbench")
SHORTEST_RECORD = 64


def detect(path: Path, head: bytes) -> bool:
    return head.startswith(b"TDSm")


def open(path: Path) -> Container:
    return _TdmsContainer(path)


class _TdmsContainer(Container):
    def __init__(self, path: Path) -> None:
        from nptdms import TdmsFile

        self._file = TdmsFile.open(path)
        try:
            if self._file.file_status.incomplete_final_segment:
                raise InputError(f"cannot read {path}: it is truncated, or still being written; copy it again")
            arrays = [stored for group in self._file.groups() for stored in self._group(path, group)]
        except BaseException:
            self.close()
            raise
        are_alike = len(arrays) > 1 and len({stored.shape for stored in arrays}) == 1
        if are_alike and all(stored.key != "signals" for stored in arrays):
            arrays.append(replace(stacked(path, "signals", arrays, (len(arrays),)), frame_axes=1))
        super().__init__(path, arrays)

    def close(self) -> None:
        self._file.close()

    def _group(self, path: Path, group: Any) -> list[Stored]:
        """One array, or each channel as GROUP/CHANNEL if their lengths differ."""
        numeric = [channel for channel in group.channels() if len(channel) and channel.dtype.kind in "iuf"]
        clocks = [channel for channel in numeric if names_time(channel.name)]
        channels = [channel for channel in numeric if not names_time(channel.name)]
        properties = {**self._file.properties, **group.properties}
        members = [_channel(path, f"{group.name}/{channel.name}", channel, properties) for channel in channels]
        if len({member.shape for member in members}) != 1:
            return members
        stored = stacked(path, group.name, members, (len(members),))
        if len(stored.shape) == 3:
            stored = _records_first(stored)
        if clocks and len(clocks[0]) == stored.shape[-1]:
            label = f"{clocks[0].name} {clocks[0].properties.get('unit_string', '')}"
            times = Times(clocks[0][:], label, f"the channel {clocks[0].name} of {path}")
            stored = replace(stored, times={len(stored.shape) - 1: times})
        return [stored]


def _channel(path: Path, key: str, channel: Any, properties: dict[str, Any]) -> Stored:
    """[sample], or [record, sample]: LabVIEW appends each waveform that it is given, and keeps the first's length."""
    own = channel.properties
    length = int(own.get("wf_samples", 0))
    has_records = SHORTEST_RECORD <= length < len(channel) and len(channel) % length == 0
    shape = (len(channel) // length, length) if has_records else (len(channel),)
    if has_records:
        log.info("%s: taking each channel as %d records of %d samples, as its wf_samples says", path, *shape)

    def fetch(index: Index) -> Array:
        if has_records and isinstance(index[0], int):
            return np.asarray(channel.read_data(index[0] * length, length)[index[1]])
        return np.asarray(channel.read_data().reshape(shape)[index])

    times = {}
    step = float(own.get("wf_increment", 1))
    if step != 1:  # which LabVIEW writes when it knows no rate
        values = float(own.get("wf_start_offset", 0)) + step * np.arange(shape[-1])
        label = f"time {own.get('wf_xunit_string') or 's'}"
        times[len(shape) - 1] = Times(values, label, f"the waveforms of {path}")
    return Stored(path, key, shape, channel.dtype, fetch, {**properties, **own}, times=times)


def _records_first(stored: Stored) -> Stored:
    """From [channel, record, sample]."""

    def fetch(index: Index) -> Array:
        record, channel, sample = index
        part = stored.fetch((channel, record, sample))
        keeps_both = isinstance(record, slice) and isinstance(channel, slice)
        return np.asarray(part.swapaxes(0, 1) if keeps_both else part)

    channels, records, samples = stored.shape
    return replace(stored, shape=(records, channels, samples), fetch=fetch, frame_axes=1)
