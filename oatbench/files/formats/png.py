"""A picture of one volume."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from oatbench.files.captions import depth_in
from oatbench.files.encoding import printable
from oatbench.files.volumes import AddVolume, Volumes

ENDINGS = [".png"]


@contextlib.contextmanager
def writer(path: Path, volumes: Volumes) -> Iterator[AddVolume]:
    from oatbench.pictures.overview import save_overview

    title = printable(str(volumes.parameters.get("method", "")))
    yield lambda volume: save_overview(path, np.nan_to_num(volume), volumes.grid, title, depth_in(volumes.parameters))
