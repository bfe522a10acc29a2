"""Least squares on the frames of a scan: the first image, checkpoints, histories, and why a fit is poor."""

import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft, ndimage

from oatbench import checks
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files.images import load_image
from oatbench.geometry import Grid
from oatbench.methods.model import Model
from oatbench.methods.setup import Progress
from oatbench.methods.subsets import count_subsets
from oatbench.solvers.checkpoint import OtherRun
from oatbench.solvers.frames import Frame, Options, Result, solve
from oatbench.solvers.run import Iteration
from oatbench.workflow.conditioning import grid_samples
from oatbench.workflow.settings import SolverSettings

log = logging.getLogger("oatbench")
POOR_FIT = 0.5


class FrameSolver:
    """`counts` are the lengths of a series' extra axes. Frames are solved in order, the first axis running fastest."""

    def __init__(self, settings: SolverSettings, grid: Grid, counts: tuple[int, ...], output: Path | None) -> None:
        self.settings, self.counts, self.start = settings, counts, _first_image(settings.start, grid)
        base = settings.checkpoint or (output and f"{output}.checkpoint")
        endings = [f".{index}" for index in range(int(np.prod(counts)))] if counts else [""]
        self.checkpoints = [Path(f"{base}{ending}") for ending in endings if base]
        self.histories, self.weights, self.explained = list[Array](), list[tuple[float, float]](), False
        self.subsets = 0

    def __call__(
        self,
        model: Model,
        frames: list[Array],
        wholes: Sequence[Callable[[], Array]],
        planned: int,
        progress: Progress | None,
    ) -> list[Array]:
        """The next frames' images. `wholes` give their signals without the window; `planned` is as in `solve`."""
        try:
            results = self._solve(model, frames, planned, progress)
        except OtherRun:
            if len(frames) > 1:
                return [self(model, [each], [whole], 1, None)[0] for each, whole in zip(frames, wholes, strict=True)]
            results = self._solve(model, [wholes[0]()], planned, progress)
            log.info("the checkpoint was made from the whole record, so that is what it went on with")
        for signals, result in zip(frames, results, strict=True):
            self._note(model, signals, result)
        return [result.image for result in results]

    def _note(self, model: Model, signals: Array, result: Result) -> None:
        self.histories.append(np.array(result.history).reshape(-1, len(Iteration._fields)))
        self.weights.append((result.mu, result.tv))
        if result.history:
            left = result.history[-1].residual
            log.info("%d iterations leave %.3g of the data unexplained", len(result.history), left)
            if left > POOR_FIT and not self.explained:
                self.explained, causes = True, likely_causes(model, signals, result, self.settings.nonnegative)
                log.warning("most of the data is unexplained. Likely causes:%s", "".join(f"\n  - {c}" for c in causes))

    def _solve(self, model: Model, frames: list[Array], planned: int, progress: Progress | None) -> list[Result]:
        settings, count = self.settings, count_subsets(self.settings.subsets, model)
        if settings.subsets == "auto" and count != self.subsets:
            log.info("subsets: %d, to suit the number of detectors; --subsets N sets it", count)
        self.subsets, paths = count, [*self.checkpoints[len(self.histories) :], *[None] * len(frames)]
        options = Options(
            *(settings.iterations, settings.mu, settings.tv, settings.nonnegative, settings.relative, settings.stop),
            *(settings.checkpoint_every, bool(self.counts), count),
        )
        each = [Frame(model.data_from(signals), self.start, path) for signals, path in zip(frames, paths, strict=False)]
        return solve(model, each, options, planned, progress)

    def record(self) -> dict[str, Any]:
        """In a series the extra axes come first, and a frame that stopped early has NaN for its later iterations."""
        if not self.counts:
            return self._record(self.histories[0], *self.weights[0])
        history = np.full((len(self.histories), max(map(len, self.histories)), len(Iteration._fields)), np.nan)
        for rows, own in zip(history, self.histories, strict=True):
            rows[: len(own)] = own
        order = np.arange(len(history)).reshape(self.counts, order="F")
        mu, tv = np.array(self.weights).T
        return self._record(history[order], mu[order], tv[order])

    def _record(self, history: Array, mu: Any, tv: Any) -> dict[str, Any]:
        return {"history": history, "mu_absolute": mu, "tv_absolute": tv, "subset_count": self.subsets}

    def clean_up(self) -> None:
        for path in [] if self.settings.checkpoint else self.checkpoints:
            path.unlink(missing_ok=True)


def _first_image(start: Any, grid: Grid) -> Array | None:
    if not isinstance(start, str | os.PathLike):
        return None if start is None else checks.shaped(start, "the starting image", grid.shape, "xyz")
    image, own = load_image(start)
    image = checks.shaped(image, f"the starting image {start}", own.shape if own else grid.shape, "xyz")
    if own is None:
        return image
    first, last = own.to_index(np.transpose([axis[[0, -1]] for axis in grid.axes]))
    if own.shape == grid.shape and max(np.abs(first).max(), np.abs(last + 1 - own.shape).max()) < 1e-2:
        return image
    if (last < -0.5).any() or (first > np.array(own.shape) - 0.5).any():
        raise InputError(f"the starting image {start} ({own}) lies outside this grid ({grid}); name another")
    log.warning("the starting image %s is on another grid (%s); resampling it, with zero beyond its edges", start, own)
    ratio = grid.spacing / own.spacing
    smooth = ndimage.gaussian_filter(image.astype(float), max(0.0, (ratio - 1) / 2), mode="nearest")
    return np.asarray(ndimage.affine_transform(smooth, [ratio] * 3, first, grid.shape, order=1, mode="grid-constant"))


def likely_causes(model: Model, signals: Array, result: Result, nonnegative: bool) -> list[str]:
    """Those that the data show first, and then those that they cannot show."""
    scan, grid, causes = model.acquisition, model.grid, []
    signals = signals / checks.peak(signals)
    energy, (first, last), index = (signals**2).sum(), grid_samples(scan, grid), np.arange(scan.samples)
    power, limit = (np.abs(fft.rfft(signals)) ** 2).sum(axis=0), scan.sound_speed / (2 * grid.spacing)
    shares = {
        "comes from outside the grid; enlarge it, or check --t0": (
            (signals**2)[(index < first[:, None]) | (index > last[:, None])].sum() / energy
        ),
        f"is above the {limit / 1e6:.2g} MHz that the voxels hold; take a finer --spacing, or --bandpass": (
            power[fft.rfftfreq(scan.samples, 1 / scan.sampling_rate) > limit].sum() / power.sum()
        ),
        "is an offset or a slow drift; give --offset remove, or --bandpass": power[:3].sum() / power.sum(),
    }
    causes += [f"{share:.0%} of its energy {text}" for text, share in shares.items() if share > 0.1]
    residuals = [1.0, *(step.residual for step in result.history)]
    if residuals[-2] - residuals[-1] > 0.01:
        causes.append("the fit was still improving; give more --iterations")
    if result.mu or result.tv:
        causes.append("the penalty may be too strong; lower --mu or --tv")
    if nonnegative:
        causes.append("signals of the wrong sign have no positive image; try --invert")
    if not scan.eir:
        causes.append("the transducer's response is not modelled; give --eir")
    if not scan.medium:
        causes.append("the tissue may differ from the fluid; see --body and --attenuation")
    if not grid.wide.all():
        causes.append("a slice cannot explain sound from outside its plane")
    return [*causes, "a wrong sound speed or t0 (see `oatbench focus`), positions in another order, or noise"]
