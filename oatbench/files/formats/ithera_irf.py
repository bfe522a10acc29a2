"""iThera's file of an impulse response: doubles, of which the first is no tap."""

import re
from pathlib import Path

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.container import Container
from oatbench.files.stored import in_memory


def detect(path: Path, head: bytes) -> bool:
    """Other programs write text under this ending, so it counts only if it has bytes that no text has."""
    return path.suffix.lower() == ".irf" and re.search(rb"[\x01-\x08]", head) is not None


def open(path: Path) -> Container:
    _check_size(path.stat().st_size, str(path))
    return Container(path, [in_memory(path, "", taps_in(path.read_bytes(), str(path)))])


def taps_in(content: bytes, name: str) -> Array:
    _check_size(len(content), name)
    taps = np.frombuffer(content, "<f8").copy()
    taps[0] = 0
    return taps


def _check_size(size: int, name: str) -> None:
    if not 16 <= size <= 8 * checks.MAX_SAMPLES or size % 8:
        raise InputError(f"{name} has {size} bytes, so it is no iThera impulse response; copy it again")
