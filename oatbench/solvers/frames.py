"""Solving some frames side by side: the choice of algorithm, stopping and checkpoints."""

import hashlib
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from oatbench import checks
from oatbench.atomic import check_writable, clear_leftovers
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.fast.limits import require_volumes
from oatbench.methods.model import Model
from oatbench.methods.overrides import is_overridden, working_operator
from oatbench.methods.subsets import Subsets, automatic_count
from oatbench.operators.operator import CallableOperator
from oatbench.progress import Progress, side_by_side
from oatbench.solvers import checkpoint as storage
from oatbench.solvers.algorithms import Algorithm, ConjugateGradients, Fista, Problem, State, in_subsets
from oatbench.solvers.lockstep import Steps, run_together
from oatbench.solvers.ordered_subsets import OrderedSubsets
from oatbench.solvers.run import Iteration, Run, result_of
from oatbench.vectors import flat_real, real_rows

COPIES = 2  # by which a solver's frames count for more than a backprojection's, when they are put into groups


@dataclass(frozen=True)
class Result:
    """`mu` and `tv` are the absolute weights used.

    For a series, `image` is [frame, x, y, z], and `history`, `mu` and `tv` have an entry for each frame.
    """

    image: Array
    history: list[Any]
    converged: bool
    mu: Any
    tv: Any


@dataclass
class Options:
    """Those of `pls` that all frames share. `stop` is its `tolerance`, and `subsets` is their number."""

    iterations: int
    mu: float
    tv: float
    nonnegative: bool
    relative: bool
    stop: float
    checkpoint_every: float
    compact: bool
    subsets: int

    def __post_init__(self) -> None:
        self.iterations = checks.count(self.iterations, "the number of iterations", least=0)
        self.mu = checks.positive(self.mu, "mu", or_zero=True)
        self.tv = checks.positive(self.tv, "tv", or_zero=True)
        self.stop = checks.positive(self.stop, "the stopping tolerance", or_zero=True)
        self.checkpoint_every = checks.positive(self.checkpoint_every, "the checkpoint interval", or_zero=True)

    @property
    def plain(self) -> type[Algorithm]:
        """The algorithm that takes over from the subsets, or that runs throughout."""
        return Fista if self.tv or self.nonnegative else ConjugateGradients

    @property
    def defining(self) -> tuple[Any, ...]:
        """Those that a checkpoint must share with the run that resumes from it."""
        settings = (self.mu, self.tv, bool(self.nonnegative), bool(self.relative))
        return (*settings, self.subsets) if self.subsets > 1 else settings

    @property
    def copies(self) -> tuple[int, int]:
        """How many images and sets of data a frame holds at its peak."""
        images, data = self.plain.copies
        if self.subsets == 1:
            return images, data
        subset_images, subset_data = OrderedSubsets.copies
        return max(images, subset_images), data + subset_data


class Frame:
    """One frame's problem. Its data come in blocks of rows, and are kept only as `rows`, in the backend's precision.

    Those are scaled to a peak of 1, which stands for `unit`.
    """

    def __init__(
        self,
        model: Model,
        options: Options,
        blocks: Iterable[Array],
        start: Array | None,
        checkpoint: Path | None,
        callback: Callable[[Iteration, Array], bool | None] | None = None,
    ) -> None:
        self.start = start
        self.checkpoint = checkpoint
        self.callback = callback
        detectors, values = model.data_shape
        width = values * np.dtype(model.data_dtype).itemsize // 8
        self.rows = np.empty((detectors, width), model.backend.dtype)

        # Checkpoints store this digest, so what goes into it must never change.
        digest = hashlib.sha256(repr((model.fingerprint(), options.defining)).encode()) if checkpoint else None
        filled = []
        first = 0
        for block in map(real_rows, blocks):
            if digest:
                digest.update(flat_real(block).data)
            peak = checks.peak(block)
            target = self.rows[first : first + len(block)]
            np.divide(block, peak or 1, out=target)
            filled.append((target, peak))
            first += len(block)
        self.unit = max(peak for _, peak in filled) or 1.0
        for target, peak in filled:
            target *= peak / self.unit
        if digest and start is not None:
            digest.update(flat_real(np.asarray(start, float)).data)
        self.fingerprint = digest.hexdigest() if digest else ""


def count_subsets(choice: Any, model: Model) -> int:
    """The number that the argument `subsets` of `pls` stands for."""
    if choice is None:
        return 1
    if isinstance(choice, bool) or (isinstance(choice, str) and choice != "auto"):
        raise InputError(f"subsets is a number or 'auto', not {choice!r}")
    if choice != 1:
        model.engine.setup.require_fast_kernel("work in subsets")
        if is_overridden(model):
            raise InputError("subsets need the model's own forward and adjoint")
    if choice == "auto":
        return automatic_count(model.engine.fast_projection)
    return checks.count(choice, "the number of subsets", model.data_shape[0])


def frames_together(model: Model, total: int) -> int:
    """How many frames of a series `solve` should get at a time."""
    return model.engine.frames_together(total, COPIES)


