"""An image or a series on its way to a file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oatbench.checks import Array
from oatbench.geometry import Grid

# The parameters that `unmix` needs, which NIfTI keeps too.
NOTES = ("wavelengths", "pulse_energies", "depth", "method", "coherence")


@dataclass(frozen=True)
class Volumes:
    """`stream` gives one volume [x, y, z] at a time, and runs through the first of the extra `axes` fastest.

    `parameters` may still grow while the volumes are being made.
    """

    stream: Iterator[Array]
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
