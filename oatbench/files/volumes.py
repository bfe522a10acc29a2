"""What is known of an image or a series before its volumes are written."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oatbench.checks import Array
from oatbench.files.encoding import printable
from oatbench.geometry import Grid

# The parameters that `unmix` and `view` need, which NIfTI keeps too.
NOTES = ("wavelengths", "pulse_energies", "depth", "method", "coherence", "frame_interval")
MOST_LISTED = 12  # values of an array that are kept as text

AddVolume = Callable[
    [Array], object
]  # takes one volume [x, y, z] after another, with the first extra axis running fastest


@dataclass(frozen=True)
class Volumes:
    """`parameters` may still grow while the volumes are being made."""

    dtype: np.dtype[Any]
    grid: Grid
    axes: Mapping[str, int]  # the names and lengths of the axes after z
    parameters: Mapping[str, Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.grid.shape, *self.axes.values())


def places_of(axes: Mapping[str, int]) -> Iterator[tuple[Any, ...]]:
    """The index of each volume of a series in the whole array, in the order in which they are made."""
    for backwards in np.ndindex(*reversed(list(axes.values()))):
        yield (..., *reversed(backwards))


def plain_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are set, as JSON takes them, and without the long arrays that are no `NOTES`."""
    plain = {}
    for name, value in parameters.items():
        is_long = isinstance(value, np.ndarray) and value.size > MOST_LISTED and name not in NOTES
        if value is not None and not is_long:
            listed = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            is_text = isinstance(listed, str | Path)
            plain[printable(str(name))] = (
                printable(str(listed)) if is_text else json.loads(json.dumps(listed, default=str))
            )
    return plain
