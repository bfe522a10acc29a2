"""An array at several poses, however they are given."""

from pathlib import Path

import layouts
import numpy as np
import pytest
from helpers import error, long, ok, run
from layouts import RATE, SPEED, blobs, brightest
from manual import run_examples
from scipy.spatial.transform import Rotation

import oatbench as ob

pytestmark = pytest.mark.usefixtures("here")
KNOWN = {"sampling_rate": RATE, "sound_speed": SPEED}
SOURCES = [(0, 0, 0), (1.5e-3, 0.9e-3, 0.6e-3)]
ARC = layouts.arc(7, 10e-3, 2.5).positions[:, [1, 2, 0]]
TURNED = np.array([Rotation.from_euler("z", 30 * pose, degrees=True).apply(ARC) for pose in range(5)])
TRACES = np.random.default_rng(0).standard_normal((5, 7, 70))


def opened(signals, **options):
    np.save("s.npy", signals)
    np.save("arc.npy", ARC)
    np.save("all.npy", TURNED)
    return ob.open_scan("s.npy", **KNOWN | options)


@pytest.mark.parametrize(
    "signals", [TRACES, TRACES.reshape(35, 70), TRACES.transpose(2, 1, 0), TRACES.transpose(1, 2, 0), [TRACES] * 2]
)
@pytest.mark.parametrize("way", [{"positions": "all.npy"}, {"positions": "arc.npy", "move": "rotate:5,30deg"}])
def test_poses_and_elements_are_paired_in_any_order_of_the_axes(signals, way):
    scan = opened(signals, exclude=[2], **way)
    assert np.allclose(scan.detectors.positions, np.delete(TURNED, 2, axis=1).reshape(-1, 3), atol=1e-12)
    assert np.array_equal(scan.signals(scan.frames - 1), np.delete(TRACES, 2, axis=1).reshape(-1, 70))


@pytest.mark.parametrize(
    "text",
    [
        "angle (deg),z [mm]\n" + "".join(f"{30 * n},{n / 2}\n" for n in range(5)),
        "Stage log\nNo;Z;Theta\n;µm;°\n" + "".join(f"{n};{500 * n};{30 * n},0\n" for n in range(5)),
        "z\tangle\n" + "".join(f"{n / 2000}\t{np.radians(30 * n)}\n" for n in range(5)),
    ],
)
def test_a_stages_table_turns_and_then_shifts(text):
    Path("stage.csv").write_text(text)
    scan = opened(TRACES, positions="arc.npy", move="stage.csv")
    expected = TURNED + np.outer(np.arange(5), (0, 0, 0.5e-3))[:, None]
    assert np.allclose(scan.detectors.positions, expected.reshape(-1, 3), atol=1e-12)


@pytest.mark.parametrize(
    ("move", "table", "message"),
    [
        ("rotate:5,30", "", "30deg"),
        ("step:5,1,0,0", "", "1mm"),
        ("rotate:5", "", "should read"),
        ("rotate:6,30deg", "", "7 elements at 6 poses"),
        ("t.csv", "angle\n0\n30\n60\n90\n120\n", "degrees"),
        ("t.csv", "x,y\n0,0\n1,0\n2,0\n3,0\n4,0\n", "mm"),
        ("t.csv", "x (inch),y (mm)\n0,0\n1,0\n2,0\n3,0\n4,0\n", "unclear"),
        ("t.csv", "0\n1\n2\n3\n4\n", "header"),
    ],
)
def test_a_move_that_is_unclear_is_refused(move, table, message):
    Path("t.csv").write_text(table)
    with pytest.raises(ob.InputError, match=message):
        opened(TRACES, positions="arc.npy", move=move)


