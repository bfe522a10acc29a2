"""iThera's MSOT scans: a .msot file of XML, beside a .bin of signals and an .irf of the impulse response."""

import logging
import os
from pathlib import Path

import numpy as np

from oatbench import checks
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.formats.ithera_irf import taps_in
from oatbench.files.stored import Index, Stored, in_memory, reading
from oatbench.geometry import Detectors
from oatbench.geometry.light import in_metres
from oatbench.options.table import ReadOptions
from oatbench.scans.formats.ithera_header import Header
from oatbench.scans.recording import Recording

log = logging.getLogger("oatbench")
LAYOUT = ("frame", "wavelength", "detector", "sample")
# The speed of sound in water by the temperature in °C, lowest power first (Marczak, 1997).
WATER = (1402.385, 5.038813, -5.799136e-2, 3.287156e-4, -1.398845e-6, 2.787860e-9)
SPEEDS = (1300, 1700)  # m/s: those that a coupling fluid can have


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
    if len(found) > 1:
        raise InputError(
            f"{path} is a folder with {len(found)} .msot files; name a file, or the folder of one iThera scan"
        )
    return found[0] if found else None


def open(scan: PathLike, options: ReadOptions) -> Recording:
    path = _find(scan)
    assert path
    header = Header(path)
    positions = header.positions()
    wavelengths, pulses, shots = _sweeps(header)
    samples = checks.count(round(header.number(".//RECORDED-LENGTH")), "the record's length", checks.MAX_SAMPLES)
    signals = _signals(header, pulses, (len(positions), samples))
    if options.t0 is None and header.number(".//DAQTriggerDelay", absent=0):
        raise InputError(f"{path} was recorded with a trigger delay, whose unit is not known here; give it with --t0")

    times = header.times()
    stage = np.column_stack([header.each_pulse(f"Frame/{axis}-POS", 0.0) for axis in "XYZ"])
    recording = Recording(
        signals,
        LAYOUT,
        detectors=Detectors(positions),
        eir=_response(header) if options.eir == "scan" else None,
        wavelengths=wavelengths,
        stage=1e-3 * stage[pulses[:, 0]],
        times=None if times is None else times[pulses[:, 0]],
        other_files=[path, _beside(path, ".irf")],
    )
    if shots > 1:
        recording.remarks.append(f"shots: {shots} at each wavelength, which are frames; --average {shots} joins them")
    if options.sampling_rate is None:
        recording.scalars["sampling_rate"] = header.number("HARDWARE-DESC/SAMPLING-FREQUENCY")
    speed = _sound_speed(header, recording.remarks) if options.sound_speed is None else None
    if speed:
        recording.scalars["sound_speed"] = speed
    # POWER is what PATATO divides by, in the file's mJ. Some files have another name for it.
    for name, scale in (("Frame/POWER", 1e3), ("Frame/OverallCorrectionFactor", 1)):
        energies = scale * header.each_pulse(name, 0.0)
        if energies.any():
            recording.factors["energy"] = energies[pulses]
            recording.energy_axes = ("frame", "wavelength")
            break
    return recording


def _beside(path: Path, ending: str) -> Path:
    names = [path.with_suffix(spelt) for spelt in (ending, ending.upper())]
    return next((name for name in names if name.is_file()), names[0])


def _sweeps(header: Header) -> tuple[Array, Array, int]:
    """The wavelengths, each pulse's number as [frame, wavelength], and the shots that each wavelength has in turn."""
    each = in_metres(header.each_pulse("Frame/WAVELENGTH"))
    count = len(header.root.findall("MEASUREMENT-DESC/WAVELENGTHS/WAVELENGTH"))
    taken = header.number(".//NUMBER-OF-FRAMES", absent=0)
    averaged = header.number(".//AVERAGES-PER-PROJECTION", absent=0)
    stated = round(taken / averaged) if taken >= averaged > 0 else 1
    # Older files state neither number, but the first change of wavelength shows the same.
    shown = 1 if each is None else max(1, int((each != each[0]).argmax()))
    for shots in (stated, shown):
        if each is None or not 0 < count * shots <= len(each):
            continue
        wavelengths = each[: count * shots : shots]
        if (each == np.resize(np.repeat(wavelengths, shots), len(each))).all():
            return wavelengths, _pulse_table(len(each), count, shots), shots
    raise InputError(
        f"the pulses of {header.path} do not go through its {count} wavelengths in turn, and no other order is "
        "read; open its .bin with --raw-type uint16 and --raw-shape"
    )


def _pulse_table(total: int, wavelengths: int, shots: int) -> Array:
    sweeps, spare = divmod(total, wavelengths * shots)
    if wavelengths == 1:
        return np.arange(total)[:, None]
    if spare:
        log.warning("left out the last sweep, which has only %d of the %d wavelengths", spare // shots, wavelengths)
    numbers = np.arange(total - spare).reshape(sweeps, wavelengths, shots)
    return numbers.swapaxes(1, 2).reshape(-1, wavelengths)


def _signals(header: Header, pulses: Array, record: tuple[int, int]) -> Stored:
    path = _beside(header.path, ".bin")
    if not path.is_file():
        raise InputError(f"{path} is missing; it holds the signals, so copy the scan's whole folder")
    each = 2 * record[0] * record[1]
    size = path.stat().st_size
    places = np.array([header.number("IDOffset", pulse, index) for index, pulse in enumerate(header.pulses)])
    are_within = places.min() >= 0 and places.max() < size // each
    are_distinct = len(np.unique(places // 1)) == len(places)
    if size % each or not are_within or not are_distinct:
        raise InputError(
            f"{path} has {size} bytes, which does not fit the {len(places)} pulses of {record[0]} × {record[1]} "
            f"samples that {header.path.name} lists; copy the scan again"
        )
    table = places.astype(np.intp)[pulses]

    def fetch(index: Index) -> Array:
        return np.memmap(path, "<u2", "r", shape=(size // each, *record))[table[index[:2]]][(..., *index[2:])]

    return Stored(path, "", (*pulses.shape, *record), np.dtype("<u2"), fetch)


def _response(header: Header) -> Stored | str:
    path = _beside(header.path, ".irf")
    embedded = None if path.is_file() else header.impulse_response()
    if embedded is None:
        return str(path)
    return in_memory(header.path, "ImpulseResponse", taps_in(embedded, f"the ImpulseResponse of {header.path}"))


def _sound_speed(header: Header, remarks: list[str]) -> float | None:
    """The couplant's, if it is recorded. Otherwise water's at its temperature, plus two offsets of the operator's."""
    recorded = header.number(".//COUPLANT-SPEED-OF-SOUND", absent=0)
    if SPEEDS[0] < recorded < SPEEDS[1]:
        remarks.append("the sound speed is the couplant's, as the file records it; --sound-speed sets another")
        return recorded
    temperature = float(np.median(header.each_pulse("Frame/TEMPERATURE", 0.0)))
    offsets = [header.number(name, absent=0) for name in (".//SPEED-OF-SOUND-BASE", "ScanNode/TrimSpeedOfSound")]
    speed = round(float(np.polynomial.polynomial.polyval(temperature, WATER)) + sum(offsets))
    if not (0 < temperature < 60 and SPEEDS[0] < speed < SPEEDS[1]):
        return None
    log.warning(
        "the file has no sound speed; %d m/s is an estimate from the water's %.1f °C and the operator's trim. "
        "Check it with `oatbench focus`, and set it with --sound-speed",
        speed,
        temperature,
    )
    return speed
