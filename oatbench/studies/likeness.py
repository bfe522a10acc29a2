"""How like the phantom an image is, where a limited view makes the RMSE alone misleading."""

import math

import numpy as np

from oatbench.checks import Array
from oatbench.metrics import compare


def likeness(image: Array, truth: Array) -> dict[str, float]:
    """The "amplitude" is the factor that best fits the truth to the image, and "empty" is the RMSE of zeros."""
    power = float(np.vdot(truth, truth))
    return {
        "rmse": compare(image, truth).rmse,
        "empty": math.sqrt(power / truth.size),
        "correlation": float(np.corrcoef(image.ravel(), truth.ravel())[0, 1]),
        "amplitude": float(np.vdot(truth, image)) / power,
    }
