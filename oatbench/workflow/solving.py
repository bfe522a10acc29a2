"""Least squares on the frames of a scan: the first image, checkpoints and histories."""

import itertools
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.images import load_image
from oatbench.geometry import Grid
from oatbench.methods.model import Model
from oatbench.methods.series import run_series
from oatbench.options.table import Options as AllOptions
from oatbench.progress import Progress
from oatbench.solvers.checkpoint import OtherRun
from oatbench.solvers.frames import Frame, Options, Result, count_subsets, frames_together, solve
from oatbench.solvers.run import Iteration
from oatbench.workflow.outputs import checkpoint_files
from oatbench.workflow.poor_fit import POOR_FIT, likely_causes

log = logging.getLogger("oatbench")
Reader = Callable[[], Iterable[tuple[Array, Array | slice]]]  # gives blocks of signals in order, each with its rows


class FrameSignals(NamedTuple):
    """Each reads the frame, so that its signals need not be held while it is being solved."""

    windowed: Reader
    whole: Reader  # without the window, as the first release solved them


class FrameSolver:
    """`axes` are the extra axes of a series. Its frames are solved in order, with the first axis running fastest."""

    def __init__(self, options: AllOptions, grid: Grid, axes: Mapping[str, int], output: Path | None) -> None:
        self._options = options
        self._counts = tuple(axes.values())
        self._start = _first_image(options.start, grid)
        self.checkpoints = checkpoint_files(options.checkpoint, output, axes)

        self._histories: list[Array] = []
        self._weights: list[tuple[float, float]] = []
        self._subsets = 0
        self._has_explained_fit = False

    def stream(
        self, model: Model, read: Callable[[int], FrameSignals], count: int, progress: Progress | None
    ) -> Iterator[Array]:
        """The images of the next `count` frames."""
        subsets = count_subsets(self._options.subsets, model)
        if self._options.subsets == "auto" and subsets != self._subsets:
            log.info("subsets: %d, to suit the number of detectors; --subsets N sets it", subsets)
        self._subsets = subsets
        size = frames_together(model, count)
        return run_series(read, count, size, partial(self._images, model, size), progress)

    def _images(self, model: Model, size: int, frames: list[FrameSignals], progress: Progress | None) -> list[Array]:
        try:
            results = self._solve(model, [frame.windowed for frame in frames], size, progress)
        except OtherRun:
            if len(frames) > 1:
                return [self._images(model, 1, [frame], None)[0] for frame in frames]
            results = self._solve(model, [frames[0].whole], size, progress)
            log.info("the checkpoint was made from the whole record, so that is what it went on with")
        for frame, result in zip(frames, results, strict=True):
            self._note(model, frame, result)
        return [result.image for result in results]

    def _solve(self, model: Model, readers: list[Reader], size: int, progress: Progress | None) -> list[Result]:
        given = self._options
        options = Options(
            iterations=given.iterations,
            mu=given.mu,
            tv=given.tv,
            nonnegative=given.nonnegative,
            relative=given.relative,
            stop=given.stop,
            checkpoint_every=given.checkpoint_every,
            compact=bool(self._counts),
            subsets=self._subsets,
        )
        frames = []
        for index, read in enumerate(readers, len(self._histories)):
            checkpoint = self.checkpoints[index] if self.checkpoints else None
            blocks = itertools.starmap(model.data_converter(), read())
            frames.append(Frame(model, options, blocks, self._start, checkpoint))
        return solve(model, frames, options, size, progress)

    def _note(self, model: Model, frame: FrameSignals, result: Result) -> None:
        self._histories.append(np.array(result.history).reshape(-1, len(Iteration._fields)))
        self._weights.append((result.mu, result.tv))
        if not result.history:
            return
        unexplained = result.history[-1].residual
        log.info("%d iterations leave %.3g of the data unexplained", len(result.history), unexplained)
        if unexplained > POOR_FIT and not self._has_explained_fit:
            self._has_explained_fit = True
            signals = np.concatenate([block for block, _ in frame.windowed()])
            causes = likely_causes(model, signals, result, self._options.nonnegative)
            log.warning("most of the data is unexplained. Likely causes:%s", "".join(f"\n  - {c}" for c in causes))

    def record(self) -> dict[str, Any]:
        """In a series the extra axes come first, and a frame that stopped early has NaN for its later iterations."""
        longest = max(len(history) for history in self._histories)
        histories = np.full((len(self._histories), longest, len(Iteration._fields)), np.nan)
        for rows, history in zip(histories, self._histories, strict=True):
            rows[: len(history)] = history
        mu, tv = np.array(self._weights).T
        order = np.arange(len(histories)).reshape(self._counts, order="F") if self._counts else 0
        return {
            "history": histories[order],
            "mu_absolute": mu[order],
            "tv_absolute": tv[order],
            "subset_count": self._subsets,
        }


def _first_image(start: Any, grid: Grid) -> Array | None:
    if start is None:
        return None
    if not isinstance(start, str | os.PathLike):
        return checks.shaped(start, "the starting image", grid.shape, "xyz")
    image, own = load_image(start)
    image = checks.shaped(image, f"the starting image {start}", (own or grid).shape, "xyz")
    if own is None:
        return image
    # This grid's first and last node, as indices of the image.
    first, last = own.to_index(np.transpose([axis[[0, -1]] for axis in grid.axes]))
    largest_shift = max(np.abs(first).max(), np.abs(last + 1 - own.shape).max())
    if own.shape == grid.shape and largest_shift < 1e-2:
        return image
    if (last < -0.5).any() or (first > np.array(own.shape) - 0.5).any():
        raise InputError(f"the starting image {start} ({own}) lies outside this grid ({grid}); name another")
    log.warning("the starting image %s is on another grid (%s); resampling it, with zero beyond its edges", start, own)
    ratios = grid.steps / own.steps
    smooth = ndimage.gaussian_filter(image.astype(float), np.maximum((ratios - 1) / 2, 0), mode="nearest")
    return np.asarray(ndimage.affine_transform(smooth, ratios, first, grid.shape, order=1, mode="grid-constant"))
