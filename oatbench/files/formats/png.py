"""A picture of one volume."""

from pathlib import Path

import numpy as np

from oatbench.files.encoding import printable
from oatbench.files.volumes import Volumes

ENDINGS = [".png"]


def write(path: Path, volumes: Volumes) -> None:
    from oatbench.pictures.overview import save_overview

    title = printable(str(volumes.parameters.get("method", "")))
    save_overview(path, np.nan_to_num(next(volumes.stream)), volumes.grid, title, volumes.parameters.get("depth"))
