"""The weights that make FBP and UBP give the initial pressure. Delay-and-sum and its relatives have none."""

import logging
from dataclasses import replace

import numpy as np

from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry.normals import blind, warn_of_uneven_weights
from oatbench.geometry.surface import sphere_through, surface_of
from oatbench.methods.half_time import HalfTime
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
    scan = setup.acquisition
    return -scan.detectors.areas / (2 * np.pi * scan.gruneisen * _radius(setup) * setup.grid.finest)


def _radius(setup: Setup) -> float:
    detectors = setup.acquisition.detectors
    sphere = sphere_through(detectors.positions)
    if sphere is None:
        raise InputError(
            f"fbp holds only for detectors on a sphere, and these form none ({surface_of(detectors.positions)}); "
            "use ubp, which takes any geometry"
        )
    return sphere.radius


def _ubp_weights(setup: Setup) -> Array:
    detectors = setup.acquisition.detectors
    away = blind(detectors, setup.grid).sum()
    if 0 < away < len(detectors):
        log.warning("%d normals point away from the grid; ubp counts those detectors negatively", away)
    return 2 * (detectors.areas / setup.grid.finest**2) / setup.acquisition.gruneisen


def voxel_factors(
    method: str, setup: Setup, job: Job, beam: Beam | None, half_time: HalfTime | None
) -> list[SmoothField]:
    """By which the image is multiplied after the sum."""
    factors = []
    if method == "ubp":
        factors.append(inverse_solid_angle(setup, job, beam, half_time))
    if method == "fbp" and half_time:  # its weights are those of the whole sphere, of which each voxel keeps a part
        inverse = inverse_solid_angle(setup, job, beam, half_time, _radius(setup) / setup.grid.finest)
        factors.append(replace(inverse, values=4 * np.pi * inverse.values))
    if setup.speeds and method in QUANTITATIVE:
        factors.append(setup.speeds.at_voxels(0.5))
    return factors