def test_detectors_that_are_numbered_right_through_stay_so():
    assert len(opened(TRACES, positions="all.npy", exclude=[2, 9]).detectors) == 33
    assert len(opened(TRACES, positions="all.npy", exclude=[2], layout="x,y,sample").detectors) == 34
    np.save("eir.npy", np.outer(np.arange(1, 36), [0, 1, 0]))
    assert opened(TRACES, positions="all.npy", eir="eir.npy", exclude=[0]).eir.taps[5:7, 1].tolist() == [7, 9]
    np.save("eir.npy", np.outer(np.arange(1, 8), [0, 1, 0]))
    assert opened(TRACES, positions="all.npy", eir="eir.npy", exclude=[0]).eir.taps[5:7, 1].tolist() == [7, 2]


@pytest.mark.parametrize("shape", [(6, 6), (4, 9)])
def test_a_rasters_shape_settles_its_order(shape):
    y, x = np.indices(shape) * 1e-3
    np.save("p.npy", np.stack([x, y, 0 * x], -1))
    signals = np.random.default_rng(0).standard_normal((*shape, 70))
    scan = opened(signals, positions="p.npy", exclude=[1])
    assert np.array_equal(scan.signals(), np.delete(signals.reshape(-1, 70), 1, axis=0))


def test_one_element_that_follows_a_table():
    places = np.random.default_rng(0).uniform(-2, 2, (35, 2))
    np.savetxt("t.csv", places, delimiter=",", header="x_mm,y_mm", comments="")
    scan = opened(TRACES.reshape(35, 70), geometry="line:1,1mm", move="t.csv")
    assert np.allclose(scan.detectors.positions[:, :2], 1e-3 * places)


def shifted_bowl():
    shifts = np.indices((3, 3, 1)).reshape(3, -1).T * 4e-3 - (4e-3, 4e-3, 0)
    return layouts.spiral_bowl(256, 20e-3).positions + shifts[:, None]


def turned_arc():
    polar = np.linspace(0.1, np.pi - 0.1, 40)
    arc = 20e-3 * np.c_[np.sin(polar), 0 * polar, np.cos(polar)]
    return np.array([Rotation.from_euler("z", 6 * pose, degrees=True).apply(arc) for pose in range(60)])


def stepped_ring():
    return layouts.stacked(layouts.arc(96, 15e-3), 41, 0.4e-3).positions.reshape(41, 96, 3)


@pytest.mark.parametrize(("scanner", "bound"), [long(shifted_bowl, 0.15), (turned_arc, 0.15), long(stepped_ring, None)])
def test_the_weights_suit_the_motion(scanner, bound):
    positions = scanner()
    signals = blobs(positions.reshape(-1, 3), SOURCES, 500).reshape(*positions.shape[:2], -1)
    np.save("p.npy", positions)
    np.save("s.npy", signals)
    grid = {"shape": (21, 21, 15), "spacing": 0.3e-3}
    result = ob.reconstruct("s.npy", positions="p.npy", **KNOWN, **grid)
    nodes = np.stack(np.meshgrid(*result.grid.axes, indexing="ij"), -1)
    truth = sum(np.exp(-((nodes - source) ** 2).sum(-1) / (2 * 0.3e-3**2)) for source in SOURCES)
    assert bound is None or error(result.image, truth) < bound

    signals += 0.05 * signals.max() * np.random.default_rng(0).standard_normal(signals.shape)
    signals[:, 5] = 0
    np.save("s.npy", signals)
    said = ok("info s.npy --positions p.npy")
    assert "dead: 5\n" in said and f"at {len(positions)} poses" in said
    image = ob.reconstruct("s.npy", positions="p.npy", exclude=[5], bandpass=(0, 2.5e6), **KNOWN, **grid).image
    for source in SOURCES:
        is_near = np.linalg.norm(nodes - source, axis=-1) < 0.9e-3
        assert np.allclose(brightest(image * is_near, result.grid), source, atol=0.31e-3)


def test_a_stack_of_rings_is_not_called_a_sphere():
    for rings in (8, 41):
        assert "cylinder of radius 15 mm" in repr(ob.Detectors(stepped_ring()[:rings].reshape(-1, 3)))


