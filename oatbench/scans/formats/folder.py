"""A folder with a file for each frame or angle, as FOLDER or FOLDER:KEY. The files become the signals' first axis."""

import logging
import math
import os
import re
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.arrays import read_array
from oatbench.files.stored import Stored, reading, stacked
from oatbench.options.kinds import split_folder
from oatbench.options.table import ReadOptions
from oatbench.options.values import input_files
from oatbench.scans.formats import ipasc, plain, raw
from oatbench.scans.recording import Recording

log = logging.getLogger("oatbench")
NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
CLUTTER = {"thumbs.db", "desktop.ini"}
NEVER_SIGNALS = {".tdms_index", ".toml", ".png", ".jpg", ".pdf", ".md", ".json", ".xml", ".log", ".m", ".py"}
KEPT_BYTES = 2**27  # of the files last read, since text is slow to read again


def detect(scan: PathLike, options: ReadOptions) -> bool:
    return split_folder(scan) is not None


def open(scan: PathLike, options: ReadOptions) -> Recording:
    found = split_folder(scan)
    assert found
    folder, key = found
    paths = _in_natural_order(_run_of_files(folder, options))
    _warn_of_gaps(paths)

    def open_file(path: Path) -> Recording:
        spec = f"{path}:{key}" if key else path
        return next(each for each in (raw, ipasc, plain) if each.detect(spec, options)).open(spec, options)

    first = open_file(paths[0])
    has_own_positions = options.positions is None and options.geometry is None
    model = first.signals
    wide_axes = [axis for axis, length in enumerate(model.shape) if length > 1]
    shape = tuple(model.shape[axis] for axis in wide_axes)

    @lru_cache(max(1, KEPT_BYTES // (8 * max(1, math.prod(shape)))))
    def values_of(path: Path) -> Array:
        recording = open_file(path)
        try:
            _require_alike(recording, first)
            if has_own_positions and not np.array_equal(_positions(recording), _positions(first)):
                raise InputError(f"{path} has other positions than {paths[0]}; list those of all files in --positions")
            return recording.signals.read().reshape(shape)
        finally:
            recording.close()

    def member(path: Path) -> Stored:
        times = {wide_axes.index(axis): each for axis, each in model.times.items() if axis in wide_axes}
        return Stored(path, "", shape, model.dtype, lambda index: values_of(path)[index], times=times)

    signals = replace(stacked(folder, key or "", [member(path) for path in paths], (len(paths),)), frame_axes=1)
    layout = first.layout and ("frame", *(first.layout[axis] for axis in wide_axes))
    if not model.numeric or (layout and layout.count("frame") > 1):
        first.close()
        model.require_numbers()
        raise InputError(f"{model} has several frames of its own; name one file, and not their folder")
    if first.factors or first.poses is not None:
        log.warning("gains, pulse energies and poses are not read from a folder of files")
    has_all_wavelengths = first.wavelengths is not None and len(first.wavelengths) > 1  # and not just its own
    remark = f"files: {len(paths)} in natural order, from {paths[0].name} to {paths[-1].name}"
    return replace(
        first,
        signals=signals,
        layout=layout,
        scalars=dict(first.scalars),
        wavelengths=first.wavelengths if has_all_wavelengths else None,
        factors={},
        poses=None,
        stage=None,
        other_files=paths,
        remarks=[remark],
    )


def _run_of_files(folder: Path, options: ReadOptions) -> list[Path]:
    """The most files whose names differ only in their numbers, or failing that only before their ending."""
    named_by_options = {path.resolve() for path in input_files(options)}
    with reading(folder):
        files = [path for path in sorted(folder.iterdir()) if _may_hold_signals(path)]
    files = [path for path in files if path.resolve() not in named_by_options]
    by_pattern = defaultdict(list)
    by_ending = defaultdict(list)
    for path in files:
        by_pattern[NUMBER.sub("#", path.stem.lower()), path.suffix.lower()].append(path)
        by_ending[path.suffix.lower()].append(path)
    runs = [run for run in by_pattern.values() if len(run) > 1] or [run for run in by_ending.values() if len(run) > 1]
    if not runs:
        raise InputError(
            f"{folder} is a folder with no .msot files, nor two or more files of one kind; name a file, the folder of "
            "one iThera scan, or one with a file for each frame or angle"
        )
    longest, *others = sorted(runs, key=len, reverse=True)
    if others and 2 * len(others[0]) > len(longest):
        raise InputError(
            f"{folder} has several runs of files, such as {longest[0].name} and {others[0][0].name}; give each scan a "
            "folder of its own"
        )
    left_out = sorted(set(by_ending[longest[0].suffix.lower()]) - set(longest))
    if left_out:
        names = ", ".join(path.name for path in left_out[:3])
        log.warning("left out %d of the files in %s, which are named otherwise: %s", len(left_out), folder, names)
    return longest


def _may_hold_signals(path: Path) -> bool:
    is_hidden = path.name.startswith((".", "~$")) or path.name.lower() in CLUTTER
    return os.path.isfile(path) and not is_hidden and path.suffix.lower() not in NEVER_SIGNALS


def _in_natural_order(paths: list[Path]) -> list[Path]:
    """A hyphen before a number is a minus if only some of the names have it, as with angles on both sides of 0."""
    from natsort import natsorted, ns

    has_signs = len({len(re.findall(r"-\d", path.stem)) for path in paths}) > 1
    rules = ns.FLOAT | ns.NOEXP | ns.IGNORECASE | (ns.SIGNED if has_signs else ns.UNSIGNED)
    return natsorted(paths, key=lambda path: path.stem, alg=rules)


def _warn_of_gaps(paths: list[Path]) -> None:
    last_numbers = [re.findall(r"\d{1,9}", path.stem)[-1:] for path in paths]
    if len(paths) < 4 or not all(last_numbers):
        return
    steps = np.diff([int(number) for (number,) in last_numbers])
    usual = np.median(steps)
    is_gap = steps > usual
    if (steps >= usual).all() and is_gap.any() and (steps == usual).mean() > 0.6:
        before = int(is_gap.argmax())
        log.warning("a file seems to be missing between %s and %s", paths[before].name, paths[before + 1].name)


def _positions(recording: Recording) -> Any:
    detectors = recording.detectors
    return read_array(detectors, "positions") if isinstance(detectors, str) else detectors and detectors.positions


def _require_alike(recording: Recording, first: Recording) -> None:
    own = recording.signals
    model = first.signals
    if [length for length in own.shape if length > 1] != [length for length in model.shape if length > 1]:
        raise InputError(f"{own} has shape {own.shape}, and {model} has {model.shape}; move it out of the folder")
    for name in ("sampling_rate", "t0"):
        if recording.scalars.get(name) != first.scalars.get(name):
            raise InputError(f"{own} has another {name.replace('_', ' ')} than {model}; move it out of the folder")
    for axis in own.times.keys() & model.times.keys():
        times = model.times[axis].values
        step = np.ptp(times) / len(times)
        # An oscilloscope's trigger falls anywhere within a sample.
        if np.shape(own.times[axis].values) != times.shape or np.abs(own.times[axis].values - times).max() > 1.5 * step:
            raise InputError(f"{own} lists other times than {model}; all files of a scan must start alike")
