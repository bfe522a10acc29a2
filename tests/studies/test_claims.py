"""The paper's claims about accuracy, and ours, at small sizes.

Stored values are from the float64 reference. Their 2 % tolerance is twice the fast models' default
tolerance: a change of plan moves them by less, and a wrong weight, delay or sign by far more.
"""

from functools import cache

import numpy as np
import pytest

import oatbench as ob
from oatbench.studies.accuracy import kernel_agreement

pytestmark = pytest.mark.long
GRID = ob.Grid((36, 36, 48), 0.28e-3)
PHANTOM = ob.Phantom(
    [(-2e-3, 0, -3e-3), (2e-3, 0.5e-3, 2.5e-3), (0, -2e-3, 0)], [1.8e-3, 1.3e-3, 0.7e-3], [1, 0.6, 0.9]
)
STORED = {  # rings, views: RMSE of paper FBP, PLS-Int and PLS-Sph
    (8, 11): (0.05830, 0.02498, 0.02634),
    (16, 11): (0.03575, 0.01381, 0.01414),
    (16, 22): (0.01447, 0.00655, 0.00600),
}


@cache
def problem(rings, views, noise=0.0):
    scan = ob.Acquisition(ob.Detectors.sphere(25e-3, rings, views), 20e6, 280, 9.5e-6, gruneisen=2000)
    return ob.simulate(PHANTOM, scan, noise=noise), scan


def rmse(image):
    return ob.compare(image, PHANTOM.image(GRID)).rmse


def errors(shape, backend):
    signals, scan = problem(*shape)
    models = ob.InterpolationModel(scan, GRID, backend), ob.SphericalVoxelModel(scan, GRID, backend=backend)
    return rmse(ob.fbp(signals, scan, GRID, backend, "paper")), *(
        rmse(ob.pls(m, m.data_from(signals)).image) for m in models
    )


def test_float32_gives_the_stored_errors_which_fall_with_data_and_favour_pls():
    measured = np.array([errors(shape, "opencl") for shape in STORED])
    assert measured == pytest.approx(np.array(list(STORED.values())), rel=0.02)
    assert (np.diff(measured, axis=0) < 0).all() and (measured[:, 1:] < 0.7 * measured[:, :1]).all()


def test_fast_fbp_is_as_accurate_as_the_papers():
    signals, scan = problem(16, 22)
    assert rmse(ob.fbp(signals, scan, GRID)) < 1.02 * rmse(ob.fbp(signals, scan, GRID, kernel="paper"))


def test_fast_fbp_on_the_papers_sparsest_set_has_the_independently_computed_error():
    data = ob.preset("32x45", 2)
    image = ob.fbp(data.signals(), data.acquisition, data.grid)
    assert ob.compare(image, data.phantom.image(data.grid)).rmse == pytest.approx(0.02348, rel=0.01)


def test_paper_and_fast_kernels_lead_pls_to_the_same_image():
    """Each model is within 2 % of the closed form, so two of them may be 4 % apart."""
    for values in kernel_agreement(ob.get_backend("opencl")).values.values():
        assert values["difference"] < 0.04


def test_total_variation_halves_the_error_of_the_best_quadratic_penalty():
    signals, scan = problem(8, 11, noise=0.05)
    model = ob.InterpolationModel(scan, GRID)
    result = ob.pls(model, signals, 30, tv=0.1, nonnegative=True, relative=True)
    budget, seen = -(-result.history[-1].operator_calls // 2), []
    for mu in (0, 0.003, 0.01, 0.03, 0.1):
        ob.pls(model, signals, budget, mu, relative=True, callback=lambda _, image: seen.append(rmse(image)))
    assert rmse(result.image) < 0.5 * min(seen)


@pytest.mark.parametrize("model_class", [ob.SphericalVoxelModel, ob.InterpolationModel])
def test_modelling_the_sir_sharpens_an_off_centre_object(model_class):
    scan = ob.Acquisition(ob.Detectors.sphere(40e-3, 10, 14, size=(3e-3, 3e-3)), 20e6, 560, 12e-6)
    phantom, grid = ob.Phantom((13e-3, 0, 0), 0.3e-3, blur=0.4e-3), ob.Grid((20, 20, 20), 0.14e-3, (13e-3, 0, 0))
    signals, truth, off = ob.simulate(phantom, scan), phantom.image(grid), {}
    for sir in (False, True):
        model = model_class(scan, grid, sir=sir)
        off[sir] = ob.compare(ob.pls(model, model.data_from(signals), 15).image, truth).relative_l2
    assert off[True] < 0.5 * off[False]