@pytest.mark.parametrize("degrees", [0, 40, 90])
def test_a_probes_long_edge_lies_across_its_row_and_turns_with_it(degrees):
    turn = Rotation.from_euler("z", degrees, degrees=True)
    probe = layouts.plane(7, 1, 0.3e-3).positions
    grid = ob.Grid((3, 3, 3), 1e-4, (0, 0, 9e-3))
    still = ob.Detectors(turn.apply(probe), size=(0.25e-3, 5e-3))
    assert np.allclose(np.abs(still.frames(grid)[:, 1] @ turn.apply((0, 1, 0))), 1)
    np.save("p.npy", probe)
    moved = opened(TRACES, positions="p.npy", move=f"rotate:5,{degrees}deg", element_size=still.size).detectors
    assert np.allclose(np.abs(moved.frames(grid)[7:14, 1] @ turn.apply((0, 1, 0))), 1, atol=0.01)


def test_a_scanner_file_holds_the_move():
    opened(TRACES, positions="all.npy")
    ok("info s.npy --positions arc.npy --move rotate:5,30deg -o lab.toml")
    assert "7 elements" in run("info s.npy --scanner lab.toml").out


@pytest.mark.long
def test_the_page_finds_its_sources_with_each_scanner():
    run_examples("docs/moving.md")
    for name in ("turned", "scanned", "swept"):
        image, grid = ob.load_image(f"{name}.h5")
        nodes = np.stack(np.meshgrid(*grid.axes, indexing="ij"), -1)
        for source in [(0, 0, 0), (2e-3, 1e-3, 0.6e-3), (-1e-3, -2e-3, -1e-3)]:
            is_near = np.linalg.norm(nodes - source, axis=-1) < 1e-3
            assert np.allclose(brightest(image * is_near, grid), source, atol=grid.spacing)


@pytest.mark.parametrize("move", ["rotate:12,30deg,x", "step:6,0.5mm,0,0"])
def test_a_written_scan_keeps_its_poses(move):
    phantom = ob.Phantom((1e-3, 0.5e-3, -0.5e-3), 0.5e-3, blur=0.6e-3)
    scan = ob.Acquisition(ob.Detectors.ring(12e-3, 16, arc=(0.1, 3.2)), 20e6, 250, sound_speed=1500)
    grid = ob.Grid((15, 15, 15), 0.3e-3)
    signals = ob.simulate(phantom, scan, move=move)
    energies = np.linspace(1, 2, 2 * len(signals))
    twice = np.concatenate([signals, 3 * signals]) * energies[:, None, None]
    ob.write_ipasc("scan.h5", twice, scan, grid, energies=energies, wavelengths=[800e-9], move=move)
    np.save("s.npy", signals)

    known = {"positions": scan.detectors, "sampling_rate": 20e6, "sound_speed": 1500, "spacing": 0.3e-3}
    expected = ob.reconstruct("s.npy", move=move, shape=grid.shape, **known).image
    assert np.allclose(ob.reconstruct("scan.h5", undo=["energy"], frame=1).image, 3 * expected, atol=2e-3)
    with ob.open_scan("scan.h5") as opened:
        assert np.allclose(ob.simulate(phantom, opened.acquisition), signals.reshape(-1, 250))
    with pytest.raises(ob.InputError, match="do not fit"):
        ob.write_ipasc("scan.h5", signals[1:], scan, move=move)


def test_simulate_turns_an_arc():
    ok("simulate --geometry arc:24,65mm,3.75deg,183.75deg --move rotate:48,7.5deg,x --coarsen 10 --truth t.h5 -o s.h5")
    assert "24 elements" in ok("reconstruct s.h5 --bandpass 0,0.4MHz -o image.h5")
    assert np.corrcoef(ob.load_image("image.h5")[0].ravel(), ob.load_image("t.h5")[0].ravel())[0, 1] > 0.8
