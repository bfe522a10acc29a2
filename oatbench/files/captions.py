"""What pictures and pages say of an image, from its parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from oatbench.files.encoding import printable
from oatbench.files.volumes import MOST_LISTED, plain_parameters

DIRECTIONS = ("+x", "-x", "+y", "-y", "+z", "-z")


def depth_in(parameters: Mapping[str, Any]) -> str | None:
    depth = parameters.get("depth")
    return depth if isinstance(depth, str) and depth in DIRECTIONS else None


def axis_labels(axes: Mapping[str, int], parameters: Mapping[str, Any]) -> dict[str, list[str]]:
    """For each axis of a series, a text for each of its places."""
    labels = {}
    for name, count in axes.items():
        texts = [str(index) for index in range(count)]
        if name == "frame" and parameters.get("frame_interval"):
            texts = [f"{index} at {index * float(parameters['frame_interval']):.4g} s" for index in range(count)]
        elif name == "wavelength" and parameters.get("wavelengths") is not None:
            texts = [f"{1e9 * wavelength:.4g} nm" for wavelength in np.ravel(parameters["wavelengths"])]
        elif name == "absorber":
            texts = [printable(str(absorber)) for absorber in parameters.get("absorbers", ())]
        labels[name] = texts if len(texts) == count else [str(index) for index in range(count)]
    return labels


def captions(labels: Mapping[str, list[str]]) -> list[str]:
    """One for each volume of a series, in the order in which they are made."""
    found = [""]
    for name, texts in labels.items():
        found = [f"{earlier}, {name} {text}".removeprefix(", ") for text in texts for earlier in found]
    return found


def parameters_as_text(parameters: Mapping[str, Any]) -> dict[str, str]:
    """Those that are set and not switched off."""
    return {
        name: _text(value)
        for name, value in sorted(plain_parameters(parameters).items())
        if value is not False and value != []
    }


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value[:MOST_LISTED])) + (" …" if len(value) > MOST_LISTED else "")
    return f"{value:.6g}" if isinstance(value, float) else str(value)
