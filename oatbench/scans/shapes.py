"""Detector layouts named in words, such as ``ring:512,43.8mm``, for scans that come without positions."""

import numpy as np

from oatbench import checks, units
from oatbench.errors import InputError
from oatbench.files.numbers import quantity
from oatbench.geometry import Detectors

# Each shape's values: N counts, L is a length and A an angle. Those after the bar may be left out together.
SHAPES = {
    "ring": ("NL|A", "ring:COUNT,RADIUS[,FIRST_ANGLE]"),
    "arc": ("NLAA|", "arc:COUNT,RADIUS,FIRST_ANGLE,LAST_ANGLE"),
    "line": ("NL|", "line:COUNT,PITCH"),
    "plane": ("NNL|L", "plane:NX,NY,PITCH[,PITCH_Y]"),
    "sphere": ("NNL|AA", "sphere:RINGS,VIEWS,RADIUS[,POLAR_FROM,POLAR_TO]"),
}


def named_detectors(text: str) -> Detectors:
    name, _, listed = (part.strip() for part in text.lower().partition(":"))
    if name not in SHAPES:
        raise InputError(f"--geometry {text!r} is none of {', '.join(form for _, form in SHAPES.values())}")
    kinds, form = SHAPES[name]
    words = listed.split(",")
    if len(words) not in (kinds.index("|"), len(kinds) - 1):
        raise InputError(f"--geometry {text!r} should read {form}")
    values = [_value(word, kind) for word, kind in zip(words, kinds.replace("|", ""), strict=False)]
    counts = [int(value) for value in values[: kinds.count("N")]]
    checks.count(int(np.prod(counts, dtype=float)), "the number of detectors", checks.MAX_DETECTORS)
    length, *rest = values[len(counts) :]
    if name == "sphere":
        return Detectors.sphere(length, counts[0], counts[1], polar=(rest[0], rest[1]) if rest else (0, np.pi))
    if name in ("ring", "arc"):
        first = rest[0] if rest else 0.0
        span = 2 * np.pi if name == "ring" else (rest[1] - first) * counts[0] / max(counts[0] - 1, 1)
        return Detectors.ring(length, counts[0], arc=(first, first + span))
    # Flat arrays get no normals, so that they face whichever grid is asked for.
    lattice = np.indices([*counts, 1, 1][:3]).reshape(3, -1).T * (length, rest[0] if rest else length, 0)
    return Detectors(lattice - lattice.max(axis=0) / 2)


def _value(word: str, kind: str) -> float:
    if kind == "N":
        if not word.strip().isdecimal() or len(word) > 18:
            raise InputError(f"--geometry: {word!r} should be a count of detectors")
        return checks.count(int(word), "each count of --geometry", checks.MAX_DETECTORS)
    value = quantity(word, units.LENGTH if kind == "L" else units.ANGLE, "--geometry")
    bare = ":" not in word and not units.has_unit(word)
    if bare and abs(value) > (0.2 if kind == "L" else 2 * np.pi + 1e-3):
        read, meant = ("metres", "mm") if kind == "L" else ("radians", "deg")
        raise InputError(f"--geometry: a bare {word} is in {read}; write its unit, as in {word}{meant}")
    return checks.positive(value, "each length of --geometry") if kind == "L" else value
