"""Linear unmixing: each voxel's spectrum is fitted with a sum of the absorbers' spectra."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry.light import check_wavelengths, in_nanometres
from oatbench.unmixing.spectra import BLOOD, Spectra, extinctions

log = logging.getLogger("oatbench")
ILL_CONDITIONED = 20  # 1 % of noise may then move a concentration by a fifth of the total
SINGULAR = 1e6
MOST_NONNEGATIVE = 8  # absorbers, each of which doubles the work
VOXELS_AT_ONCE = 2**15


@dataclass(frozen=True)
class Unmixed:
    """What `unmix` returns. The fluence is not corrected, so concentrations are relative.

    concentrations: [..., absorber], in the images' unit over that of the spectra.
    absorbers: their names.
    condition: of the fit, with each spectrum scaled to length 1. Relative errors grow by up to this factor.
    """

    concentrations: Array
    absorbers: tuple[str, ...]
    condition: float

    def __getitem__(self, absorber: str) -> Array:
        return self.concentrations[..., self.absorbers.index(checks.choice(absorber, "absorber", self.absorbers))]

    @property
    def total(self) -> Array:
        """Total haemoglobin, Hb + HbO₂."""
        if not set(BLOOD) <= set(self.absorbers):
            raise InputError("total haemoglobin and sO₂ need both Hb and HbO2 among the absorbers")
        return np.asarray(self["Hb"] + self["HbO2"])

    @property
    def so2(self) -> Array:
        """HbO₂ over the total, and NaN where that is not positive. Noise can take it out of 0 to 1, unless the fit was
        non-negative."""
        total = self.total
        with np.errstate(over="ignore"):
            return np.asarray(np.divide(self["HbO2"], total, out=np.full_like(total, np.nan), where=total > 0))


class Unmixer:
    """The fit for one set of wavelengths, checked once and then applied to each frame."""

    def __init__(
        self, wavelengths: ArrayLike, spectra: Spectra | None, absorbers: Sequence[str] | None, nonnegative: bool
    ) -> None:
        self.wavelengths = check_wavelengths(wavelengths)
        self.absorbers, self.matrix = extinctions(self.wavelengths, spectra or {}, absorbers)
        names = ", ".join(self.absorbers)
        count = len(self.absorbers)
        listed = in_nanometres(self.wavelengths)
        if len(np.unique(self.wavelengths)) < count:
            raise InputError(
                f"{count} absorbers ({names}) need at least {count} different wavelengths, and there is only {listed}; "
                "record more, or name fewer with --absorbers"
            )
        if nonnegative and count > MOST_NONNEGATIVE:
            raise InputError(f"a non-negative fit takes at most {MOST_NONNEGATIVE} absorbers, not {count}")
        self._lengths = np.linalg.norm(self.matrix, axis=0)
        unit = self.matrix / np.where(self._lengths, self._lengths, 1)
        strongest, *_, weakest = np.linalg.svd(unit, compute_uv=False).repeat(2)
        if weakest * SINGULAR <= strongest:
            raise InputError(f"at {listed} the spectra of {names} cannot be told apart; leave one out with --absorbers")
        self.condition = float(strongest / weakest)
        if self.condition > ILL_CONDITIONED:
            log.warning(
                "the fit is ill-conditioned: at %s the spectra of %s are so alike that errors in the images grow up "
                "to %.0f times; take wavelengths further apart, or fewer absorbers",
                listed,
                names,
                self.condition,
            )
        # A non-negative fit is the plain fit of some of the absorbers: the closest of those with no negative value.
        sizes = range(1, count + 1) if nonnegative else [count]
        self._nonnegative = nonnegative
        self._basis = np.linalg.qr(unit)[0]
        self._fits = []
        reduced = self._basis.T @ unit
        for chosen in (list(some) for size in sizes for some in itertools.combinations(range(count), size)):
            inverse = np.zeros((count, count))
            inverse[chosen] = np.linalg.pinv(reduced[:, chosen])
            self._fits.append((inverse, reduced @ inverse - np.eye(count)))

    def __call__(self, images: ArrayLike) -> Unmixed:
        array = checks.finite(images, "the images")
        if array.shape[-1:] != self.wavelengths.shape:
            raise InputError(
                f"the images have shape {array.shape}, but their last axis must be the {len(self.wavelengths)} "
                "wavelengths; move it there with numpy.moveaxis"
            )
        order = "F" if array.flags.f_contiguous else "C"  # a series lies in the first, and is then not copied
        voxels = array.reshape(-1, array.shape[-1], order=order)  # type: ignore[call-overload]
        found = np.empty((len(self.absorbers), len(voxels)), np.result_type(array, np.float32))
        for start in range(0, len(voxels), VOXELS_AT_ONCE):
            some = slice(start, start + VOXELS_AT_ONCE)
            found[:, some] = self._fit(self._basis.T @ voxels[some].T) / self._lengths[:, None]
        shaped = found.T.reshape((*array.shape[:-1], len(found)), order=order)  # type: ignore[call-overload]
        return Unmixed(shaped, self.absorbers, self.condition)

    def _fit(self, spectra: Array) -> Array:
        """[absorber, voxel], from the voxels' spectra in the basis."""
        if not self._nonnegative:
            return np.asarray(self._fits[0][0] @ spectra)
        best = np.zeros_like(spectra)
        least = (spectra**2).sum(axis=0)
        for inverse, residual in self._fits:
            fitted = inverse @ spectra
            left = ((residual @ spectra) ** 2).sum(axis=0)
            better = (fitted.min(axis=0) >= 0) & (left < least)
            best = np.where(better, fitted, best)
            least = np.where(better, left, least)
        return best


def unmix(
    images: ArrayLike,
    wavelengths: ArrayLike,
    *,
    spectra: Spectra | None = None,
    absorbers: Sequence[str] | None = None,
    nonnegative: bool = False,
) -> Unmixed:
    """Concentrations, total haemoglobin and oxygen saturation, by least squares in each voxel.

    Neither the fluence nor the pulse energies are corrected here; `open_scan(..., undo=["energy"])` does the latter.

    images: of any shape, with the wavelength on the last axis.
    wavelengths: in metres.
    spectra: further absorbers, as {name: (wavelengths, extinction)}. "Hb" and "HbO2" replace those that are built in,
        which are in 1/(cm mol/L).
    absorbers: the names of those to fit; by default Hb, HbO2 and all of `spectra`.
    nonnegative: allow no negative concentrations.

    The result has `so2`, `total`, `concentrations`, `absorbers` and `condition`, and ``result["Hb"]`` is one absorber.

    >>> from oatbench import haemoglobin
    >>> float(unmix(haemoglobin([750e-9, 850e-9]) @ [1, 3], [750e-9, 850e-9]).so2.round(6))
    0.75
    """
    return Unmixer(wavelengths, spectra, absorbers, nonnegative)(images)
