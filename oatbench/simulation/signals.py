"""A phantom's signals, from the closed form. It shares no code with the models that it tests."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.spatial import distance

from oatbench import checks, filters
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.geometry import Acquisition, Detectors, Grid
from oatbench.geometry.acquisition import eir_of_elements, stretch_range
from oatbench.geometry.motion import Motion
from oatbench.scans.moves import read_move
from oatbench.simulation.phantom import TAIL, Phantom
from oatbench.simulation.tissue import in_tissue


def simulate(
    phantom: Phantom, acquisition: Acquisition, *, noise: float = 0.0, seed: int = 0, move: PathLike | None = None
) -> Array:
    """Signals [detector, sample], or with `move` [pose, element, sample], from the closed form.

    phantom: what makes the sound.
    acquisition: how it is recorded, with the elements' shape, the EIR and the medium where it has them. In a medium,
        each sphere takes the tissue at its centre, so it should be small against a body and not cross its surface.
    noise: the standard deviation of added white noise, as a share of the largest magnitude.
    seed: for that noise.
    move: how the array moves, as the option --move says it: "rotate:360,1deg", "step:40,0,0.25mm,0" or a table's file.
    """
    if move is not None:
        posed = _at_all_poses(acquisition, read_move(move))
        return simulate(phantom, posed, noise=noise, seed=seed).reshape(-1, *acquisition.shape)
    noise = checks.positive(noise, "the noise", or_zero=True)
    seed = checks.count(seed, "the seed", 2**63, 0)
    checks.require_memory(24 * math.prod(acquisition.shape), "the simulation", "use fewer detectors or samples")
    if acquisition.medium and (acquisition.medium.attenuation or stretch_range(acquisition) != (1, 1)):
        places, shares, frames = _quadrature(phantom, acquisition.detectors)
        checks.require_memory(72 * len(frames) * len(shares), "the simulation", "use fewer detectors")
        signals = in_tissue(phantom, acquisition, acquisition.detectors.positions[:, None] + places @ frames, shares)
    else:
        signals = (_faces if acquisition.detectors.size else _points)(phantom, acquisition)
    signals *= acquisition.gruneisen
    signals[:, acquisition.times < 0] = 0
    eir = acquisition.eir
    if eir:
        signals = filters.apply_response(
            signals, *filters.eir_bins(eir, acquisition.samples, acquisition.sampling_rate)
        )
    if noise:
        signals += np.random.default_rng(seed).normal(0, noise * checks.peak(signals), signals.shape)
    return signals


def _at_all_poses(scan: Acquisition, motion: Motion) -> Acquisition:
    elements = np.arange(len(scan.detectors))
    checks.count(len(elements) * len(motion), "the number of elements times that of poses", checks.MAX_DETECTORS)
    eir = scan.eir and eir_of_elements(scan.eir, np.tile(elements, len(motion)))
    return replace(scan, detectors=motion.place(scan.detectors, elements), eir=eir)


def _points(phantom: Phantom, scan: Acquisition) -> Array:
    signals = np.zeros(scan.shape)
    travel = scan.times * scan.sound_speed
    for center, radius, amplitude in zip(phantom.centers, phantom.radii, phantom.amplitudes, strict=True):
        d = np.maximum(np.linalg.norm(scan.detectors.positions - center, axis=1), 1e-5 * phantom.sigma)[:, None]
        reach = radius + TAIL * phantom.sigma
        width = min(scan.samples, int(2 * reach / scan.sample_length) + 2)
        k = np.minimum(np.searchsorted(travel, d - reach), scan.samples - width) + np.arange(width)
        wave = phantom.profile(d - travel[k], radius)
        if d.min() < reach:  # a detector inside the sphere also meets the wave that runs inwards
            wave += phantom.profile(d + travel[k], radius)
        signals[np.arange(len(d))[:, None], k] += amplitude * wave / (2 * d)
    return signals


def _quadrature(phantom: Phantom, detectors: Detectors) -> tuple[Array, Array, Array]:
    """Gauss-Legendre points (K, 3) in an element's frame, their shares of its face, and each element's frame."""
    if not detectors.size:
        return np.zeros((1, 3)), np.ones(1), np.zeros((len(detectors), 3, 3))
    frames = detectors.frames(Grid((1, 1, 1), 1, phantom.centers.mean(axis=0)))
    if detectors.spherical and detectors.focus:
        return *_cap_points(detectors.focus, detectors.size[0], phantom.sigma), frames
    rules = [np.polynomial.legendre.leggauss(min(192, 4 + int(0.8 * e / phantom.sigma))) for e in detectors.size]
    u, v = (nodes * edge / 2 for (nodes, _), edge in zip(rules, detectors.size, strict=True))
    arc = detectors.focus * 1j * (1 - np.exp(1j * v / detectors.focus)) if detectors.focus else v + 0j
    places = np.stack(np.broadcast_arrays(u[:, None], arc.real, arc.imag), axis=-1).reshape(-1, 3)
    return places, np.outer(rules[0][1], rules[1][1]).ravel() / 4, frames


def _cap_points(radius: float, diameter: float, detail: float) -> tuple[Array, Array]:
    """Rings of points on a spherical element, each with as many as its length needs, and their shares of the face."""
    widest = math.asin(diameter / (2 * radius))
    nodes, weights = np.polynomial.legendre.leggauss(min(64, 4 + int(0.2 * diameter / detail)))
    places = []
    shares = []
    for polar, weight in zip(widest * (nodes + 1) / 2, weights, strict=True):
        count = 8 + math.ceil(4 * len(nodes) * polar / widest)
        around = radius * math.sin(polar) * np.exp(2j * np.pi * np.arange(count) / count)
        places.append(np.column_stack([around.real, around.imag, np.full(count, radius * (1 - math.cos(polar)))]))
        shares.append(np.full(count, weight * math.sin(polar) / count))
    return np.concatenate(places), np.concatenate(shares) / np.concatenate(shares).sum()


def _faces(phantom: Phantom, scan: Acquisition) -> Array:
    """The mean over each face by Gauss-Legendre quadrature, at exact distances.

    Spheres of one radius share a waveform, so their arrivals are binned on a fine axis and convolved with it.
    """
    places, shares, frames = _quadrature(phantom, scan.detectors)
    factor = math.ceil(32 * scan.sample_length / phantom.sigma)
    step = scan.sample_length / factor
    signals = np.zeros(scan.shape)
    for radius in np.unique(phantom.radii):
        centers = phantom.centers[phantom.radii == radius]
        amplitudes = phantom.amplitudes[phantom.radii == radius]
        half = math.ceil((radius + TAIL * phantom.sigma) / step)
        bins = scan.samples * factor + 2 * half + 2
        length = fft.next_fast_len(bins, real=True)
        waveform = fft.rfft(phantom.profile((half - np.arange(2 * half + 1)) * step, radius), length)
        waveform /= np.sinc(fft.rfftfreq(length)) ** 2  # undoes the smoothing of the binning
        for trace, position, frame in zip(signals, scan.detectors.positions, frames, strict=True):
            d = distance.cdist((centers - position) @ frame.T, places)
            if d.min() < radius + 3 * phantom.sigma:
                raise InputError("an element of finite size touches the phantom; move them apart")
            weight = (amplitudes[:, None] * shares / (2 * d)).ravel()
            place = np.clip((d.ravel() - scan.t0 * scan.sound_speed) / step + half, 0, bins - 2)
            index = place.astype(np.intp)
            later = np.bincount(index, weight * (place - index), bins)
            arrivals = np.bincount(index, weight, bins) - later + np.roll(later, 1)
            trace += fft.irfft(fft.rfft(arrivals, length) * waveform, length)[2 * half :: factor][: scan.samples]
    return signals
