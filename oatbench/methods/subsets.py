"""A projection's detectors, dealt into subsets that each see the whole object, and a subset's response by frequency."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from oatbench.checks import Array
from oatbench.methods.physics import Physics
from oatbench.operators import stages
from oatbench.operators.operator import Operator
from oatbench.operators.projection import Projection
from oatbench.operators.stages import Stage
from oatbench.progress import no_tick

MOST_AUTOMATIC = 16
PROBES = 3
GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Subsets:
    rows: list[Array]  # the detectors of each
    operators: list[Operator]
    response: Array  # the largest eigenvalue of H Hᵀ at each frequency, for the H of one subset
    weighting: Callable[[Array], Sequence[Stage]]  # gives the filter on data that has these gains at those frequencies


class _Unit(NamedTuple):
    """What is dealt: detectors that share a table, or else a single one."""

    part: int
    detectors: Array  # counted within that part


def _units(projection: Projection) -> list[_Unit]:
    units = []
    for index, part in enumerate(projection.parts):
        groups = part.plan.groups() if part.plan.tables else np.arange(len(part.rows))[:, None]
        units += [_Unit(index, group) for group in groups]
    return units


def automatic_count(projection: Projection) -> int:
    """More subsets gain more from a pass, but each also costs some passes over the image."""
    count = round(math.sqrt(len(_units(projection))) / 2)
    return min(max(count, 2), MOST_AUTOMATIC, projection.data_shape[0])


def deal_subsets(projection: Projection, count: int) -> list[tuple[Array, Projection]]:
    """Neighbours go to different subsets, and subsets that follow each other are far apart."""
    units = _units(projection)
    if len(units) < 2 * count:
        units = [_Unit(unit.part, single) for unit in units for single in unit.detectors[:, None]]
    dealt = []
    for start in np.argsort(np.arange(count) * GOLDEN % 1):
        chosen = [[np.zeros(0, int)] for _ in projection.parts]
        for unit in units[start::count]:
            chosen[unit.part].append(unit.detectors)
        dealt.append(projection.take([np.concatenate(of_part) for of_part in chosen]))
    return dealt


def measure_response(physics: Physics, operator: Operator, shape: tuple[int, int]) -> Array:
    """By power iterations on data of that shape, at all frequencies at once, since H Hᵀ hardly mixes them.

    One detector's response rises with the square of the frequency. Where neighbours hear the same, theirs add up.
    """

    def amplitude(rows: Array) -> Array:
        power = (np.abs(physics.spectra(rows)) ** 2).mean(axis=0)
        power = ndimage.uniform_filter1d(power, 5, mode="mirror")
        return np.sqrt(np.maximum(power, 1e-12 * power.max() + 1e-300))

    rows = np.random.default_rng(0).standard_normal(shape)
    for _ in range(PROBES):
        image = operator.adjoint(operator.data.put(rows), no_tick)
        returned = operator.data.get(operator.forward(image, no_tick)).astype(float)
        del image  # so that the next one can take its room
        after = amplitude(returned)
        response = after / amplitude(rows)
        whitening = physics.weighting(1 / (after + 1e-3 * after.max()))
        rows = stages.run(whitening, returned)
    return response
