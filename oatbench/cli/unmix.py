"""`oatbench unmix`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from oatbench import units
from oatbench.cli.options import flag
from oatbench.files.numbers import quantities


def unmix(
    series: Annotated[str, Argument(metavar="SERIES", help="Images from `reconstruct --wavelength all`.")],
    outputs: Annotated[
        list[Path],
        Option(
            "-o",
            "--output",
            metavar="OUT",
            help="A file to write: .h5 holds all, and any other ending of `reconstruct` one quantity. May be repeated.",
        ),
    ],
    quantity: Annotated[str | None, flag("Q", "That quantity: so2, total or an absorber. By default so2.")] = None,
    nonnegative: Annotated[bool, Option("--nonnegative", help="Allow no negative concentrations.")] = False,
    spectra: Annotated[
        Path | None, flag("TABLE", "Further absorbers: a column of wavelengths, and a named one for each.")
    ] = None,
    absorbers: Annotated[str | None, flag("LIST", "Those to fit. By default Hb, HbO2 and all of the table.")] = None,
    wavelengths: Annotated[
        str | None, flag("LIST", "Those of the last axis, such as 700nm,850nm. By default the file's.")
    ] = None,
    use: Annotated[str | None, flag("LIST", "The wavelengths to fit. By default all.")] = None,
    energies: Annotated[
        str, flag("LIST", "Pulse energies to divide by, one for each wavelength, or none. With auto, the file's.")
    ] = "auto",
    frame: Annotated[int | None, flag("I", "Only this frame, counted from 0. By default all.")] = None,
) -> None:
    """Unmix images at several wavelengths into concentrations, total haemoglobin and oxygen saturation."""
    from oatbench.files.spectral_series import open_series
    from oatbench.workflow.unmixing import Unmixing, UnmixSettings

    settings = UnmixSettings(
        quantity,
        nonnegative,
        spectra,
        None if absorbers is None else absorbers.split(","),
        None if wavelengths is None else quantities(wavelengths, None, units.WAVELENGTH, "--wavelengths"),
        None if use is None else quantities(use, None, units.WAVELENGTH, "--use"),
        energies if energies in ("auto", "none") else quantities(energies, None, units.ENERGY, "--energies"),
        frame,
    )
    with open_series(series) as opened:
        Unmixing(opened, outputs, settings).run()
