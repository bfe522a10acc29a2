"""Optical wavelengths."""

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError

SHORTEST = 1e-7
LONGEST = 2e-5


def check_wavelengths(values: ArrayLike, name: str = "the wavelengths") -> Array:
    wavelengths = np.atleast_1d(checks.finite(values, name)).astype(float)
    if wavelengths.ndim != 1 or not len(wavelengths):
        raise InputError(f"{name} must be a list of numbers, not an array of shape {wavelengths.shape}")
    wrong = wavelengths[(wavelengths < SHORTEST) | (wavelengths > LONGEST)]
    if len(wrong):
        raise InputError(f"{name} are in metres, and {wrong[0]:g} m is no light; write 800 nm as 800e-9, or type 800nm")
    return wavelengths


def in_metres(values: Array) -> Array | None:
    """Files hold metres or nanometres without saying which, and no light fits both. None if they are neither."""
    for factor in (1, 1e-9):
        metres = np.ravel(values).astype(float) * factor
        if len(metres) and (metres >= SHORTEST).all() and (metres <= LONGEST).all():
            return np.round(metres, 13)
    return None


def in_nanometres(wavelengths: Array) -> str:
    shown = [f"{value * 1e9:.5g}" for value in wavelengths]
    return ", ".join(shown if len(shown) <= 12 else [*shown[:10], "…", shown[-1]]) + " nm"


def index_of(wavelength: float, wavelengths: Array) -> int:
    found = np.flatnonzero(np.abs(wavelengths - wavelength) < 0.5e-9)
    if len(found) != 1:
        problem = "was recorded more than once" if len(found) else "was not recorded"
        raise InputError(f"{wavelength * 1e9:g} nm {problem}; the wavelengths are {in_nanometres(wavelengths)}")
    return int(found[0])
