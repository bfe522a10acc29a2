import base64
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import error, ok, run

import oatbench as ob

RECORDS = np.random.default_rng(0).integers(0, 2**16, (7, 8, 64)).astype("<u2")
RING = ob.Detectors.ring(1e-3, 8).positions


def write_scan(pulses=6, order=None):
    """Three frames at two wavelengths, laid out as the vendor's sample is."""
    values = ["".join(f'<VALUE axis-ref="{i}">{v}</VALUE>' for i, v in enumerate(place, 1)) for place in RING]
    places = "".join(f'<PROJECTION number="{n}">{each}</PROJECTION>' for n, each in enumerate(values, 1))
    frames = "".join(
        f'<DataModelScanFrame><Frame><TEMPERATURE>20</TEMPERATURE><POWER unit-modifier="m">{10 + i}</POWER>'
        f'<WAVELENGTH unit-modifier="n">{(700, 850)[i % 2]}</WAVELENGTH></Frame><IDOffset>{place}</IDOffset>'
        "</DataModelScanFrame>"
        for i, place in enumerate(order or range(pulses))
    )
    (folder := Path("Scan_1")).mkdir()
    (path := folder / "Scan_1.msot").write_text(
        '<?xml version="1.0"?><DataModelMsotProject><HARDWARE-DESC xmlns="Header_Schema">'
        f'<SAMPLING-FREQUENCY unit-modifier="M">40</SAMPLING-FREQUENCY><FRAME-DESC>{places}</FRAME-DESC>'
        "<DAQTriggerDelay>0</DAQTriggerDelay></HARDWARE-DESC><MEASUREMENT-DESC><RECORDED-LENGTH>64</RECORDED-LENGTH>"
        "<WAVELENGTHS><WAVELENGTH/><WAVELENGTH/></WAVELENGTHS></MEASUREMENT-DESC>"
        f"<ScanNode><ScanFrames>{frames}</ScanFrames></ScanNode></DataModelMsotProject>"
    )
    RECORDS[:pulses].tofile(folder / "Scan_1.bin")
    return path


def test_frames_wavelengths_and_energies_are_in_their_places(here, caplog):
    write_scan(7, order=[1, 0, 2, 3, 5, 4, 6])
    with ob.open_scan("Scan_1", offset="keep") as scan:
        assert (scan.frames, scan.optical_wavelengths.tolist()) == (3, [700e-9, 850e-9])
        assert np.allclose(scan.pulse_energies, [[10, 11], [12, 13], [14, 15]])
        assert (scan.signals(2, 0) == RECORDS[5]).all() and (scan.signals(0, 1) == RECORDS[0]).all()
        assert np.allclose(scan.detectors.positions, RING) and scan.acquisition.sampling_rate == 40e6
        assert scan.acquisition.sound_speed == 1482  # water at 20 °C
        assert (pickle.loads(pickle.dumps(scan)).signals(1, 1) == RECORDS[3]).all()
    assert "only 1 of the 2 wavelengths" in caplog.text and "an estimate" in caplog.text
    assert np.allclose(ob.open_scan("Scan_1", offset="keep", undo=["energy"]).signals(1, 0), RECORDS[2] / 12)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("?><Data", '?><!DOCTYPE a [<!ENTITY rate "40">]><Data', "DOCTYPE"),
        ("</DataModelMsotProject>", "", "truncated or damaged"),
        (">64<", ">60<", "does not fit"),
        (">5</IDOffset", ">6</IDOffset", "does not fit"),
        (">5</IDOffset", ">4</IDOffset", "does not fit"),
        (">40<", ">40,0<", "cannot read '40,0'"),
        ('"M"', '"X"', "known unit"),
        ("<WAVELENGTH/>", "", "in turn"),
        ("</WAVELENGTHS>", "<WAVELENGTH/></WAVELENGTHS>", "in turn"),
        ('number="2"', 'number="9"', "in order"),
        ("Delay>0", "Delay>3", "--t0"),
        ("DataModelScanFrame", "Other", "no recorded frames"),
        (">20<", ">0<", "--sound-speed"),
    ],
)
def test_a_header_that_is_not_understood_is_refused(here, old, new, message):
    path = write_scan()
    path.write_text(path.read_text().replace(old, new))
    result = run("reconstruct Scan_1 -o image.npy")
    assert result.status == 2 and message in result.err


