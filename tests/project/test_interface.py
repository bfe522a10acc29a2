"""Programs and backends that were written for a release keep working."""

import inspect
import json
import re

import interface
import numpy as np
import pytest
from backends import SevenSums
from helpers import ROOT, error, small_scan

import oatbench as ob
from oatbench.parallel.devices import DeviceSplit

SIGNALS, SCAN, GRID, _ = small_scan()


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/stored/interface-*.json")), ids=lambda path: path.stem)
def test_released_names_arguments_and_flags_remain(path):
    released, now = json.loads(path.read_text()), interface.describe()
    for command, flags in released["flags"].items():
        assert set(flags.split()) <= set(now["flags"][command].split()), command
    for name, listed in released["names"].items():
        before, after = (
            [word for word in text.split() if not word.endswith(":V")] for text in (listed, now["names"][name])
        )
        positional = [word for word in before if word.endswith(":P")]
        assert after[: len(positional)] == positional and set(before) <= set(after), name
        assert all("=" in word for word in set(after) - set(before)), name


def test_the_keywords_that_a_release_took_as_options_remain():
    for function in (ob.fbp, ob.ubp, ob.das):
        assert function(SIGNALS, SCAN, GRID, tolerance=0.1, devices=[0], envelope=True, progress=float).min() >= 0


def test_help_explains_every_argument():
    missing = {}
    for name, value in interface.callables():
        if interface.takes_arguments(name, value) and not name.startswith("oatbench.backend"):
            explained = " ".join(re.findall(r"^\s*([\w, ]+): \S", inspect.getdoc(value) or "", re.M))
            if lacking := set(inspect.signature(value).parameters) - {"self", *re.findall(r"\w+", explained)}:
                missing[name] = lacking
    assert missing == {}


@pytest.mark.long
@pytest.mark.parametrize("small", [SevenSums(), DeviceSplit([SevenSums(), SevenSums()], [1, 1])], ids=["one", "two"])
def test_a_backend_with_only_the_seven_sums_runs_everything(small, kernel):
    scan = ob.Acquisition(
        SCAN.detectors[::4].replace(size=(1e-3, 1e-3)), 20e6, 150, 6e-6, 1500, eir=ob.EIR([1, 2], 20e6)
    )
    signals, grid = SIGNALS[::4], ob.Grid((9, 8, 7), 0.2e-3)

    def results(backend):
        for shape in (GRID.shape, (41, 1, 37)):
            yield ob.ubp(signals, scan, ob.Grid(shape, 0.1e-3), backend, kernel, envelope=True)
        for model in (
            ob.InterpolationModel(scan, grid, backend, kernel),
            ob.SphericalVoxelModel(scan, grid, [1e6, 2e6], backend, kernel),
        ):
            yield ob.pls(model, model.data_from(signals), 2, 0.01, tv=0.01, relative=True).image

    assert max(map(error, results(small), results("numpy"))) < 2e-3


def test_the_devices_own_seven_sums_still_serve(accelerated):
    plan = ob.InterpolationModel(SCAN, GRID, "numpy").engine.projection.parts[0].plan
    traces = np.random.default_rng(0).standard_normal((len(plan), plan.samples, 1))
    ours, expected = (each.gather(plan, traces.__getitem__, float) for each in (accelerated, SevenSums()))
    again = [
        each.spread(plan, expected, lambda rows: rows[..., 0].copy(), float) for each in (accelerated, SevenSums())
    ]
    assert error(ours, expected) < 1e-3 and error(*again) < 1e-3
