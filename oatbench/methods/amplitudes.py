"""The weights that make FBP and UBP give the initial pressure. Delay-and-sum and its relatives have none."""

import logging

import numpy as np

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry.normals import blind, warn_of_uneven_weights
from oatbench.geometry.surface import sphere_through, surface_of
from oatbench.methods.setup import Setup
from oatbench.methods.solid_angle import inverse_solid_angle
from oatbench.operators.arrays import SmoothField
from oatbench.sums.beam import Beam
from oatbench.sums.jobs import Job

log = logging.getLogger("oatbench")
QUANTITATIVE = ("fbp", "ubp")


def detector_weights(method: str, setup: Setup) -> Array:
    """By which each signal is multiplied before the sum."""
    detectors = setup.acquisition.detectors
    if method not in QUANTITATIVE:
        return np.ones(len(detectors))
    warn_of_uneven_weights(detectors.areas)
    weights = _fbp_weights(setup) if method == "fbp" else _ubp_weights(setup)
    return weights * setup.speeds.at_detectors(0.5) if setup.speeds else weights


def _fbp_weights(setup: Setup) -> Array:
    detectors = setup.acquisition.detectors
    sphere = sphere_through(detectors.positions)
    if sphere is None:
        raise InputError(
            f"fbp holds only for detectors on a sphere, and these form none ({surface_of(detectors.positions)}); "
            "use ubp, which takes any geometry"
        )
    return -detectors.areas / (2 * np.pi * setup.acquisition.gruneisen * sphere.radius * setup.grid.spacing)


def _ubp_weights(setup: Setup) -> Array:
    detectors = setup.acquisition.detectors
    away = blind(detectors, setup.grid).sum()
    if 0 < away < len(detectors):
        log.warning("%d normals point away from the grid; ubp counts those detectors negatively", away)
    return 2 * _areas_in_voxels(setup) / setup.acquisition.gruneisen


def _areas_in_voxels(setup: Setup) -> Array:
    return setup.acquisition.detectors.areas / setup.grid.spacing**2


def voxel_factors(method: str, setup: Setup, job: Job, beam: Beam | None) -> list[SmoothField]:
    """By which the image is multiplied after the sum."""
    factors = []
    if method == "ubp":
        factors.append(inverse_solid_angle(setup.backend, job, _areas_in_voxels(setup), setup.tolerance, beam))
    if setup.speeds and method in QUANTITATIVE:
        factors.append(setup.speeds.at_voxels(0.5))
    return factors
