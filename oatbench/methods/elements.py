"""How a model takes its elements: as points, by the far-field formula, or as several points on each face."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.accuracy import Band
from oatbench.fast.faces import Face
from oatbench.methods.media import face_of
from oatbench.methods.setup import Setup
from oatbench.sums.jobs import Job

log = logging.getLogger("oatbench")


class Elements(NamedTuple):
    """At most one field is set. With neither, the elements are points."""

    size: Array | None = None  # their edges in voxels, for the far-field formula
    face: Face | None = None  # their shape, if each is taken as several points


def has_modelled_size(setup: Setup, sir: bool | str) -> bool:
    """Checks the argument `sir` of the models, and says whether the elements are more than points."""
    detectors = setup.acquisition.detectors
    if isinstance(sir, str):
        checks.choice(sir, "model of the elements", ["far", "near"])
    if sir == "far" and detectors.focus:
        raise InputError("the far-field formula cannot model focused elements; leave out --element-model far")
    if sir == "near":
        setup.require_fast_kernel("model the near field of elements")
    return detectors.size is not None and bool(sir or detectors.focus)


def choose_elements(setup: Setup, job: Job, sir: bool | str, band: Callable[[], Band]) -> Elements:
    """The far-field formula where it holds, by the textbook's limit, and otherwise points on each face."""
    detectors = setup.acquisition.detectors
    face = face_of(detectors, setup.grid)
    if face.focus or sir == "near":
        return Elements(face=face)
    nearness = face.nearness(job, band())
    is_far = nearness < 1
    if not (is_far or sir == "far" or setup.is_paper):
        log.info("the elements are too near for the far-field formula; --element-model far takes it all the same")
        return Elements(face=face)
    log.log(
        logging.INFO if is_far else logging.WARNING,
        "elements: by the far-field formula, which errs by about %.0f %%; --element-model near does not",
        min(25 * nearness, 100),
    )
    return Elements(size=np.divide(detectors.size or 0, setup.grid.finest))
