"""The largest singular value of an operator."""

import math

import numpy as np

from oatbench.operators.operator import Operator
from oatbench.progress import no_tick

IMAGES = 5  # that it holds at once
STEPS = 8


def estimate_norm(operator: Operator) -> float:
    """From below, by a few Lanczos steps from a fixed start."""
    images = operator.images
    vector = images.put(np.random.default_rng(0).standard_normal(images.shape, np.float32))
    previous = vector
    diagonal: list[float] = []
    beside = [0.0]
    length = math.sqrt(images.dot(vector, vector))
    for _ in range(STEPS):
        vector = images.plus(images.zeros(), 1 / length, vector, in_place=True)
        following = operator.adjoint(operator.forward(vector, no_tick), no_tick)
        diagonal.append(images.dot(following, vector))
        images.plus(following, -diagonal[-1], vector, in_place=True)
        images.plus(following, -beside[-1], previous, in_place=True)
        length = math.sqrt(images.dot(following, following))
        beside.append(length)
        if length <= 1e-6 * diagonal[0]:
            break
        previous = vector
        vector = following
    return math.sqrt(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[-1])
