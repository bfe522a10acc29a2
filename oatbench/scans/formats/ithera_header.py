"""The .msot file of an iThera scan, which is XML."""

import base64
import binascii
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.stored import reading

MAX_BYTES = 2**28  # about 300,000 pulses
PREFIXES = {"none": 1.0, "G": 1e9, "M": 1e6, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9}


def _parse(path: Path) -> Element:
    """Without namespaces, and without a document type, which alone could define entities or name other files."""

    def refuse(*_: object) -> None:
        raise InputError(f"{path} has a DOCTYPE, which the scanner does not write; remove it, or copy the file again")

    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is past the limit of {checks.size_text(MAX_BYTES)} for .msot files")
    builder = TreeBuilder()
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda tag, attributes: builder.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.StartDoctypeDeclHandler = refuse
    parser.buffer_text = True
    with reading(path), path.open("rb") as file:
        parser.ParseFile(file)
        return builder.close()


class Header:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.root = _parse(path)
        self.pulses = self.root.findall("ScanNode/ScanFrames/DataModelScanFrame")
        if not self.pulses:
            raise InputError(f"{path} lists no recorded frames, so it is no iThera scan, or one that was not finished")

    def number(self, name: str, within: Element | None = None, absent: float | None = None) -> float:
        """In SI units."""
        element = (self.root if within is None else within).find(name)
        text = "" if element is None else (element.text or "").strip()
        if element is None or not text:
            if absent is None:
                raise InputError(f"{self.path} has no value for {name}; copy or export it again")
            return absent
        try:
            value = float(text) * PREFIXES[element.get("unit-modifier", "none")]
        except (ValueError, KeyError):
            value = np.nan
        if not np.isfinite(value):
            raise InputError(f"{self.path}: cannot read {text[:40]!r} in {element.tag} as a number with a known unit")
        return value

    def each_pulse(self, name: str, absent: float | None = None) -> Array:
        return np.array([self.number(name, pulse, absent) for pulse in self.pulses])

    def times(self) -> Array | None:
        """Of each pulse, in seconds from the first. The file counts in .NET's ticks of 100 ns."""
        stamps = [frame.get("timestamp", "") for pulse in self.pulses for frame in pulse.findall("Frame")[:1]]
        if len(stamps) != len(self.pulses) or not all(stamp.isdecimal() and len(stamp) < 20 for stamp in stamps):
            return None
        return np.array([1e-7 * (int(stamp) - int(stamps[0])) for stamp in stamps])

    def positions(self) -> Array:
        """In metres, whatever AXIS says: it gives z in mm, which is the unit of the animal's stage."""
        elements = self.root.findall("HARDWARE-DESC/FRAME-DESC/PROJECTION")
        arc = self.root.find("HARDWARE-DESC/FRAME-DESC/EQUAL")
        positions = self._on_arc(arc) if arc is not None and not elements else self._listed(elements)
        if np.abs(positions).max() > 0.5:
            raise InputError(f"{self.path} has detector positions that cannot be metres; no such file has been tried")
        return positions

    def _listed(self, elements: list[Element]) -> Array:
        are_in_order = all(element.get("number", str(n)) == str(n) for n, element in enumerate(elements, 1))
        if not elements or not are_in_order:
            raise InputError(f"{self.path} does not list its detectors' positions in order from 1; export it again")
        axes = [(f"VALUE[@axis-ref='{axis}']", 0.0 if axis == 3 else None) for axis in (1, 2, 3)]
        return np.array([[self.number(name, element, absent) for name, absent in axes] for element in elements])

    def _on_arc(self, arc: Element) -> Array:
        """From a radius, and the first and last angle and the step between them, in radians from +x."""
        radius = self.number("CONSTANT[@axis-ref='2']", arc)
        start, step, end = (self.number(name, arc) for name in ("START", "STEP", "END"))
        steps = (end - start) / step if step else -1
        if not 0 <= steps < checks.MAX_DETECTORS or abs(end - start) > 2.01 * np.pi:
            raise InputError(f"{self.path} has an arc whose START, STEP and END are not radians; export it again")
        angles = start + step * np.arange(round(steps) + 1)
        return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])

    def impulse_response(self) -> bytes | None:
        """What an .irf file would hold. Some versions of the scanner's software write it here instead."""
        text = "".join((self.root.findtext("ScanNode/ImpulseResponse") or "").split())
        try:
            return base64.b64decode(text, validate=True) or None
        except (binascii.Error, ValueError):
            raise InputError(f"{self.path} has an ImpulseResponse that is not base64; copy it again") from None
