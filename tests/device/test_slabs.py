"""An image that is too large for a device goes there in slabs."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import error, small_scan

import oatbench as ob
from oatbench.device.arrays import DeviceImages

SIGNALS, SCAN, _, _ = small_scan()
GRID = ob.Grid((29, 23, 19), (0.1e-3, 0.12e-3, 0.1e-3))
MEDIA = {
    "water": None,
    "sphere": ob.Medium(ob.Body.sphere((1e-3, 0, 0), 4e-3), 1560),
    "plane": ob.Medium(ob.Body.beyond(-2e-3, "above"), 1560),
    "map": ob.Medium(speed_map=(1500 + np.arange(27).reshape(3, 3, 3), ob.Grid((3, 3, 3), 5e-3))),
}


def shrink(monkeypatch, backend):
    """Returns the sizes of the images that the device then gets."""
    monkeypatch.setattr(backend.runtime, "largest_buffer", 4 * GRID.size // 3)
    sizes = []
    make = DeviceImages.__init__

    def counted(images, *arguments):
        make(images, *arguments)
        sizes.append(images.size)

    monkeypatch.setattr(DeviceImages, "__init__", counted)
    return sizes


@pytest.mark.parametrize("medium", MEDIA)
def test_a_backprojection_in_slabs_is_the_whole_one(monkeypatch, accelerated, medium):
    scan = replace(SCAN, medium=MEDIA[medium])
    whole = ob.ubp(SIGNALS, scan, GRID, accelerated, envelope=True)
    sizes = shrink(monkeypatch, accelerated)
    done = []
    assert error(ob.ubp(SIGNALS, scan, GRID, accelerated, envelope=True, progress=done.append), whole) < 1e-4
    assert max(sizes) < 4 * GRID.size and done[-1] == pytest.approx(1)


@pytest.mark.parametrize("options", [{"tv": 0.01, "relative": True}, {"subsets": 3}])
def test_least_squares_in_slabs_is_the_whole_one(monkeypatch, accelerated, options):
    def solve():
        return ob.pls(ob.InterpolationModel(SCAN, GRID, accelerated), SIGNALS, 2, **options).image

    whole = solve()
    sizes = shrink(monkeypatch, accelerated)
    assert error(solve(), whole) < 1e-3 and max(sizes) <= 4 * GRID.size // 3