def test_missing_files_are_named(here):
    write_scan()
    assert "Scan_1.irf does not exist" in run("info Scan_1 --eir scan").err
    assert "no .msot files" in run("info .").err
    Path("Scan_1/Scan_1.bin").unlink()
    assert "Scan_1.bin is missing" in run("info Scan_1").err


@pytest.mark.parametrize(("ours", "theirs"), [("", "--eir none"), ("--eir scan --undo energy", "--undo energy")])
def test_the_vendors_files_give_the_image_of_patatos_copy(here, public_data, ours, theirs):
    ok(f"reconstruct {public_data}/ithera/Scan_9/Scan_9.msot --sound-speed 1468 {ours} -o vendor.npy")
    ok(f"reconstruct {public_data}/mouse_arc.hdf5 {theirs} -o copy.npy")
    assert error(np.load("vendor.npy"), np.load("copy.npy")) < 1e-5


def edit(path, old, new):
    path.write_text(re.sub(old, new, path.read_text()))


@pytest.mark.parametrize("is_stated", [True, False])
def test_shots_that_were_not_averaged_are_frames(here, is_stated):
    path = write_scan()
    light = iter([700] * 3 + [850] * 3)
    edit(path, r'"n">\d+', lambda _: f'"n">{next(light)}')
    if is_stated:
        counts = "<NUMBER-OF-FRAMES>6</NUMBER-OF-FRAMES><AVERAGES-PER-PROJECTION>2</AVERAGES-PER-PROJECTION>"
        edit(path, "<WAVELENGTHS>", counts + "<WAVELENGTHS>")
    with ob.open_scan(path, offset="keep") as scan:
        assert np.allclose(scan.pulse_energies, [[10, 13], [11, 14], [12, 15]])
        assert (scan.signals(1, 1) == RECORDS[4]).all() and "--average 3" in scan.remarks[0]


def test_an_arc_by_angles_an_embedded_response_and_a_recorded_speed(here):
    path = write_scan()
    angles = f"<START>0</START><STEP>{np.pi / 4}</STEP><END>{7 * np.pi / 4}</END>"
    edit(path, "<PROJECTION.*</PROJECTION>", f'<EQUAL><CONSTANT axis-ref="2">0.001</CONSTANT>{angles}</EQUAL>')
    taps = base64.b64encode(np.array([1000, 0.2, 1, -0.5], "<f8").tobytes()).decode()
    edit(path, "<ScanFrames>", f"<ImpulseResponse>{taps}</ImpulseResponse><ScanFrames>")
    edit(path, "<FRAME-DESC>", "<COUPLANT-SPEED-OF-SOUND>1397</COUPLANT-SPEED-OF-SOUND><FRAME-DESC>")
    with ob.open_scan(path, eir="scan") as scan:
        assert np.allclose(scan.detectors.positions, RING)
        assert scan.eir.taps.tolist() == [0, 0.2, 1, -0.5] and scan.acquisition.sound_speed == 1397


def test_a_stack_keeps_its_heights_and_is_not_averaged(here):
    path = write_scan()
    heights = iter(np.repeat([59.5, 60.5, 61.5], 2))
    edit(path, "<Frame>", lambda _: f"<Frame><Z-POS>{next(heights)}</Z-POS>")
    result = ob.reconstruct(path, frame="1-2", shape=(5, 5, 1), spacing=1e-4)
    assert result.parameters["stage_positions"][:, 2] == pytest.approx([60.5e-3, 61.5e-3])
    assert "z 59.5 to 61.5 mm" in ok("info Scan_1")
    stacked = ob.open_scan(path, poses="combine").detectors.positions
    assert np.allclose(stacked, np.concatenate([RING + np.array([0, 0, z]) for z in (59.5e-3, 60.5e-3, 61.5e-3)]))
    assert "stage moves" in run("reconstruct Scan_1 --average all -o o.npy").err
