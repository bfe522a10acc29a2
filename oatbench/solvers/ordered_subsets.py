"""Passes over the data in subsets, which bring the image near the minimum long before whole gradients would.

It is the stochastic primal-dual method of Chambolle, Ehrhardt, Richtárik and Schönlieb (2018), with a filter as the
dual step and a longer extrapolation. It keeps an estimate y of the residual, and for each subset takes

    d = F (u - H x - y),    y += d,    x = prox_τ(x + τ (Hᵀ y - μ DᵀD x) + β Hᵀ d),    F = 1/(1 + β S(f)/2)

where Hᵀy is that of all subsets, and S is the subset's response. F makes up for that, so that all frequencies converge
alike. The iteration rests only where y is the residual and x the minimum of the plain objective, whatever F and β are.
"""

import math
from collections.abc import Sequence

import numpy as np

from oatbench import checks
from oatbench.methods.subsets import Subsets
from oatbench.operators.arrays import Held
from oatbench.operators.stages import Stage
from oatbench.progress import Tick, no_tick
from oatbench.solvers.algorithms import Algorithm, Problem, State, in_subsets
from oatbench.solvers.lockstep import Request, Steps

# Steps in units of 1/max S. They were chosen on spheres, bowls and arcs, with noise and without. Voxels that are held
# at zero take up no part of a step, so non-negativity allows longer ones.
STEP = {False: 2, True: 9}  # τ, summed over a pass
RELAXATION = {False: 0.8, True: 1.4}  # the most that a step may be of the one that is best for its own subset
# S rises as f², and an object on a finer grid lies further below the highest frequency, so it takes longer steps.
USUAL_WIDTH = 100  # voxels
MOST_FINER = 4  # the most by which the steps grow
STRONG_TV = 0.03  # in units of max|Hᵀu|
# β is the step by which the image follows a subset's new estimate at once. It starts at its longest, which converges
# fastest on clean data. After each pass it is lowered to NOISE_STEP over the share of the data's energy that stays
# unexplained, since a longer step would fit the noise.
LONGEST = 300
SHORTEST = 30
NOISE_STEP = 4
# A pass is the last if it gains less than these shares of the objective and of all that has been gained.
STALLED = (0.15, 0.3)
MOST_PASSES = 16


class OrderedSubsets(Algorithm):
    """`data` has each subset's share of u. The state has these keys of its own:

    estimate: a list with y for each subset.
    direction: Hᵀy.
    misfit: ‖u - Hx‖², with each subset's part taken when the pass met it.
    reach: β in units of 1/max S, before it is adapted to the grid and the penalties.
    strength: λ in units of max|Hᵀu|.
    """

    copies = 7, 4

    def __init__(self, problem: Problem, state: State, subsets: Subsets, data: list[Held]) -> None:
        super().__init__(problem, state)
        self.subsets = subsets
        self.data = data
        shares = list(zip(subsets.operators, data, strict=True))
        self.energies = [operator.data.dot(u, u) for operator, u in shares]
        if not in_subsets(state):
            state.update(
                estimate=[operator.data.plus(u, -1, u) for operator, u in shares],  # zero
                dual=[self.images.zeros() for _ in range(3 if state["tv"] else 0)],
                direction=self.images.zeros(),
                reach=float(LONGEST),
                objective=math.inf,
                passes_left=MOST_PASSES,
            )

    def step(self) -> Steps[float]:
        """One pass. It never sees the whole gradient, so it returns NaN."""
        state = self.state
        tick = self.problem.begin_pass()
        if "strength" not in state:
            state["strength"] = state["tv"] / (yield from self._largest_gradient()) if state["tv"] else 0.0
        tau, beta = self._step_lengths()
        filters = self.subsets.weighting(1 / (1 + beta * self.subsets.response / 2))
        misfits = []
        for index in range(len(self.data)):
            misfit = yield from self._visit(index, filters, beta, tau, tick)
            misfits.append(misfit)
        self._judge_pass(misfits)
        return math.nan

    def _step_lengths(self) -> tuple[float, float]:
        """τ and β."""
        state = self.state
        count = len(self.data)
        top = float(self.subsets.response.max())
        wide = [length for length in self.images.shape if length > 1] or [1]
        width = math.prod(wide) ** (1 / len(wide))
        finer = float(np.clip((width / USUAL_WIDTH) ** 2, 1, MOST_FINER))
        step = finer * STEP[bool(self.problem.nonnegative)]
        # Strong penalties need a shorter step, and then the extrapolation must not outrun it. ‖DᵀD‖ is up to 12.
        shorter = 1 / max(1, 12 * state["mu"] * step / (count * top), state["strength"] / STRONG_TV)
        tau = shorter * step / (count * top)
        beta = max(count * tau, shorter**2 * finer * state["reach"] / top)
        return tau, beta

    def _judge_pass(self, misfits: list[float]) -> None:
        """Decides whether another pass follows, and how long its β may be."""
        state = self.state
        objective = sum(misfits) + self.penalty()
        gained_in_all = abs(sum(self.energies) - objective)
        least_gain = min(STALLED[0] * objective, STALLED[1] * gained_in_all)
        has_stalled = state["objective"] - objective <= least_gain
        state["passes_left"] = 0 if has_stalled else state["passes_left"] - 1
        state.update(misfit=sum(misfits), objective=objective)

        late = slice(-max(1, len(misfits) // 3), None)  # the last subsets met the image as it now is
        unexplained = max(sum(misfits[late]) / (sum(self.energies[late]) or 1), 1e-9)
        state["reach"] = float(np.clip(NOISE_STEP / unexplained, SHORTEST, state["reach"]))

    def _largest_gradient(self) -> Steps[float]:
        """About max|Hᵀu|, from one subset."""
        back = yield Request(self.subsets.operators[0], True, self.data[0], no_tick)
        return len(self.data) * checks.peak(self.images.finish(back)) or 1.0

    def _visit(self, index: int, filters: Sequence[Stage], beta: float, tau: float, tick: Tick) -> Steps[float]:
        """Returns the subset's misfit before its step."""
        state = self.state
        images = self.images
        operator = self.subsets.operators[index]
        rows = operator.data
        image = state["image"]
        estimate = state["estimate"][index]
        gap = rows.plus(self.data[index], -1, (yield Request(operator, False, image, tick)))
        misfit = rows.dot(gap, gap)
        change = operator.filtered(rows.plus(gap, -1, estimate, in_place=True), filters)
        back = yield Request(operator, True, change, tick)
        # The response is only an estimate, and this keeps the step stable where it is too low.
        curvature = rows.dot(change, change) + beta * images.dot(back, back)
        relaxation = RELAXATION[bool(self.problem.nonnegative)]
        share = min(1.0, relaxation * rows.dot(gap, change) / curvature) if curvature else 0.0
        rows.plus(estimate, share, change, in_place=True)
        images.plus(state["direction"], share, back, in_place=True)
        images.plus(image, share * beta, back, in_place=True)
        del back
        if state["mu"]:
            smoother = images.plus(image, tau, state["direction"])
            images.add_smoothing(smoother, -tau * state["mu"], image)
            image = smoother
        else:
            images.plus(image, tau, state["direction"], in_place=True)
        state["image"] = self._denoise(image, tau * state["tv"] / 2, steps=1)
        return misfit
