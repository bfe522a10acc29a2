"""The options that describe the tissue."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from oatbench import units
from oatbench.errors import InputError

BODY = (
    "The tissue's shape: sphere:X,Y,Z,R, cylinder:X,Y,R along z, or beyond:Z for all behind a plane. "
    "above:Z and below:Z name the side. none leaves out the file's."
)
MAP = "Sound speeds in m/s, as a .h5 or .nii image with its grid. none leaves out the scan's own, and scan keeps it."
LOSS = "A loss of A·f^Y dB/cm at f MHz, such as 0.5,1.2, or none. It holds in the body if there is one."


@dataclass
class MediumOptions:
    """The tissue (--sound-speed stays that of the coupling fluid)."""

    body: Annotated[str | None, Option(metavar="SHAPE", help=BODY)] = None
    body_speed: Annotated[str | None, Option(metavar="C", help="The sound speed in that body.")] = None
    speed_map: Annotated[str | None, Option(metavar="IMAGE", help=MAP)] = None
    attenuation: Annotated[str | None, Option(metavar="A,Y", help=LOSS)] = None
    max_gain: Annotated[
        float | None, Option(metavar="G", help="The largest factor by which a backprojection undoes it. By default 10.")
    ] = None
    dispersion_at: Annotated[
        str | None, Option(metavar="F", help="The frequency at which the sound speeds hold, under that loss.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        """For `open_scan`."""
        return vars(self) | {
            "body_speed": units.optional(self.body_speed, units.SPEED, "--body-speed"),
            "attenuation": self._loss(),
            "dispersion_at": units.optional(self.dispersion_at, units.FREQUENCY, "--dispersion-at"),
        }

    def _loss(self) -> Any:
        try:
            return self.attenuation if self.attenuation == "none" else units.quantities(self.attenuation, 2, {}, "")
        except InputError:
            raise InputError(f"--attenuation takes two bare numbers, as in 0.5,1.2, not {self.attenuation!r}") from None
