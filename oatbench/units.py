"""Numbers as they are typed."""

import math
import re

from oatbench.errors import InputError

LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
FREQUENCY = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
TIME = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
SPEED = {"m/s": 1.0, "km/s": 1e3, "mm/us": 1e3}
ANGLE = {"rad": 1.0, "deg": math.pi / 180}
WAVELENGTH = {"nm": 1e-9, "um": 1e-6, "m": 1.0}
ENERGY = {"J": 1.0, "mJ": 1e-3, "uJ": 1e-6, "nJ": 1e-9}
MOST_INDICES = 2**22


def quantity(text: str, units: dict[str, float], flag: str) -> float:
    """A number with an optional unit, in SI; or FILE:KEY, naming a number in a file."""
    match = re.fullmatch(
        r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-z/]*)\s*",
        re.sub("[µμ]", "u", text.lower()).replace("°", "deg"),
    )
    factors = {"": 1.0} | {name.lower(): factor for name, factor in units.items()}
    if match and match[2] in factors and math.isfinite(value := float(match[1]) * factors[match[2]]):
        return float(f"{value:.15g}")  # so that 0.14mm is the same number as 0.14e-3
    if ":" in text:
        from oatbench import checks
        from oatbench.files.arrays import read_array

        return checks.number(read_array(text, "number", 1), text)
    raise InputError(f"{flag}: cannot read {text!r}; give a number, bare for SI or with one of {', '.join(units)}")


def optional(text: str | None, units: dict[str, float], flag: str) -> float | None:
    return None if text is None else quantity(text, units, flag)


def quantities(text: str | None, count: int, units: dict[str, float], flag: str) -> tuple[float, ...] | None:
    """Comma-separated quantities. Units go on all or none, since 1,2,3mm could mean two things; 0 needs none."""
    if text is None:
        return None
    parts = text.split(",")
    if len(parts) != count:
        raise InputError(f"{flag} takes {count} values separated by commas, not {text!r}")
    values = tuple(quantity(part, units, flag) for part in parts)
    if len({part.strip()[-1].isalpha() for part, value in zip(parts, values, strict=True) if value}) > 1:
        raise InputError(f"{flag}: in {text!r} only some values have a unit; give one to each")
    return values


def listed(text: str | None, units: dict[str, float], flag: str) -> tuple[float, ...] | None:
    """As `quantities`, for any number of them."""
    return quantities(text, (text or "").count(",") + 1, units, flag)


def integers(text: str | None, flag: str) -> tuple[int, ...] | None:
    if text is None:
        return None
    if not re.fullmatch(r"\d{1,18}([,x×]\d{1,18})*", text.replace(" ", ""), re.ASCII):
        raise InputError(f"{flag} takes whole numbers separated by commas, not {text!r}")
    return tuple(map(int, re.findall(r"\d+", text)))


def indices(text: str | None, flag: str) -> list[int]:
    """As in 3,10-12; a range includes both ends."""
    found: list[int] = []
    for part in text.replace(" ", "").split(",") if text else []:
        match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part, re.ASCII)
        if not match or not int(match[1]) <= int(match[2] or match[1]) < MOST_INDICES:
            raise InputError(f"{flag} takes indices from 0 and rising ranges, as in 3,10-12, not {part!r}")
        found += range(int(match[1]), int(match[2] or match[1]) + 1)
    return found
