"""A picture of one volume."""

from pathlib import Path

from oatbench.files.volumes import Volumes

ENDINGS = [".png"]


def write(path: Path, volumes: Volumes) -> None:
    from oatbench.pictures.overview import overview  # Matplotlib is slow to import

    title = str(volumes.parameters.get("method", ""))
    figure = overview(next(volumes.stream), volumes.grid, title, volumes.parameters.get("depth"))
    figure.savefig(path, format="png")
