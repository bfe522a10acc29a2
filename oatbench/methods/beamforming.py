"""The beamformers of lines and arcs: an acceptance angle, the coherence factor and delay-multiply-and-sum.

With a detector's delayed signal p and its weight w by the angle, and s = w p:

    delay-and-sum       D = Σ s
    coherence factor    D² / (Σ w · Σ w p²), which is 1 where all detectors agree
    signed DMAS         sign(D) Σ_{i<j} sign(s_i s_j) √|s_i s_j|  (Kirchner et al., 2018)

The sum over pairs is ((Σ sign(s) √|s|)² - Σ |s|) / 2, so it takes no more than a pass over the detectors for each part.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry.normals import blind
from oatbench.methods.setup import Setup
from oatbench.sums.beam import WINDOW_TERMS, Beam, Cone
from oatbench.sums.plan import chebyshev_nodes

# Each as a function of the angle over the acceptance angle.
WINDOWS: dict[str, Callable[[Array], Array]] = {
    "hann": lambda x: 0.5 + 0.5 * np.cos(np.pi * x),
    "hamming": lambda x: 0.54 + 0.46 * np.cos(np.pi * x),
    "box": np.ones_like,
}
NARROWEST = 2  # degrees; below that, float32 cannot tell the angles apart


def beam_of(method: str, setup: Setup, terms: Sequence[str], angle: float | None, apodisation: str) -> Beam | None:
    """What a plan needs for the sums `terms` and an acceptance angle. None for a plain backprojection."""
    cone = cone_of(angle, apodisation)
    is_nonlinear = len(terms) > 1
    if cone is None and not is_nonlinear:
        return None
    name = "an acceptance angle" if cone else "dmas or the coherence factor"
    detectors = setup.acquisition.detectors
    setup.require_fast_kernel(f"do {name}")
    if not setup.backend.takes_beams:
        raise InputError(f"{setup.backend} cannot do {name}; choose another backend")
    if method == "fbp":
        raise InputError("fbp needs every detector for every voxel; for an acceptance angle use ubp, das or dmas")
    if is_nonlinear and detectors.focus:
        raise InputError("dmas and the coherence factor cannot model focused elements; give --element-focus 0")
    if cone and blind(detectors, setup.grid).all():
        raise InputError("every normal points away from the grid, so nothing lies within the acceptance angle")
    return Beam(cone)


def cone_of(angle: float | None, apodisation: str) -> Cone | None:
    """`angle` is measured from the normal, in radians."""
    window = WINDOWS[checks.choice(apodisation, "apodisation", list(WINDOWS))]
    if angle is None:
        if apodisation != "hann":
            raise InputError("an apodisation needs an acceptance angle to span; give --acceptance-angle too")
        return None
    angle = checks.number(angle, "the acceptance angle")
    if not NARROWEST - 1e-6 <= math.degrees(angle) <= 90.001:
        raise InputError(
            f"the acceptance angle is measured from the normal, and lies between {NARROWEST}° and 90°, not "
            f"{math.degrees(angle):.4g}°; a bare number is in radians, so write degrees as in 30deg"
        )
    reach = 1 - math.cos(angle)
    nodes = chebyshev_nodes(WINDOW_TERMS)
    values = window(np.arccos(1 - reach * (nodes + 1) / 2) / angle)
    return Cone(reach, np.linalg.solve(np.vander(nodes, increasing=True), values))


def terms_of(method: str, coherence: bool) -> tuple[str, ...]:
    """The sums over the signals that `combine` needs."""
    if coherence and method not in ("das", "dmas"):
        raise InputError(f"the coherence factor is for das and dmas, not {method}")
    terms = ["value"]
    if method == "dmas":
        terms += ["root", "magnitude"]
    if coherence:
        terms.append("square")
    return tuple(terms)


def combine(parts: Sequence[Mapping[str, Array]], weight: Array | float) -> Array:
    """The image. `parts` has the sums of the signals and, for an envelope, those of their Hilbert transform."""

    def summed(sums: Mapping[str, Array]) -> Array:
        if "root" not in sums:
            return sums["value"]
        return np.asarray(np.sign(sums["value"]) * (sums["root"] ** 2 - sums["magnitude"]) / 2)

    image = summed(parts[0]) if len(parts) == 1 else np.hypot(*map(summed, parts))
    if "square" not in parts[0]:
        return image
    coherent = np.sum([sums["value"] ** 2 for sums in parts], axis=0)
    total = weight * np.sum([sums["square"] for sums in parts], axis=0)
    return np.asarray(image * np.divide(coherent, total, out=np.zeros_like(image), where=total > 0))
