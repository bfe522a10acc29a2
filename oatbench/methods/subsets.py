"""A model's detectors, dealt into subsets that each see the whole object, and one's response by frequency."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from oatbench import checks
from oatbench.backend import no_tick
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.methods.model import Model
from oatbench.operators.operator import CallableOperator, Operator
from oatbench.operators.projection import Projection
from oatbench.operators.stages import run

MOST_AUTOMATIC = 16
PROBES = 3


def _units(projection: Projection) -> list[tuple[int, Array]]:
    """What is dealt: detectors that share a table, or else single ones. Each comes with the index of its part."""
    return [
        (index, unit)
        for index, part in enumerate(projection.parts)
        for unit in (part.plan.groups() if part.plan.tables else np.arange(len(part.rows))[:, None])
    ]


def count_subsets(choice: Any, model: Model) -> int:
    """More subsets gain more from a pass, but each also costs some passes over the image."""
    detectors = model.data_shape[0]
    if choice is None:
        return 1
    if isinstance(choice, bool) or (isinstance(choice, str) and choice != "auto"):
        raise InputError(f"subsets is a number or 'auto', not {choice!r}")
    if choice != 1 and (model.kernel == "paper" or model._replaced):
        raise InputError("subsets need the fast kernel, and the model's own forward and adjoint")
    if not isinstance(choice, str):
        return checks.count(choice, "the number of subsets", detectors)
    return min(max(round(math.sqrt(len(_units(model._projection))) / 2), 2), MOST_AUTOMATIC, detectors)


def deal_subsets(projection: Projection, count: int) -> list[tuple[Array, Projection]]:
    """Neighbours go to different subsets, and subsets that follow each other are far apart."""
    units = _units(projection)
    if len(units) < 2 * count:
        units = [(index, single) for index, unit in units for single in unit[:, None]]
    chosen = [units[start::count] for start in np.argsort(np.arange(count) * (math.sqrt(5) - 1) / 2 % 1)]
    parts, none = range(len(projection.parts)), np.zeros(0, int)
    return [
        projection.take([np.concatenate([none, *(unit for index, unit in some if index == part)]) for part in parts])
        for some in chosen
    ]


@dataclass(frozen=True, eq=False)
class Subsets:
    """`response` is the largest eigenvalue of H Hᵀ at each frequency, for the H of one subset."""

    rows: list[Array]
    operators: list[Operator]
    response: Array


def subsets_of(model: Model, count: int, whole: Operator) -> Subsets:
    """They are dealt alike for a frame and for a series. Their images are where those of the operator `whole` are."""
    if model._made.get("subsets", (0, None))[:2] != (count, whole):
        dealt = deal_subsets(model._projection, count)
        if whole is model._made.get("series"):
            dealt = [model._series_projection.of_detectors(rows) for rows, _ in dealt]
        operators = [model._open(own) for _, own in dealt]
        if isinstance(whole, CallableOperator):
            operators = [CallableOperator(model._host_images, each.project, each.backproject) for each in operators]
        response = _response(model, operators[0], dealt[0][1].data_shape)
        model._made["subsets"] = count, whole, Subsets([rows for rows, _ in dealt], operators, response)
    found: Subsets = model._made["subsets"][2]
    return found


def _response(model: Model, operator: Operator, shape: tuple[int, int]) -> Array:
    """By power iterations, all frequencies at once, since H Hᵀ hardly mixes them.

    One detector's response rises with the square of the frequency. Where neighbours hear the same, theirs add up.
    """

    def amplitude(rows: Array) -> Array:
        power = ndimage.uniform_filter1d((np.abs(model._spectra(rows)) ** 2).mean(axis=0), 5, mode="mirror")
        return np.sqrt(np.maximum(power, 1e-12 * power.max() + 1e-300))

    rows = np.random.default_rng(0).standard_normal(shape)
    for _ in range(PROBES):
        returned = operator.data.get(operator.forward(operator.adjoint(operator.data.put(rows), no_tick), no_tick))
        after = amplitude(returned := returned.astype(float))
        response, rows = after / amplitude(rows), run(model._weighting(1 / (after + 1e-3 * after.max())), returned)
    return response
