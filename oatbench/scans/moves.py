"""What `--move` says: steps in words, or a stage's table."""

import os
import re

import numpy as np

from oatbench import checks, units
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.stage import read_stage
from oatbench.geometry.motion import Motion
from oatbench.options.kinds import MOVE

FORMS = "rotate:COUNT,STEP[,AXIS] or step:COUNT,DX,DY,DZ"


def read_move(spec: PathLike) -> Motion:
    """In words, the first pose is the array as its positions give it."""
    if MOVE.names_a_file(spec):
        shifts, angles = read_stage(spec)
        return _motion(shifts, angles, "z")
    name, _, listed = os.fspath(spec).partition(":")
    count, *values = (word.strip() for word in listed.split(","))
    is_rotation = name.lower() == "rotate"
    if not re.fullmatch(r"\d{1,9}", count) or len(values) not in ((1, 2) if is_rotation else (3,)):
        raise InputError(f"--move {spec} should read {FORMS}")
    poses = np.arange(checks.count(int(count), "the number of poses", checks.MAX_DETECTORS))
    if is_rotation:
        step = units.quantity(values[0], units.ANGLE, "--move")
        if not units.has_unit(values[0]) and abs(step) * (len(poses) - 1) > 2 * np.pi + 1e-3:
            raise InputError(f"--move: a bare {values[0]} is in radians; write its unit, as in {values[0]}deg")
        axis = checks.choice(values[1].lower(), "axis", list("xyz")) if len(values) == 2 else "z"
        return _motion(np.zeros((len(poses), 3)), step * poses, axis)
    steps = [units.quantity(value, units.LENGTH, "--move") for value in values]
    for value, step in zip(values, steps, strict=True):
        if not units.has_unit(value) and abs(step) > 0.04:
            raise InputError(f"--move: a bare {value} is in metres; write its unit, as in {value}mm")
    return _motion(np.outer(poses, steps), 0.0 * poses, "z")


def _motion(shifts: Array, angles: Array, axis: str) -> Motion:
    from scipy.spatial.transform import Rotation

    vectors = np.outer(angles, [name == axis for name in "xyz"])
    return Motion(Rotation.from_rotvec(vectors).as_matrix(), shifts)
