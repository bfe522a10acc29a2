"""Why least squares leaves most of the data unexplained."""

import numpy as np
from scipy import fft

from oatbench import checks
from oatbench.checks import Array
from oatbench.geometry import Acquisition, Grid
from oatbench.inference.window import grid_samples
from oatbench.methods.model import Model
from oatbench.solvers.frames import Result

POOR_FIT = 0.5


def likely_causes(model: Model, signals: Array, result: Result, nonnegative: bool) -> list[str]:
    """Those that the data show first, and then those that they cannot show."""
    scan = model.acquisition
    shares = _shares_out_of_reach(signals, scan, model.grid)
    causes = [f"{share:.0%} of its energy {text}" for text, share in shares.items() if share > 0.1]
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
    if not model.grid.wide.all():
        causes.append("a slice cannot explain sound from outside its plane")
    return [*causes, "a wrong sound speed or t0 (see `oatbench focus`), positions in another order, or noise"]


def _shares_out_of_reach(signals: Array, scan: Acquisition, grid: Grid) -> dict[str, float]:
    """Of the signals' energy, by why no image on this grid can explain it."""
    signals = signals / checks.peak(signals)
    energy = signals**2
    first, last = grid_samples(scan, grid)
    index = np.arange(scan.samples)
    is_outside = (index < first[:, None]) | (index > last[:, None])
    outside = energy[is_outside].sum() / energy.sum()

    power = (np.abs(fft.rfft(signals)) ** 2).sum(axis=0)
    limit = scan.sound_speed / (2 * grid.finest)
    above = power[fft.rfftfreq(scan.samples, 1 / scan.sampling_rate) > limit].sum() / power.sum()
    return {
        "comes from outside the grid; enlarge it, or check --t0": outside,
        f"is above the {limit / 1e6:.2g} MHz that the voxels hold; take a finer --spacing, or --bandpass": above,
        "is an offset or a slow drift; give --offset remove, or --bandpass": power[:3].sum() / power.sum(),
    }
