"""The kinds of value that options take: how each is typed, written back and recorded."""

import contextlib
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from oatbench import units
from oatbench.errors import InputError
from oatbench.files import numbers


@dataclass(frozen=True)
class Kind:
    """Text that is passed on as it is. Subclasses turn it into other values, unless it is one of their `words`."""

    metavar: str  # stands for the value in --help
    words: tuple[str, ...] = field(default=(), kw_only=True)

    def is_word(self, value: Any) -> bool:
        return isinstance(value, str) and value in self.words

    def parse(self, text: str, flag: str, folder: str = "") -> Any:
        """The value of a keyword, from what was typed after `flag`. Files are taken relative to `folder`."""
        return text if self.is_word(text) else self.read(text, flag, folder)

    def read(self, text: str, flag: str, folder: str) -> Any:
        return text

    def write(self, value: Any, folder: Path) -> Any:
        """The reverse of `read`, for a scanner file in `folder`: text, or a number or switch as it is."""
        return value

    def record(self, value: Any) -> Any:
        """The value as it is saved with an image, the same however it was given."""
        return value

    def check(self, value: Any, name: str) -> None:
        """Refuse a value that can be told to be wrong without the scan."""

    def files(self, value: Any) -> list[Path]:
        """Those from which the value is read."""
        values = value if isinstance(value, tuple) else [value]
        return [number.path for number in values if isinstance(number, numbers.StoredNumber)]

    @property
    def si_unit(self) -> str:
        return ""


class Switch(Kind):
    def record(self, value: Any) -> bool:
        return bool(value)


class Choice(Kind):
    def check(self, value: Any, name: str) -> None:
        if not self.is_word(value):
            raise InputError(f"unknown {name} {value!r}; choose from {', '.join(self.words)}")


class Index(Kind):
    """A frame or a wavelength. What the text means depends on the scan."""

    def record(self, value: Any) -> str:
        return str(value)


class Shape(Kind):
    """A name and numbers, as in ring:512,43.8mm, or in Python the object that they describe."""

    def record(self, value: Any) -> str:
        return str(value)

    def files(self, value: Any) -> list[Path]:
        _, _, listed = str(value).partition(":")
        found = []
        for part in listed.split(","):
            if ":" in part:
                with contextlib.suppress(InputError):
                    found += File("FILE").files(part)
        return found


class Names(Kind):
    def read(self, text: str, flag: str, folder: str) -> tuple[str, ...]:
        return names_in(text)

    def write(self, value: Any, folder: Path) -> str:
        return ",".join(names_in(value))

    def record(self, value: Any) -> tuple[str, ...]:
        return names_in(value)


def names_in(value: str | Sequence[str]) -> tuple[str, ...]:
    """From a list, or from text with commas."""
    words = value.split(",") if isinstance(value, str) and value else value
    return tuple(word.strip() for word in words)


class Integer(Kind):
    def read(self, text: str, flag: str, folder: str) -> int:
        try:
            return int(text)
        except ValueError:
            wanted = " or ".join(["a whole number", *map(repr, self.words)])
            raise InputError(f"{flag} takes {wanted}, not {text!r}") from None

    def record(self, value: Any) -> int:
        return int(value)


class Integers(Kind):
    def read(self, text: str, flag: str, folder: str) -> Sequence[int]:
        return units.integers(text, flag)

    def write(self, value: Any, folder: Path) -> str:
        return ",".join(map(str, value))

    def record(self, value: Any) -> tuple[int, ...]:
        return tuple(map(int, value))


class Ranges(Integers):
    def read(self, text: str, flag: str, folder: str) -> Sequence[int]:
        return units.indices(text, flag)

    def write(self, value: Any, folder: Path) -> str:
        return units.as_ranges(value, None)


@dataclass(frozen=True)
class Quantity(Kind):
    """A number that may be typed with one of the units `known`. We write it in the unit `usual`."""

    known: units.Units = field(default_factory=dict)
    usual: str = ""

    def read(self, text: str, flag: str, folder: str) -> Any:
        return numbers.quantity(text, self.known, flag, folder)

    def write(self, value: Any, folder: Path) -> Any:
        return units.as_typed(value, self.known, self.usual) if self.known else float(value)

    def record(self, value: Any) -> Any:
        return float(value.item() if hasattr(value, "item") else value)

    @property
    def si_unit(self) -> str:
        return next((name for name, size in self.known.items() if size == 1), "")


@dataclass(frozen=True)
class Quantities(Quantity):
    count: int | None = None

    def read(self, text: str, flag: str, folder: str) -> Any:
        return numbers.quantities(text, self.count, self.known, flag, folder)

    def write(self, value: Any, folder: Path) -> Any:
        return ",".join(str(Quantity.write(self, each, folder)) for each in value)

    def record(self, value: Any) -> Any:
        is_list = hasattr(value, "__len__")
        return tuple(map(float, value if is_list else [value]))


