"""Arithmetic on an operator's images and data, wherever they are kept."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from oatbench.checks import Array

Held = Any  # an image or a set of data, in whatever form its `Arrays` keeps it


class Arrays(ABC):
    """Real arrays of one shape."""

    @abstractmethod
    def put(self, array: Array) -> Held:
        """Hold an array. On the host that may be the array itself."""

    @abstractmethod
    def get(self, held: Held, factor: float | None = None) -> Array:
        """factor · held, as a new array. Without a factor it may be the held memory itself."""

    @abstractmethod
    def plus(self, x: Held, factor: float, y: Held, in_place: bool = False) -> Held:
        """x + factor · y, as a new array or in x."""

    @abstractmethod
    def dot(self, x: Held, y: Held) -> float: ...


@dataclass(frozen=True, eq=False)
class SmoothField:
    """A value for each voxel, from those on a coarser grid. `blends` has a matrix [node, coarse node] for each axis.

    Each of their rows has its entries within four neighbouring columns. Without blends, the grids are the same.
    """

    values: Array
    blends: tuple[Array, ...] = ()


class Images(Arrays):
    """D is the differences to the next voxel along x, y and z, each over the voxel's `aspect` along that axis.

    A dual has one image for each of them.
    """

    shape: tuple[int, ...]
    aspect: tuple[float, ...]
    dtype: type[np.floating[Any]]

    @abstractmethod
    def zeros(self) -> Held: ...

    @abstractmethod
    def finish(self, image: Held, factor: float = 1.0) -> Array:
        """As `get`, for an image that is not used again, so that its memory can serve."""

    @abstractmethod
    def multiplier(self, field: SmoothField) -> Callable[[Held], None]:
        """A function that multiplies an image by `field`, in place."""

    @abstractmethod
    def hypot(self, target: Held, other: Held) -> None:
        """target = √(target² + other²)."""

    @abstractmethod
    def roughness(self, image: Held) -> float:
        """‖D image‖², the paper's penalty."""

    @abstractmethod
    def add_smoothing(self, target: Held, factor: float, image: Held) -> None:
        """target += factor · DᵀD image."""

    @abstractmethod
    def total_variation(self, image: Held) -> float:
        """The sum of the differences' lengths."""

    def finisher(self, image: Held) -> Callable[[], Array]:
        """A function that does `finish`. Whatever a device must compute for that is queued now."""
        return lambda: self.finish(image)

    @abstractmethod
    def clip_negative(self, target: Held) -> None: ...

    @abstractmethod
    def from_dual(self, target: Held, image: Held, weight: float, dual: Sequence[Held], clip: bool) -> None:
        """target = image - weight · Dᵀ dual, with `clip` no less than zero."""

    @abstractmethod
    def step_dual(self, dual: Sequence[Held], rate: float, image: Held) -> None:
        """dual += rate · D image, then shortened to a length of at most 1 at each voxel."""
