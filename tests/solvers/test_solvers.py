from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from helpers import error, random_scan, small_scan
from scipy import optimize

import oatbench as ob
from oatbench.operators import host_arrays

SHAPE = (4, 3, 5)


def differences():
    """[axis, voxel, voxel], built apart from the solver's own."""
    basis = np.eye(np.prod(SHAPE)).reshape(*SHAPE, -1)
    return np.array([np.diff(basis, axis=a, append=basis.take([-1], a)).reshape(basis.shape[-1], -1) for a in range(3)])


def tiny(model_class, kernel="fast"):
    model = model_class(*random_scan(0, SHAPE, 12), backend="numpy", kernel=kernel)
    matrix, random = model.aslinearoperator() @ np.eye(np.prod(SHAPE)), np.random.default_rng(0)
    flat = matrix @ random.standard_normal(matrix.shape[1])
    flat += 0.1 * flat.std() * random.standard_normal(flat.shape)
    return model, matrix, flat, flat.view(model.data_dtype).reshape(model.data_shape)


@pytest.mark.parametrize("model_class", [ob.InterpolationModel, ob.SphericalVoxelModel])
def test_conjugate_gradients_match_a_dense_solve(model_class):
    model, matrix, flat, data = tiny(model_class)
    mu, stacked = 0.01 * np.linalg.norm(matrix, 2) ** 2, differences().reshape(-1, matrix.shape[1])
    exact = np.linalg.solve(matrix.T @ matrix + mu * stacked.T @ stacked, matrix.T @ flat)
    for start in (None, np.ones(SHAPE)):
        result = ob.pls(model, data, 200, mu, tolerance=1e-10, start=start)
        assert result.converged and error(result.image.ravel(), exact) < 1e-8
    objective = ((flat - matrix @ exact) ** 2).sum() + mu * ((stacked @ exact) ** 2).sum()
    assert result.history[-1].objective == pytest.approx(objective, rel=1e-8)
    assert ob.pls(model, data, 1, 0.01, relative=True).mu == pytest.approx(mu, rel=0.05)


def test_nonnegativity_matches_nnls():
    model, matrix, flat, data = tiny(ob.InterpolationModel)
    mu, stacked = 0.01 * np.linalg.norm(matrix, 2) ** 2, differences().reshape(-1, matrix.shape[1])
    exact = optimize.nnls(np.vstack([matrix, np.sqrt(mu) * stacked]), np.pad(flat, (0, len(stacked))))[0]
    assert error(ob.pls(model, data, 200, mu, nonnegative=True).image.ravel(), exact) < 1e-4


def test_total_variation_reaches_the_minimum_that_scipy_finds():
    model, matrix, flat, data = tiny(ob.SphericalVoxelModel)
    result, d, scale = ob.pls(model, data, 300, tv=0.05, nonnegative=True, relative=True), differences(), flat @ flat

    def objective(x):
        residual, lengths = matrix @ x - flat, np.sqrt(((d @ x) ** 2).sum(axis=0) + 1e-12)
        gradient = 2 * matrix.T @ residual + result.tv * np.einsum("aij,ai->j", d, d @ x / lengths)
        return (residual @ residual + result.tv * lengths.sum()) / scale, gradient / scale

    options = {"maxiter": 20000, "maxfun": 40000, "ftol": 1e-15, "gtol": 1e-12}
    best = optimize.minimize(objective, np.ones(len(d[0])), jac=True, bounds=[(0, None)] * len(d[0]), options=options)
    assert result.history[-1].objective / scale == pytest.approx(best.fun, rel=1e-4) and result.image.min() >= 0


