"""An animation of a series, or of a volume that turns."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from oatbench.files.captions import axis_labels, captions, depth_in
from oatbench.files.volumes import AddVolume, Volumes
from oatbench.pictures.style import Style
from oatbench.pictures.volume import Volume

ENDINGS = [".gif"]


@contextlib.contextmanager
def writer(path: Path, volumes: Volumes) -> Iterator[AddVolume]:
    from oatbench.pictures.animation import Animation  # Matplotlib is slow to import

    texts = captions(axis_labels(volumes.axes, volumes.parameters))
    animation = Animation(len(texts), Style(depth=depth_in(volumes.parameters)))
    remaining = iter(texts)
    yield lambda volume: animation.add(Volume(np.nan_to_num(volume), volumes.grid), next(remaining))
    animation.save(path)
