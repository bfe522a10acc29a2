"""A picture of one volume."""

from pathlib import Path

import numpy as np

from oatbench.files.encoding import printable
from oatbench.files.volumes import Volumes

ENDINGS = [".png"]


def write(path: Path, volumes: Volumes) -> None:
    from oatbench.pictures.overview import overview  # Matplotlib is slow to import

    title = printable(str(volumes.parameters.get("method", "")))
    figure = overview(np.nan_to_num(next(volumes.stream)), volumes.grid, title, volumes.parameters.get("depth"))
    figure.savefig(path, format="png")
