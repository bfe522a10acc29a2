"""Whether an array's poses cover a field that is much wider than it sees at one of them."""

from dataclasses import replace

import numpy as np

from oatbench import checks
from oatbench.checks import Array
from oatbench.geometry import Acquisition
from oatbench.geometry.motion import Motion, Travel
from oatbench.geometry.neighbours import nearest
from oatbench.geometry.surface import surface_of
from oatbench.inference.views import views_of

USUAL_REACH = 0.5  # of a bowl's radius


def travel_of(acquisition: Acquisition, poses: int, reach: float | str = "auto") -> Travel | None:
    """`reach` is the option --pose-view. None if every pose is to count everywhere."""
    if poses == 1 or reach == "all":
        return None
    positions = acquisition.detectors.positions.reshape(poses, -1, 3)
    bowl = surface_of(positions[0]).sphere
    is_given = not isinstance(reach, str)
    motion = Motion.fitted(positions) if bowl or is_given else None
    if motion is None:
        return None
    first_pose = replace(acquisition, detectors=acquisition.detectors[: positions.shape[1]], eir=None)
    box = views_of(first_pose, None)[0].box
    centers = motion.moved(box.mean(axis=1)[None])[:, 0]
    spans = np.ptp(centers, axis=0)
    if is_given or not bowl:
        radius = checks.positive(reach, "the poses' view")
    else:
        radius = max(USUAL_REACH * bowl.radius, 1.25 * _widest_gap(centers))
        if spans.max() <= 2 * USUAL_REACH * bowl.radius:
            return None
    corners = motion.moved(np.stack(np.meshgrid(*box), -1).reshape(-1, 3))
    field = np.column_stack([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
    return Travel(centers, radius, spans > min(radius, spans.max()) / 2, field)


def _widest_gap(centers: Array) -> float:
    """From a place where the array stood to the nearest other one."""
    places = np.unique(centers.round(5), axis=0)
    return float(nearest(places, places, 2)[0][:, 1].max()) if len(places) > 1 else 0.0