class Edges(Quantities):
    """Those of a rectangle. One stands for a square."""

    def read(self, text: str, flag: str, folder: str) -> Any:
        size = super().read(text if "," in text else f"{text},{text}", flag, folder)
        if max(size) > 0.1:
            raise InputError(f"{flag} is {max(size):g} m; for millimetres write it as in 2mm,2mm")
        return size


class Spacing(Quantities):
    """One length, or three."""

    def read(self, text: str, flag: str, folder: str) -> Any:
        steps = super().read(text, flag, folder)
        return steps[0] if len(steps) == 1 else steps

    def write(self, value: Any, folder: Path) -> Any:
        return super().write(self.record(value), folder)


class PhaseAndOrder(Kind):
    """An angle, and after it perhaps a bare number, which is otherwise 0."""

    def read(self, text: str, flag: str, folder: str) -> tuple[float, float]:
        phase, _, order = text.partition(",")
        try:
            return units.quantity(phase, units.ANGLE, flag), units.quantity(order or "0", {}, flag)
        except InputError:
            wanted = f"{', '.join(self.words)}, or a phase and an order as in -90deg,1"
            raise InputError(f"{flag} takes {wanted}, not {text!r}") from None

    def write(self, value: Any, folder: Path) -> str:
        phase, order = self.record(value)
        return f"{units.as_typed(phase, units.ANGLE, 'deg')},{order:g}"

    def record(self, value: Any) -> tuple[float, float]:
        if isinstance(value, str):
            return self.read(value, "response", "")
        try:
            phase, order = (*value, 0)[: max(2, len(value))] if hasattr(value, "__len__") else (value, 0)
            return float(phase), float(order)
        except (TypeError, ValueError):
            raise InputError(f"the response is a phase in radians and an order, not {value!r}") from None

    def check(self, value: Any, name: str) -> None:
        if self.is_word(value):
            return
        phase, order = self.record(value)
        if not abs(phase) <= math.tau + 1e-9:
            raise InputError(f"the {name}'s phase of {phase:g} radians passes a turn; for degrees write {phase:g}deg")
        if not abs(order) <= 2:
            raise InputError(f"the {name}'s order must lie between -2 and 2, and not be {order:g}")

    @property
    def si_unit(self) -> str:
        return "rad"


class Destination(Kind):
    """A file to write."""

    def read(self, text: str, flag: str, folder: str) -> str:
        return os.path.join(folder, os.path.expanduser(text))

    def write(self, value: Any, folder: Path) -> str:
        return _relative(Path(value), folder)

    def record(self, value: Any) -> Any:
        return os.fspath(value)


class File(Destination):
    """FILE or FILE:KEY to read, or in Python what it would hold."""

    def names_a_file(self, value: Any) -> bool:
        return isinstance(value, str | os.PathLike) and not self.is_word(value)

    def write(self, value: Any, folder: Path) -> str:
        path, key = _split(value)
        return _with_key(_relative(path, folder), key)

    def record(self, value: Any) -> Any:
        if self.names_a_file(value):
            return os.fspath(value)
        return value if hasattr(value, "dtype") else "given in Python"

    def files(self, value: Any) -> list[Path]:
        return [_split(value)[0]] if self.names_a_file(value) else []


class Move(File):
    """Steps in words, as in rotate:360,1deg, or the file of a table."""

    def is_word(self, value: Any) -> bool:
        return isinstance(value, str) and value.lower().startswith(("rotate:", "step:"))


def absolute(spec: str | os.PathLike[str]) -> str:
    """A folder or a file, and any key, as another process with another working folder would have to name them."""
    path, key = split_folder(spec) or _split(spec)
    return _with_key(str(path.resolve()), key)


def split_folder(spec: str | os.PathLike[str]) -> tuple[Path, str | None] | None:
    """FOLDER or FOLDER:KEY, or None if it is neither."""
    whole = os.fspath(spec)
    if os.path.isdir(whole):
        return Path(whole), None
    folder, _, key = whole.rpartition(":")
    is_drive = bool(os.path.splitdrive(whole)[0]) and len(folder) == 1
    is_folder = not is_drive and not os.path.exists(whole) and os.path.isdir(folder)
    return (Path(folder), key or None) if is_folder else None


def _split(spec: str | os.PathLike[str]) -> tuple[Path, str | None]:
    from oatbench.files.arrays import split_spec  # it needs NumPy, which --help must not wait for

    return split_spec(spec)


def _with_key(name: str, key: str | None) -> str:
    return f"{name}:{key}" if key else name


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


SWITCH = Switch("")
NUMBER = Quantity("X")
LENGTH = Quantity("L", units.LENGTH, "mm")
FREQUENCY = Quantity("F", units.FREQUENCY, "MHz")
TIME = Quantity("T", units.TIME, "us")
SPEED = Quantity("C", units.SPEED, "m/s")
ANGLE = Quantity("A", units.ANGLE, "deg")
MOVE = Move("MOVE")
RESPONSE = PhaseAndOrder("R", words=("auto", "flat", "2d"))