def solve(
    model: Model, frames: Sequence[Frame], options: Options, size: int, progress: Progress | None
) -> list[Result]:
    """`size` is the number of frames in a whole group of this series, so that all groups get the same operator."""
    count = len(frames)
    images, data = options.copies
    require_volumes(model.grid.shape, model.backend, images * count, (data + 2) * frames[0].rows.nbytes * count)
    solvers = [_Solver(model, frame, options) for frame in frames]
    if options.relative and options.mu and not all(solver.has_its_weights for solver in solvers):
        model.norm()  # before the solvers' arrays take the room

    with working_operator(model, images * count, data * count, size) as operator:
        subsets = None
        if options.subsets > 1:
            subsets = model.engine.subsets(options.subsets, size, on_host=isinstance(operator, CallableOperator))
        steps = []
        for solver, frame, report in zip(solvers, frames, side_by_side(progress, count), strict=True):
            run = Run(model, operator, frame.rows, frame.unit, options.iterations, report, subsets)
            steps.append(solver.steps(run, subsets))
        return run_together(steps)


class _Solver:
    """The course of one frame, from its start or its checkpoint to its result."""

    def __init__(self, model: Model, frame: Frame, options: Options) -> None:
        self._frame = frame
        self._options = options
        self._backend = model.backend
        self._stored: State | None = None
        self._stored_matches = False
        self._saved_at = time.monotonic()
        path = frame.checkpoint
        if path:
            check_writable(path)
            if model.backend.leads:
                clear_leftovers([path])
            if model.backend.collectively(path.exists):
                self._stored, self._stored_matches = storage.load(path, frame.fingerprint)

    @property
    def has_its_weights(self) -> bool:
        """Whether a checkpoint holds the absolute weights of the penalties."""
        return self._stored_matches

    def steps(self, run: Run, subsets: Subsets | None) -> Steps[Result]:
        options = self._options
        self._saved_at = time.monotonic()
        state = yield from self._first_state(run)
        problem = Problem(run.images, run.rows, run.forward, run.adjoint, run.begin_pass, run.data, options.nonnegative)
        finished = self._is_finished(run)
        algorithm: Algorithm | None = None
        has_passes_to_come = not run.history or state.get("passes_left")
        if subsets and has_passes_to_come and not finished:
            algorithm = OrderedSubsets(problem, state, subsets, run.shares)

        while not finished:
            if algorithm is None or state.get("passes_left") == 0:
                algorithm = yield from self._plain_algorithm(run, problem, state)
            if in_subsets(state):
                state.pop("residual", None)  # a pass does not keep it up to date
            gradient = yield from algorithm.step()
            is_last = len(run.history) + 1 == options.iterations
            if is_last and "residual" not in state:
                state["residual"] = yield from run.residual(state["image"])
            record = run.record(state, gradient, algorithm.penalty())
            finished = self._is_stopped_by_callback(run, record, state) or self._is_finished(run)
            self._save_if_due(run, state, finished)

        image = run.images.finish(state["image"], run.image_unit)
        mu = state["mu"] * run.model.gain**2
        tv = state["tv"] * run.model.gain * run.data_unit
        return Result(image, run.history, self._has_converged(run), mu, tv)

    def _fresh_state(self, run: Run) -> Steps[State]:
        return run.begin(self._frame.start, self._options.mu, self._options.tv, self._options.relative)

    def _first_state(self, run: Run) -> Steps[State]:
        options = self._options
        path = self._frame.checkpoint
        stored = self._stored
        self._stored = None  # so that its arrays can go once they are on the device
        if not stored or not path:
            return (yield from self._fresh_state(run))
        if not self._stored_matches:  # which only a checkpoint of version 1 may survive
            weights = (options.mu, options.tv, options.relative, options.nonnegative)
            fits = options.subsets == 1 and (yield from run.could_reach(stored, *weights))
            if not fits:
                raise storage.other_run(path)
        state = run.resume(stored, path)
        if self._is_finished(run):
            return state
        return (yield from run.continued(state))

    def _plain_algorithm(self, run: Run, problem: Problem, state: State) -> Steps[Algorithm]:
        if in_subsets(state):
            kept = result_of(state) | {"dual": state["dual"]}
            state.clear()
            if self._options.stop:  # which is a share of the gradient at the start, and the passes never saw that
                trial = self._options.plain(problem, (yield from self._fresh_state(run)))
                kept["first_gradient"] = yield from trial.step()
                del trial
            state.update(kept)
            state["residual"] = yield from run.residual(kept["image"])
        run.shares = None
        return self._options.plain(problem, state)

    def _has_converged(self, run: Run) -> bool:
        return bool(run.history) and run.history[-1].gradient <= self._options.stop

    def _is_finished(self, run: Run) -> bool:
        return self._has_converged(run) or len(run.history) == self._options.iterations

    def _is_stopped_by_callback(self, run: Run, record: Iteration, state: State) -> bool:
        callback = self._frame.callback
        return callback is not None and callback(record, run.images.get(state["image"], run.image_unit)) is True

    def _save_if_due(self, run: Run, state: State, finished: bool) -> None:
        def is_due() -> bool:
            return time.monotonic() - self._saved_at >= self._options.checkpoint_every

        path = self._frame.checkpoint
        if not path or not (finished or self._backend.collectively(is_due)):
            return
        arrays = run.export(result_of(state) if finished and self._options.compact else state)
        if self._backend.leads:
            storage.save(path, self._frame.fingerprint, arrays)
        self._saved_at = time.monotonic()
