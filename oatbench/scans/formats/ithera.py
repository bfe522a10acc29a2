"""iThera's MSOT scans: a .msot file of XML, beside a .bin of signals and an .irf of the impulse response."""

import logging
import os
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from oatbench import checks
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.stored import Index, Stored, reading
from oatbench.geometry import Detectors
from oatbench.geometry.light import in_metres
from oatbench.options.table import ReadOptions
from oatbench.scans.recording import Recording

log = logging.getLogger("oatbench")
LAYOUT = ("frame", "wavelength", "detector", "sample")
MAX_BYTES = 2**28  # of XML: about 300,000 pulses
PREFIXES = {"none": 1.0, "G": 1e9, "M": 1e6, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9}
# The speed of sound in water by the temperature in °C, lowest power first (Marczak, 1997).
WATER = (1402.385, 5.038813, -5.799136e-2, 3.287156e-4, -1.398845e-6, 2.787860e-9)


def detect(scan: PathLike, options: ReadOptions) -> bool:
    return _find(scan) is not None


def _find(spec: PathLike) -> Path | None:
    """The .msot file that `spec` is, or that is in the folder `spec`."""
    path = Path(spec)
    if not os.path.isdir(path):
        return path if path.suffix.lower() == ".msot" and os.path.isfile(path) else None
    with reading(path):
        # macOS leaves a hidden twin of each file on other systems' disks.
        found = [file for file in path.iterdir() if file.suffix.lower() == ".msot" and not file.name.startswith("._")]
    if len(found) != 1:
        raise InputError(
            f"{path} is a folder with {len(found) or 'no'} .msot files; name a file, or the folder of one iThera scan"
        )
    return found[0]


def beside(path: Path, ending: str) -> Path:
    names = [path.with_suffix(spelt) for spelt in (ending, ending.upper())]
    return next((name for name in names if name.is_file()), names[0])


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


class _Header:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.root = _parse(path)
        self.pulses = self.root.findall("ScanNode/ScanFrames/DataModelScanFrame")
        if not self.pulses:
            raise InputError(f"{path} lists no recorded frames, so it is no iThera scan, or one that was not finished")

    def number(self, name: str, within: Element | None = None, absent: float | None = None) -> float:
        """In SI units."""
        element = (self.root if within is None else within).find(name)
        if element is None or not (text := (element.text or "").strip()):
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

    def positions(self) -> Array:
        """In metres, whatever AXIS says: it gives z in mm, which is the unit of the animal's stage."""
        elements = self.root.findall("HARDWARE-DESC/FRAME-DESC/PROJECTION")
        if not elements or any(e.get("number", str(n)) != str(n) for n, e in enumerate(elements, 1)):
            raise InputError(f"{self.path} does not list its detectors' positions in order from 1; export it again")
        axes = [(f"VALUE[@axis-ref='{axis}']", 0.0 if axis == 3 else None) for axis in (1, 2, 3)]
        positions = np.array([[self.number(name, element, absent) for name, absent in axes] for element in elements])
        if np.abs(positions).max() > 0.5:
            raise InputError(f"{self.path} has detector positions that cannot be metres; no such file has been tried")
        return positions

    def wavelengths(self) -> Array:
        """Those of one sweep. The pulses must go through them in turn."""
        each = in_metres(self.each_pulse("Frame/WAVELENGTH"))
        count = len(self.root.findall("MEASUREMENT-DESC/WAVELENGTHS/WAVELENGTH"))
        if each is None or not 0 < count <= len(each) or (each != np.resize(each[:count], len(each))).any():
            raise InputError(
                f"the pulses of {self.path} do not go through its {count} wavelengths in turn, and no other order is "
                "read; open its .bin with --raw-type uint16 and --raw-shape"
            )
        return each[:count]

    def sound_speed(self) -> float | None:
        """Water's at the recorded temperature, plus the two offsets that the scanner's software keeps."""
        temperature = float(np.median(self.each_pulse("Frame/TEMPERATURE", 0.0)))
        offsets = [self.number(name, absent=0) for name in (".//SPEED-OF-SOUND-BASE", "ScanNode/TrimSpeedOfSound")]
        speed = round(float(np.polynomial.polynomial.polyval(temperature, WATER)) + sum(offsets))
        if not (0 < temperature < 60 and 1300 < speed < 1700):
            return None
        log.warning(
            "the file has no sound speed; %d m/s is an estimate from the water's %.1f °C and the operator's trim. "
            "Check it with `oatbench focus`, and set it with --sound-speed",
            *(speed, temperature),
        )
        return speed


def _signals(header: _Header, shape: tuple[int, ...]) -> Stored:
    path = beside(header.path, ".bin")
    frames, wavelengths, *record = shape
    if not path.is_file():
        raise InputError(f"{path} is missing; it holds the signals, so copy the scan's whole folder")
    each = 2 * record[0] * record[1]
    size = path.stat().st_size
    places = np.array([header.number("IDOffset", pulse, index) for index, pulse in enumerate(header.pulses)])
    if size % each or places.min() < 0 or places.max() >= size // each or len(np.unique(places // 1)) < len(places):
        raise InputError(
            f"{path} has {size} bytes, which does not fit the {len(places)} pulses of {record[0]} × {record[1]} "
            f"samples that {header.path.name} lists; copy the scan again"
        )
    table = places[: frames * wavelengths].astype(np.intp).reshape(frames, wavelengths)

    def fetch(index: Index) -> Array:
        return np.memmap(path, "<u2", "r", shape=(size // each, *record))[table[index[:2]]][(..., *index[2:])]

    return Stored(path, "", shape, np.dtype("<u2"), fetch)


def open(scan: PathLike, options: ReadOptions) -> Recording:
    path = _find(scan)
    assert path
    header = _Header(path)
    positions = header.positions()
    wavelengths = header.wavelengths()
    frames, spare = divmod(len(header.pulses), len(wavelengths))
    if spare:
        log.warning("left out the last frame, which has only %d of the %d wavelengths", spare, len(wavelengths))
    samples = checks.count(round(header.number(".//RECORDED-LENGTH")), "the record's length", checks.MAX_SAMPLES)
    signals = _signals(header, (frames, len(wavelengths), len(positions), samples))
    if options.t0 is None and header.number(".//DAQTriggerDelay", absent=0):
        raise InputError(f"{path} was recorded with a trigger delay, whose unit is not known here; give it with --t0")

    response = beside(path, ".irf")
    recording = Recording(
        signals,
        LAYOUT,
        detectors=Detectors(positions),
        eir=str(response),
        eir_only_on_request=True,
        wavelengths=wavelengths,
        other_files=[path, response],
    )
    if options.sampling_rate is None:
        recording.scalars["sampling_rate"] = header.number("HARDWARE-DESC/SAMPLING-FREQUENCY")
    speed = header.sound_speed() if options.sound_speed is None else None
    if speed:
        recording.scalars["sound_speed"] = speed
    # POWER is what PATATO divides by, in the file's mJ. Some files have another name for it.
    for name, scale in (("Frame/POWER", 1e3), ("Frame/OverallCorrectionFactor", 1)):
        energies = scale * header.each_pulse(name, 0.0)
        if energies.any():
            recording.factors["energy"] = energies[: frames * len(wavelengths)].reshape(frames, -1)
            break
    return recording
