"""The choices of a reconstruction, in SI units. `oatbench.reconstruct` explains each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the command line imports this for its --help, which must not wait for NumPy
    from numpy.typing import ArrayLike

    from oatbench.atomic import PathLike


@dataclass(frozen=True)
class GridSettings:
    shape: Sequence[int] | None = None
    spacing: float | None = None
    center: ArrayLike | None = None
    field: str = "auto"


@dataclass(frozen=True)
class FilterSettings:
    bandpass: Sequence[float] | None = None
    lowpass: float | str = "auto"
    cutoff: float | None = None
    hilbert: bool = False
    trim: bool = True  # cut the record down to the grid's delays


@dataclass(frozen=True)
class MethodSettings:
    method: str | None = None
    kernel: str = "fast"
    tolerance: float | None = None
    frame: int | str | None = None
    wavelength: int | str | None = None
    envelope: bool = False
    acceptance_angle: float | None = None
    apodisation: str = "hann"
    coherence: bool = False


@dataclass(frozen=True)
class SolverSettings:
    iterations: int = 20
    mu: float = 0.0
    tv: float = 0.0
    relative: bool = False
    nonnegative: bool = False
    stop: float = 0.0
    start: PathLike | ArrayLike | None = None
    max_frequency: float | None = None
    checkpoint: PathLike | None = None
    checkpoint_every: float = 30.0
    subsets: int | str | None = None
    element_model: str = "auto"


@dataclass(frozen=True)
class UnmixSettings:
    """`oatbench unmix --help` explains these."""

    quantity: str | None
    nonnegative: bool
    spectra: Path | None
    absorbers: Sequence[str] | None
    wavelengths: Sequence[float] | None
    use: Sequence[float] | None
    energies: str | Sequence[float]
    frame: int | None
