"""The operators under PyTorch and JAX, and the transposed backprojections that those need."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import error, python, random_scan, small_scan
from manual import run_examples

import oatbench as ob
from oatbench.autodiff import to_jax, to_torch
from oatbench.autodiff.linear_map import LinearMap

RANDOM = np.random.default_rng(0)
TINY = ob.Acquisition(ob.Detectors.sphere(3e-3, 2, 3), 5e6, 14, 0.6e-6), ob.Grid((3, 2, 2), 0.4e-3)
OPERATORS = {
    "interpolation": lambda backend: ob.InterpolationModel(*TINY, backend),
    "spherical": lambda backend: ob.SphericalVoxelModel(*TINY, [0.5e6, 1e6], backend),
    **{name: lambda backend, name=name: ob.Backprojector(name, *TINY, backend) for name in ("fbp", "ubp", "das")},
}


def backprojectors(backend):
    """With tables, shared and not; on a slice with cubic traces; and with all that a scan may add."""
    _, sphere, volume, _ = small_scan()
    scattered, grid = random_scan(1, eir=False)
    tissue = ob.Medium(ob.Body.sphere((0, 0, 0), 2e-3), 1600, attenuation=(0.5, 1.2))
    yield ob.Backprojector("fbp", sphere, volume, backend)
    yield ob.Backprojector("ubp", sphere, volume, backend)
    yield ob.Backprojector("ubp", scattered, grid, backend)
    yield ob.Backprojector("ubp", replace(sphere, sampling_rate=10e6), ob.Grid((30, 28, 1), 0.03e-3), backend)
    yield ob.Backprojector(
        "das", replace(scattered, medium=tissue), ob.Grid((9, 8, 7), 2e-4), backend, acceptance_angle=0.5
    )


@pytest.mark.long
@pytest.mark.parametrize("frames", [1, 9])
def test_a_backprojection_and_its_transpose_are_adjoint(backend, frames):
    random = np.random.default_rng(frames)
    for source in list(backprojectors(backend))[0 if frames == 1 else 3 :]:
        linear = LinearMap.of(source, False)
        signals, images = (random.standard_normal((frames, *side.shape)) for side in (linear.source, linear.target))
        found = linear(signals)
        images += found / found.std()  # so that the products are not near zero
        limit = 1e-10 if backend.dtype is np.float64 else 1e-4
        assert np.vdot(signals, linear.transposed(images)) == pytest.approx(np.vdot(found, images), rel=limit)
        assert error(found, source(signals)) < 2e-3


def test_neither_library_is_needed_and_what_is_not_linear_is_refused():
    code = "import sys, oatbench; oatbench.autodiff.to_torch; sys.exit('torch' in sys.modules or 'jax' in sys.modules)"
    assert python(code).returncode == 0
    for operator, message in [
        (ob.Backprojector("dmas", *TINY, "numpy"), "not linear"),
        (ob.Backprojector("das", *TINY, "numpy", "paper"), "cannot transpose"),
        (ob.ubp, "not function"),
    ]:
        with pytest.raises(ob.InputError, match=message):
            LinearMap.of(operator, False)


def scaled(convert, name, adjoint, backend="numpy"):
    """The function with a gain near 1, as the checks' tolerances assume; an argument for it; and its truth."""
    operator = OPERATORS[name](backend)
    side = LinearMap.of(operator, adjoint).source
    argument = RANDOM.standard_normal((2, *side.shape, 2)) @ np.array([1, 1j if side.paired else 0])
    function = convert(operator, adjoint=adjoint)
    gain = float(np.abs(np.asarray(function(argument))).max())
    plain = getattr(operator, "adjoint" if adjoint else "forward", None if adjoint else operator)
    return lambda x: function(x) / gain, argument, plain and plain(argument) / gain


@pytest.mark.tools
@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("name", OPERATORS)
def test_torch_checks_its_derivatives(name, adjoint):
    import torch

    function, argument, truth = scaled(to_torch, name, adjoint)
    x = torch.tensor(argument, requires_grad=True)
    assert truth is None or error(function(x).detach().numpy(), truth) < 2e-3
    assert torch.autograd.gradcheck(function, x, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(lambda x: function(x) ** 2, x, fast_mode=True, check_fwd_over_rev=True)
    assert torch.allclose(torch.func.vmap(function, in_dims=-1)(x.movedim(0, -1)), function(x))


@pytest.mark.tools
@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("name", OPERATORS)
def test_jax_checks_its_derivatives(name, adjoint):
    import jax
    from jax.test_util import check_grads

    with jax.enable_x64():
        function, x, truth = scaled(to_jax, name, adjoint)
        assert truth is None or error(function(x), truth) < 2e-3
        check_grads(jax.jit(lambda x: function(x) ** 2), [x], order=2)
        assert np.allclose(jax.jit(jax.vmap(function, in_axes=-1))(np.moveaxis(x, 0, -1)), function(x))


@pytest.mark.tools
def test_both_run_on_a_device_in_single_precision_and_agree():
    import jax
    import torch

    H, x = OPERATORS["spherical"]("opencl"), RANDOM.standard_normal((2, 3, *TINY[1].shape)).astype(np.float32)
    expected = 2 * H.adjoint(H.forward(x.reshape(6, 3, 2, 2))).reshape(x.shape) / H.gain**2
    (to_torch(H)(tensor := torch.tensor(x, requires_grad=True)) / H.gain).abs().square().sum().backward()
    forward = to_jax(H)
    gradient = jax.jit(jax.vmap(jax.grad(lambda x: (abs(forward(x) / H.gain) ** 2).sum())))(x)
    assert gradient.dtype == np.float32 and max(error(tensor.grad.numpy(), expected), error(gradient, expected)) < 1e-4
    x[0, 1, 0] = np.nan
    for function in (to_torch(H), forward):
        assert np.isnan(np.asarray(function(x))).any(axis=(2, 3)).tolist() == [[False, True, False], [False] * 3]
        assert function(x[:0]).shape == (0, 3, *H.data_shape)
        with pytest.raises(ob.InputError, match=r"ends in \(3, 2, 2\)"):
            function(x.T)


@pytest.mark.tools
def test_the_manuals_network_learns(here, capsys):
    run_examples("docs/learning.md")
    plain, learned = map(float, capsys.readouterr().out.split()[:2])
    assert learned < 0.7 * plain


@pytest.mark.tools
@pytest.mark.parametrize("name", ["interpolation", "spherical", "ubp"])
def test_a_torch_function_can_be_compiled_and_pickled(name):
    import torch

    linear = to_torch(OPERATORS[name]("opencl"))
    shape = TINY[0].shape if name == "ubp" else TINY[1].shape

    def gradient(function, wrap):
        values = torch.ones(2, *shape, requires_grad=True)
        wrap(lambda x: function(3 * x).abs().square().sum())(values).backward()
        return values.grad.numpy()

    eager = gradient(linear, lambda loss: loss)
    assert error(gradient(linear, lambda loss: torch.compile(loss, backend="aot_eager")), eager) < 1e-5
    assert error(gradient(pickle.loads(pickle.dumps(linear)), lambda loss: loss), eager) < 1e-5