def test_penalties_do_not_depend_on_how_the_image_is_cut_into_slabs(monkeypatch):
    image, d = np.random.default_rng(0).standard_normal(SHAPE), differences()
    monkeypatch.setattr(host_arrays, "SLAB_VALUES", 1)
    penalties = host_arrays.HostImages(SHAPE, np.float64)
    smoothed = np.zeros(SHAPE)
    penalties.add_smoothing(smoothed, 1, image)
    assert np.allclose(smoothed.ravel(), np.einsum("aij,ai->j", d, d @ image.ravel()))
    assert penalties.total_variation(image) == pytest.approx(np.linalg.norm(d @ image.ravel(), axis=0).sum())


@pytest.mark.parametrize("options", [{"mu": 0.01}, {"tv": 0.01}])
@pytest.mark.parametrize(("gruneisen", "amplitude"), [(1e-12, 1e-9), (1e12, 1e12)])
def test_float32_holds_at_extreme_scales(gruneisen, amplitude, options):
    signals, scan, grid, _ = small_scan()
    plain, scaled = ob.SphericalVoxelModel(scan, grid), ob.SphericalVoxelModel(replace(scan, gruneisen=gruneisen), grid)
    expected = ob.pls(plain, plain.data_from(signals), 4, relative=True, **options).image
    image = ob.pls(scaled, scaled.data_from(signals * gruneisen * amplitude), 4, relative=True, **options).image
    assert error(image.astype(float) / amplitude, expected) < 1e-3


def test_an_iteration_is_one_projection_and_one_backprojection_and_a_callback_can_stop():
    signals, scan, grid, _ = small_scan()
    model, spy = ob.InterpolationModel(scan, grid), mock.Mock()
    spy.forward.side_effect, spy.adjoint.side_effect = model.forward, model.adjoint
    model.forward, model.adjoint = spy.forward, spy.adjoint
    history = ob.pls(model, signals, 9, 1e-3, callback=lambda step, image: step.iteration == 3).history
    assert [call[0] for call in spy.mock_calls] == ["adjoint", "forward"] * 3 and history[-1].operator_calls == 6
    assert history[0].objective > history[1].objective > history[2].objective


@pytest.mark.parametrize("options", [{}, {"nonnegative": True, "tv": 1.0}])
def test_zero_data_give_a_zero_image(options):
    signals, scan, grid, _ = small_scan()
    result = ob.pls(ob.InterpolationModel(scan, grid), 0 * signals, **options)
    assert result.converged and not result.image.any()


@pytest.mark.parametrize("options", [{"mu": 0.01}, {"tv": 0.01, "nonnegative": True}])
def test_a_resumed_run_ends_in_the_same_image(tmp_path, options):
    signals, scan, grid, _ = small_scan()
    model, path, options = ob.InterpolationModel(scan, grid, "numpy"), tmp_path / "state", options | {"relative": True}

    def crash(step, image):
        if step.iteration == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ob.pls(model, signals, 6, callback=crash, checkpoint=path, checkpoint_every=0, **options)
    seen = []
    resumed = ob.pls(
        model, signals, 6, checkpoint=path, callback=lambda step, _: seen.append(step.iteration), **options
    )
    assert seen == [4, 5, 6] and len(resumed.history) == 6
    assert (resumed.image == ob.pls(model, signals, 6, **options).image).all()


def test_foreign_checkpoints_are_refused_and_kept(tmp_path):
    signals, scan, grid, _ = small_scan()
    model, path = ob.InterpolationModel(scan, grid), tmp_path / "state"
    ob.pls(model, signals, 2, checkpoint=path)
    saved, other = path.read_bytes(), ob.InterpolationModel(replace(scan, sound_speed=1501), grid)
    for arguments in ((model, 2 * signals, 3), (model, signals, 3, 0.1), (other, signals, 3)):
        with pytest.raises(ValueError, match="other data or settings"):
            ob.pls(*arguments, checkpoint=path)
    with pytest.raises(ValueError, match="past iteration 1"):
        ob.pls(model, signals, 1, checkpoint=path)
    assert path.read_bytes() == saved
    path.write_bytes(saved[:999])
    with pytest.raises(ValueError, match="damaged"):
        ob.pls(model, signals, 3, checkpoint=path)
