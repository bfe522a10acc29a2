"""Numbers as they are typed."""

import math
import re
from collections.abc import Iterable

from oatbench.errors import InputError

Units = dict[str, float]  # the size of each in SI

LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
FREQUENCY = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
TIME = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
SPEED = {"m/s": 1.0, "km/s": 1e3, "mm/us": 1e3}
ANGLE = {"rad": 1.0, "deg": math.pi / 180}
WAVELENGTH = {"nm": 1e-9, "um": 1e-6, "m": 1.0}
ENERGY = {"J": 1.0, "mJ": 1e-3, "uJ": 1e-6, "nJ": 1e-9}
MOST_INDICES = 2**22
QUANTITY = re.compile(r"\s*(?P<number>[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(?P<unit>[a-z/]*)\s*")


def _match(text: str) -> re.Match[str] | None:
    return QUANTITY.fullmatch(re.sub("[µμ]", "u", text.lower()).replace("°", "deg"))


def has_unit(text: str) -> bool:
    match = _match(text)
    return bool(match and match["unit"])


def quantity(text: str, units: Units, flag: str) -> float:
    """A number with an optional unit, in SI."""
    match = _match(text)
    factors = {"": 1.0} | {name.lower(): factor for name, factor in units.items()}
    if match and match["unit"] in factors:
        value = float(match["number"]) * factors[match["unit"]]
        if math.isfinite(value):
            return float(f"{value:.15g}") if units else value  # so that 0.14mm is the same number as 0.14e-3
    wanted = f"a number, bare for SI or with one of {', '.join(units)}" if units else "a bare number"
    raise InputError(f"{flag}: cannot read {text!r}; give {wanted}")


def as_typed(value: float, units: Units, unit: str) -> str:
    """The shortest text in that unit which `quantity` reads as this value."""
    for digits in range(6, 18):
        text = f"{value / units[unit]:.{digits}g}{unit}"
        if quantity(text, units, "") == value:
            break
    return text


def integers(text: str, flag: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d{1,18}([,x×]\d{1,18})*", text.replace(" ", ""), re.ASCII):
        raise InputError(f"{flag} takes whole numbers separated by commas, not {text!r}")
    return tuple(map(int, re.findall(r"\d+", text)))


def indices(text: str, flag: str) -> list[int]:
    """As in 3,10-12; a range includes both ends."""
    found: list[int] = []
    for part in text.replace(" ", "").split(",") if text else []:
        match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part, re.ASCII)
        if match:
            first = int(match[1])
            last = int(match[2] or first)
        if not match or not first <= last < MOST_INDICES:
            raise InputError(f"{flag} takes indices from 0 and rising ranges, as in 3,10-12, not {part!r}")
        found += range(first, last + 1)
    return found


def as_ranges(numbers: Iterable[int], most: int | None = 8) -> str:
    """The reverse of `indices`. Beyond `most` ranges, it only counts."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and number == runs[-1][-1] + 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    shown = runs[:most]
    text = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in shown)
    left_out = sum(len(run) for run in runs[len(shown) :])
    return f"{text} and {left_out} more" if left_out else text
