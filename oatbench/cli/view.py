"""`oatbench view`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from oatbench.cli.options import Given, with_options
from oatbench.options.view import ViewOptions

OUTPUTS = (
    "A file to write: a page (.html), a picture (.png, .pdf or .svg), a .gif, or the saved values in another format, "
    "such as .tif or .mat. May be repeated."
)


@with_options(ViewOptions)
def view(
    image: Annotated[str, Argument(metavar="IMAGE", help="A saved image or series, as FILE or FILE:KEY.")],
    outputs: Annotated[list[Path], Option("-o", "--output", metavar="OUT", help=OUTPUTS)],
    given: Given,
) -> None:
    """Make a page to look through an image, a picture for a paper, or an animation. The image is never changed."""
    from oatbench.options.values import combine
    from oatbench.workflow import viewing

    viewing.view(image, outputs, combine(ViewOptions, given))
