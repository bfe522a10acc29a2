"""Raw binary in C order, which the options describe."""

import logging
import math
import os
from typing import Any

import numpy as np

from oatbench import checks
from oatbench.atomic import PathLike
from oatbench.errors import InputError
from oatbench.files.arrays import split_spec
from oatbench.files.stored import Stored
from oatbench.options.table import ReadOptions
from oatbench.scans.recording import Recording

log = logging.getLogger("oatbench")


def detect(scan: PathLike, options: ReadOptions) -> bool:
    is_described = options.raw_type is not None or options.raw_shape is not None
    return (is_described or bool(options.raw_skip or options.raw_trailing)) and not os.path.isdir(scan)


def open(scan: PathLike, options: ReadOptions) -> Recording:
    path, _ = split_spec(scan)
    if options.raw_type is None or options.raw_shape is None:
        raise InputError("raw binary needs both --raw-type and --raw-shape")
    dtype = _number_type(options.raw_type)
    shape = tuple(checks.count(length, "each axis of the raw shape") for length in options.raw_shape)
    skip = checks.count(options.raw_skip, "the raw header's length", least=0)

    expected = skip + math.prod(shape) * dtype.itemsize
    actual = path.stat().st_size
    mismatch = f"{path} has {actual} bytes, but shape {shape} of {dtype} needs {expected}; check both"
    if actual < expected:
        raise InputError(mismatch)
    if actual > expected:
        if not options.raw_trailing:
            raise InputError(f"{mismatch}. --raw-skip ignores extra bytes at the start, and --raw-trailing at the end")
        log.info("left out the last %d bytes of %s", actual - expected, path)
    return Recording(Stored(path, "", shape, dtype, lambda index: np.memmap(path, dtype, "r", skip, shape)[index]))


def _number_type(name: str) -> np.dtype[Any]:
    try:
        dtype = np.dtype(name)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "iuf":
        raise InputError(f"unknown raw type {name!r}; use one like int16, uint16, float32, or >i2 for big-endian")
    return dtype
