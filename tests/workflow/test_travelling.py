"""A bowl that travels over a field much wider than it sees."""

import layouts
import numpy as np
import pytest
from helpers import error

import oatbench as ob
from oatbench.methods.backprojection import Backprojection

pytestmark = pytest.mark.usefixtures("here")
BOWL = layouts.spiral_bowl(200, 10e-3).positions
SHIFTS = np.array([(x, y, 0) for x in np.linspace(-15e-3, 15e-3, 11) for y in (-1.5e-3, 1.5e-3)])
POSITIONS = BOWL + SHIFTS[:, None]
KNOWN = {"positions": "p.npy", "sampling_rate": layouts.RATE, "sound_speed": layouts.SPEED, "response": "flat"}


def record(sources):
    np.save("p.npy", POSITIONS)
    np.save("s.npy", layouts.blobs(POSITIONS.reshape(-1, 3), sources, 300, 0.4e-3).reshape(22, 200, -1))


def test_the_image_is_seamless_and_each_pose_costs_only_what_it_sees(monkeypatch):
    along = np.arange(-16e-3, 16e-3, 0.4e-3)
    record(np.outer(along, (1, 0, 0)))  # a vessel of even brightness
    updates = []
    images = Backprojection.images

    def counted(engine, *arguments):
        updates.append(engine.setup.grid.size * len(engine.weights))
        return images(engine, *arguments)

    monkeypatch.setattr(Backprojection, "images", counted)
    result = ob.reconstruct("s.npy", shape=(121, 15, 11), spacing=0.25e-3, **KNOWN)
    assert np.allclose(result.image[12:-12, 7, 5], np.sqrt(2 * np.pi), rtol=0.08)
    assert np.abs(np.diff(result.image[12:-12, 7, 5])).max() < 0.02
    assert sum(updates) < 0.35 * result.grid.size * 22 * 200


@pytest.mark.long
def test_a_derived_grid_covers_the_travel_and_the_view_can_be_set(caplog):
    sources = [(-14e-3, 0, 0), (1e-3, 1e-3, -1e-3), (13e-3, -1e-3, 1e-3)]
    record(sources)
    caplog.set_level("INFO", "oatbench")
    result = ob.reconstruct("s.npy", spacing=0.25e-3, **KNOWN)
    assert "each pose counts within 5 mm of the middle of its view, along x and y" in caplog.text
    assert np.allclose(result.image[tuple(np.round(result.grid.to_index(sources)).astype(int).T)], 1, atol=0.2)

    grid = {"shape": (9, 9, 9), "spacing": 0.25e-3, "center": sources[1], "method": "das", "envelope": True}
    near, everywhere = (ob.reconstruct("s.npy", pose_view=view, **grid, **KNOWN).image for view in (4e-3, "all"))
    assert error(near / near.max(), everywhere / everywhere.max()) > 0.01
    with pytest.raises(ob.InputError, match="no pose sees the grid"):
        ob.reconstruct("s.npy", shape=(3, 3, 3), spacing=1e-4, center=(0, 9e-3, 0), **KNOWN)
