"""The absorbers' spectra. `haemoglobin.csv` names the source of the two that are built in."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry.light import check_wavelengths, in_nanometres

BLOOD = ("Hb", "HbO2")
Spectra = Mapping[str, tuple[ArrayLike, ArrayLike]]  # each absorber's wavelengths, and its extinction at them


@cache
def _blood() -> Spectra:
    rows = np.loadtxt(files(__package__).joinpath("haemoglobin.csv").read_text("utf-8").splitlines(), delimiter=",")
    return {name: (rows[:, 0] * 1e-9, values) for name, values in zip(BLOOD, rows.T[1:], strict=True)}


def haemoglobin(wavelengths: ArrayLike) -> Array:
    """The molar extinction of Hb and HbO₂ as [wavelength, 2], in 1/(cm mol/L), from Scott Prahl's tabulation.

    wavelengths: in metres, from 450 to 1000 nm.
    """
    return extinctions(check_wavelengths(wavelengths), {}, None)[1]


def usual_name(name: str) -> str:
    """So that "HbO₂" and "hbo2" replace the spectrum that is built in, and do not stand beside it."""
    plain = name.strip().lower().replace("₂", "2")
    return {"hb": "Hb", "hbr": "Hb", "hhb": "Hb", "hbo": "HbO2", "hbo2": "HbO2", "o2hb": "HbO2"}.get(
        plain, name.strip()
    )


def extinctions(wavelengths: Array, spectra: Spectra, absorbers: Sequence[str] | None) -> tuple[tuple[str, ...], Array]:
    """The absorbers' names, and their extinction as [wavelength, absorber]."""
    known = {**_blood(), **{usual_name(name): spectrum for name, spectrum in spectra.items()}}
    asked = absorbers.split(",") if isinstance(absorbers, str) else known if absorbers is None else absorbers
    names = tuple(checks.choice(usual_name(name), "absorber", list(known)) for name in asked)
    if not names or len(set(names)) < len(names):
        raise InputError(f"name one absorber or more, each once, from {', '.join(known)}")
    return names, np.column_stack([_sampled(name, known[name], wavelengths) for name in names])


def _sampled(name: str, spectrum: tuple[ArrayLike, ArrayLike], wavelengths: Array) -> Array:
    if not isinstance(spectrum, tuple | list) or len(spectrum) != 2 or not np.ndim(spectrum[0]):
        raise InputError(f"the spectrum of {name} must be a pair: its wavelengths in metres, and its values at them")
    known = check_wavelengths(spectrum[0], f"the wavelengths of {name}")
    values = checks.shaped(spectrum[1], f"the spectrum of {name}", known.shape, ["wavelength"])
    order = known.argsort()
    twice = known[order][1:][np.diff(known[order]) == 0]
    if len(twice):
        raise InputError(f"the spectrum of {name} lists {in_nanometres(twice[:1])} twice; keep one value")
    # The margin is for wavelengths that were stored in float32.
    outside = wavelengths[(wavelengths < known.min() - 1e-12) | (wavelengths > known.max() + 1e-12)]
    if len(outside):
        raise InputError(
            f"the spectrum of {name} runs from {known.min() * 1e9:g} to {known.max() * 1e9:g} nm, which leaves out "
            f"{in_nanometres(outside)}; give a wider one with --spectra, or leave that out with --use"
        )
    return np.asarray(np.interp(wavelengths, known[order], values[order]))
