"""A page on which to look through an image or a series."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from oatbench.files.captions import axis_labels, depth_in, parameters_as_text
from oatbench.files.encoding import printable
from oatbench.files.volumes import AddVolume, Volumes
from oatbench.pictures.style import Style
from oatbench.pictures.volume import Volume

ENDINGS = [".html"]


@contextlib.contextmanager
def writer(path: Path, volumes: Volumes) -> Iterator[AddVolume]:
    from oatbench.pictures.page import Page  # Matplotlib is slow to import

    parameters = volumes.parameters
    scan = Path(str(parameters.get("scan", ""))).name.partition(":")[0]
    title = printable(" of ".join(filter(None, [str(parameters.get("method", "")), scan])))
    page = Page(axis_labels(volumes.axes, parameters), Style(depth=depth_in(parameters), title=title))
    yield lambda volume: page.add(Volume(np.nan_to_num(volume), volumes.grid))
    path.write_text(page.html(parameters_as_text(parameters)), encoding="utf-8")
