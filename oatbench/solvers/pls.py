"""`oatbench.pls`: penalised least squares on a frame or a series."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.methods.model import Model
from oatbench.methods.series import Frames, run_series
from oatbench.progress import Progress
from oatbench.solvers.frames import Frame, Options, Result, count_subsets, frames_together, solve


def pls(
    model: Model,
    data: ArrayLike,
    iterations: int = 20,
    mu: float = 0.0,
    *,
    tv: float = 0.0,
    nonnegative: bool = False,
    relative: bool = False,
    start: ArrayLike | None = None,
    tolerance: float = 0.0,
    callback: Callable[..., bool | None] | None = None,
    progress: Progress | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 60.0,
    compact: bool = False,
    subsets: int | str | None = None,
) -> Result:
    """Minimise ‖data - Hx‖² + mu R(x) + tv TV(x), where R sums squared differences between neighbours.

    Uses conjugate gradients, or FISTA with `tv` or `nonnegative`.

    model: H, an `InterpolationModel` or a `SphericalVoxelModel`.
    data: what the model is to explain, from its `data_from`. The frames of a series [frame, detector, ...] are solved
        side by side, each as it would be alone, which on slices is several times faster.
    iterations: the most to take. Each is one pass over the data, with one projection and one backprojection.
    mu: the weight of the smoothness penalty R.
    tv: the weight of total variation, which keeps edges.
    nonnegative: allow no negative values.
    relative: take `mu` in units of ‖H‖² and `tv` in units of max|H† data|, which frees both of the data's scale.
    start: the first image, or one for each frame; zero by default.
    tolerance: the stopping rule: stop once the gradient has fallen to this share of its first size. The fast kernel's
        error is the `tolerance` of the model.
    callback: gets each `Iteration` and a copy of the image, and in a series the frame's index. Returning True stops
        the solver of that frame.
    progress: called with the fraction done; it may raise to stop the solver.
    checkpoint: a file that is saved now and then and at the end, and resumed from if present. A series has one for
        each frame, with its index as a further ending.
    checkpoint_every: the seconds between saves.
    compact: at the end keep only the image and the history in that file. More iterations then start from the image.
    subsets: a number of subsets of the detectors, or "auto". The first passes then update the image after each subset,
        and need a fraction of the iterations. The plain solver takes over once they stall, so the minimum is the same.
    """
    options = Options(
        iterations=iterations,
        mu=mu,
        tv=tv,
        nonnegative=nonnegative,
        relative=relative,
        stop=tolerance,
        checkpoint_every=checkpoint_every,
        compact=compact,
        subsets=count_subsets(subsets, model),
    )
    frames = Frames(data, 2)
    read_data = frames.reader(model.check_data)
    read_start = _start_reader(start, frames, model)
    if not frames.is_series:
        path = None if checkpoint is None else Path(checkpoint)
        frame = Frame(model, options, [read_data(0)], read_start(0), path, callback)
        return solve(model, [frame], options, 1, progress)[0]

    def read(index: int) -> Frame:
        path = None if checkpoint is None else Path(f"{checkpoint}.{index}")
        own_callback = None if callback is None else lambda record, image: callback(record, image, index)
        return Frame(model, options, [read_data(index)], read_start(index), path, own_callback)

    size = frames_together(model, len(frames))

    def work(group: list[Frame], report: Progress | None) -> list[Result]:
        return solve(model, group, options, size, report)

    return _joined(run_series(read, len(frames), size, work, progress), frames, model)


def _start_reader(start: ArrayLike | None, frames: Frames, model: Model) -> Callable[[int], Array | None]:
    """Gives each frame's first image."""

    def check(image: Any) -> Array | None:
        return None if image is None else checks.shaped(image, "the starting image", model.grid.shape, "xyz")

    starts = Frames(start, 3)
    if not (frames.is_series and starts.is_series):
        common = check(start)
        return lambda index: common
    if len(starts) != len(frames):
        raise InputError(f"there are {len(starts)} starting images for {len(frames)} frames; give one, or one for each")
    return starts.reader(check)


def _joined(results: Iterator[Result], frames: Frames, model: Model) -> Result:
    """The frames' results as one. Their images are copied as they come, so that none is held twice."""
    rest = []

    def images() -> Iterator[Array]:
        for result in results:
            rest.append((result.history, result.converged, result.mu, result.tv))
            yield result.image

    stacked = frames.collect(images(), model.grid.shape, model.backend.dtype)
    histories, converged, mus, tvs = zip(*rest, strict=True)
    return Result(stacked, list(histories), all(converged), np.array(mus), np.array(tvs))
