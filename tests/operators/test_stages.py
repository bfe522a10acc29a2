"""Filters as data: their definition against NumPy and SciPy, and the devices' kernels against that."""

import numpy as np
import pytest
from helpers import error
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import signal

from oatbench.device.filters import Filters
from oatbench.operators import stages
from oatbench.operators.banded import as_one_product
from oatbench.operators.stages import Centre, Scale, Taps
from oatbench.operators.transform import Transform, convolution


def random_transform(seed):
    """Of any length, prime ones and none among them, with one channel or several."""
    random = np.random.default_rng(seed)
    count, terms = random.integers(1, 40), random.integers(1, 4)
    length = random.choice([0, count + random.integers(1, 90)])
    bins = np.sort(random.permutation(length // 2 + 1)[: random.integers(1, 20)])
    cycles = bins / length if length else random.random(7)
    weights = random.standard_normal((count, random.choice([1, terms])))
    response = random.standard_normal((len(cycles), 2 * terms)).view(complex)
    first = int(random.choice([0, 3]))
    return Transform(
        int(count + 2 * first), first, weights, cycles, response, int(length), int(random.choice([1, terms]))
    )


@given(st.integers(0, 10**6))
def test_a_transform_is_its_formula_and_its_transpose_is_exact(seed):
    stage = random_transform(seed)
    matrix = stage(np.eye(stage.widths[0]))
    rows = np.eye(stage.widths[0]).reshape(-1, stage.samples, stage.channels)[:, stage.first :][:, : len(stage.weights)]
    waves = np.exp(-2j * np.pi * np.outer(stage.cycles, np.arange(len(stage.weights))))
    expected = ((waves @ (rows * stage.weights)) * stage.response).sum(axis=2)
    assert error(matrix.view(complex), expected) < 1e-12
    assert error(stage.transposed()(np.eye(stage.widths[1])), matrix.T) < 1e-12


@pytest.mark.parametrize("length", [20, 21])
def test_the_inverse_is_numpys(length):
    spectra = np.random.default_rng(0).standard_normal((2, 22))
    found = Transform.inverse(9, 2, np.full(6, 3.0), np.full(11, 2j), length, 5)(spectra)
    assert np.allclose(found, np.pad(3 * np.fft.irfft(2j * spectra.view(complex), length)[:, 5:11], ((0, 0), (2, 1))))


@pytest.mark.parametrize(("phases", "taps"), [(1, 3), (1, 1), (5, 1), (3, 16), (7, 4)])
@pytest.mark.parametrize("first", [-9, 0, 11])
def test_taps_are_scipys_upfirdn(phases, taps, first):
    random = np.random.default_rng(0)
    bank, rows = random.standard_normal((phases, taps)), random.standard_normal((2, 300))
    full = np.pad(signal.upfirdn(bank[:, ::-1].T.ravel(), rows, phases), ((0, 0), (9, 99)))
    stage = Taps(bank, first, 300, 300 * phases - 4)
    assert np.allclose(stage(rows), full[:, 9 + first + (taps - 1) * phases :][:, : stage.count])
    assert np.allclose(stage.transposed()(np.eye(stage.count)), stage(np.eye(300)).T)


def on_device(backend, chain, rows):
    def work(space, *_):
        filters, (target, result) = Filters(space), space.output((len(rows), chain[-1].widths[1]))
        filters.begin(space, chain, len(rows))
        backwards = space.copy(np.arange(len(rows))[::-1], np.int32)
        filters.to_traces(chain, [space.copy(rows[::-1])], backwards, len(rows), target)
        space.runtime.read(target, result)
        return result

    return backend.executor.call(work)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors])
@given(st.integers(0, 10**6))
def test_devices_transform_as_the_host_does(accelerated, seed):
    for stage in (forward := random_transform(seed), forward.transposed()):
        rows = np.random.default_rng(seed).standard_normal((3, stage.widths[0]))
        assert error(on_device(accelerated, [stage], rows), stage(rows)) < 1e-5


def test_a_banded_product_is_the_chain_that_it_stands_for(accelerated):
    random = np.random.default_rng(0)
    chain = (Scale(random.random(150)), Taps(random.standard_normal((3, 7)), -20, 150, 500))
    (stage,), rows = as_one_product(chain, (np.arange(500) - 20) // 3 + 3.0, 7), random.standard_normal((300, 150))
    assert np.allclose(stage(rows), stages.run(chain, rows))
    assert np.allclose(stage.transposed()(np.eye(500)), stage(np.eye(150)).T)
    assert error(on_device(accelerated, [stage, stage.transposed()], rows), stage.transposed()(stage(rows))) < 1e-5


def test_devices_run_a_long_chain_on_counts_with_an_offset(accelerated):
    random, samples = np.random.default_rng(0), 5000
    rows = 37000.0 + random.integers(-9, 9, (3, samples))
    chain = [Centre(samples), *convolution(samples, random.random(5041) + 1j, 10080), Scale(random.random(samples))]
    chain.append(Taps(random.random((3, 16)), -7, samples, 3 * samples))
    assert error(on_device(accelerated, chain, rows), stages.run(chain, rows)) < 1e-5
