"""Finding where a scan's sound comes from, so that a derived grid holds it.

The survey backprojects the signals' envelopes on a coarse grid. Envelopes need neither the right phase nor voxels as
fine as the wavelength. It runs in NumPy on a sample of the detectors, so all backends and ranks derive one grid.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from oatbench import filters
from oatbench.checks import Array, Rows
from oatbench.geometry import Acquisition
from oatbench.geometry.fits import ramp
from oatbench.geometry.neighbours import nearest, some
from oatbench.geometry.surface import facing
from oatbench.inference.band import without_trigger
from oatbench.inference.views import View, views_of

DETECTORS = 128
FEWEST_DETECTORS = 8
UNDO = "--field geometry goes by the positions alone"
NODES = {1: 256, 2: 144**2, 3: 44**3}  # by the number of axes
FOCAL_RANGE = 0.75  # of a spherical focus's distance: how far from it a derived grid may reach
FAINTEST = 0.3  # of the strongest source. Envelopes are compressed first, so this is about a tenth in pressure.


class Field(NamedTuple):
    box: Array  # (3, 2)
    remarks: list[str]  # on each departure from what the positions alone suggest
    loudest: Array | None  # where the strongest source is


class Sound(NamedTuple):
    """Places that stand out in a survey, the strongest first."""

    places: Array
    certainty: Array  # from 0 to 1
    focus: float  # the strongest, as a share of what one source that all detectors heard would give
    spacing: float
    region: Array  # (3, 2): all that was searched


def derive_field_of_view(
    acquisition: Acquisition,
    frames: Iterable[Rows],
    spanned: Array | None = None,
    trusted: bool = False,
    others: Iterable[Rows] = (),
) -> Field:
    """The usual box in front of the detectors, grown until it holds the sound in `frames`.

    spanned: along which axes the image is to extend, where that is known.
    trusted: take the side that the normals point to, whatever the signals say.
    others: more frames. To save time they are surveyed as one, which has the sound of each.
    """
    views = views_of(acquisition, spanned)[: 1 if trusted else 2]
    rows = some(len(acquisition.detectors), DETECTORS)
    envelopes = []
    if len(rows) >= FEWEST_DETECTORS:
        envelopes = [_envelopes(signals[rows], acquisition) for signals in frames]
        merged = [_envelopes(signals[rows], acquisition) for signals in others]
        if merged:
            envelopes.append(np.max(merged, axis=0))
    view = views[0]
    heard: list[Sound] = []
    for other in views:
        focus_to_beat = other.burden * max((sound.focus for sound in heard), default=0.0)
        if focus_to_beat >= 1:  # no focus is better than perfect
            continue
        listened = [_listen(each, acquisition, rows, other) for each in envelopes]
        sounds = [sound for sound in listened if sound]
        if any(sound.focus > focus_to_beat for sound in sounds):
            view = other
            heard = sounds

    box = enclosing([_holding(view, sound) for sound in heard] or [view.box])
    if view.limits is not None:
        box = np.clip(box, view.limits[:, :1], view.limits[:, 1:])
    remarks = []
    if view is not views[0]:
        remarks.append(f"the sound focuses on another side of the array than expected, so the image is there; {UNDO}")
    if not np.array_equal(box, view.box):
        remarks.append(f"the usual field of view is changed to hold what makes sound; {UNDO}")
    loudest = max(heard, key=lambda sound: sound.focus).places[0] if heard else None
    return Field(box, remarks, loudest)


def along_axes(acquisition: Acquisition, frames: Iterable[Rows], spanned: Array | None) -> Field:
    """For spherically focused elements, which hear what lies on their axes: the depths in which they hear something."""
    detectors = acquisition.detectors
    assert detectors.focus
    depths = acquisition.times * acquisition.sound_speed
    rows = some(len(detectors), 16 * DETECTORS)
    loudness = np.zeros(len(depths))
    for signals in frames:
        traces = signals[rows]
        loudness = np.maximum(loudness, np.abs(traces - filters.medians(traces)).max(axis=0))
    # Sources far from the focus are faint, so all that stands out of the noise counts.
    in_range = np.abs(depths - detectors.focus) <= FOCAL_RANGE * detectors.focus
    loudness *= in_range
    noise = np.quantile(loudness[in_range], 0.1) if in_range.any() else 0
    is_heard = loudness > max(1.6 * noise, 0.005 * loudness.max())
    held = depths[is_heard] if is_heard.any() else depths[in_range] if in_range.any() else depths
    margin = 0.1 * np.ptp(held) + 8 * acquisition.sample_length
    ends = np.clip([held[0] - margin, held[-1] + margin], max(depths[0], 0), depths[-1])
    normals = views_of(acquisition, spanned)[0].normals if detectors.normals is None else detectors.normals
    points = np.concatenate([detectors.positions + depth * normals for depth in ends])
    return Field(np.column_stack([points.min(axis=0), points.max(axis=0)]), [], None)


def enclosing(boxes: Sequence[Array]) -> Array:
    """The least box (3, 2) that holds them all."""
    return np.column_stack([np.min(boxes, axis=(0, 2)), np.max(boxes, axis=(0, 2))])


def _envelopes(signals: Array, acquisition: Acquisition) -> Array:
    traces = without_trigger(signals, acquisition)
    peak = np.abs(traces).max()
    if not peak:
        return traces
    traces = filters.apply_gain(traces / peak, filters.above_noise(traces / peak))
    envelopes = np.hypot(traces, filters.hilbert(traces))
    floor = 2 * np.median(envelopes, axis=1, keepdims=True) + 3e-3 * np.median(envelopes.max(axis=1)) + 1e-12
    # No one channel, however loud, may outweigh the rest.
    return np.sqrt(np.minimum(envelopes, 3 * np.quantile(envelopes.max(axis=1), 0.75)) + floor) - np.sqrt(floor)


def _lattice(box: Array, nodes: int, finest: float) -> tuple[Array, float]:
    extent = np.diff(box)[:, 0]
    spacing = max(
        float(extent[extent > 0].prod() / nodes) ** (1 / max((extent > 0).sum(), 1)), extent.max() / 400, finest
    )
    axes = [np.linspace(low, high, round((high - low) / spacing) + 1) for low, high in box]
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1), spacing


def _reach(envelopes: Array, acquisition: Acquisition, width: float) -> float:
    """How far the last sound that stands out has come, with a margin."""
    smoothing = np.clip(0.02 * width / acquisition.sample_length, 1, acquisition.samples / 16 + 1)
    loudness = ndimage.gaussian_filter1d(envelopes.mean(axis=0), smoothing)
    loudness -= np.quantile(loudness, 0.1)
    last = acquisition.times[np.flatnonzero(loudness >= 0.1 * loudness.max())[-1]] * acquisition.sound_speed
    return float(min(1.1 * last + 0.1 * width, 6 * width))


def _listen(envelopes: Array, acquisition: Acquisition, rows: Array, view: View) -> Sound | None:
    points = acquisition.detectors.positions[rows]
    normals = view.normals[rows]
    step = acquisition.sample_length
    reach = _reach(envelopes, acquisition, np.ptp(points, axis=0).max())
    wide = np.diff(view.box)[:, 0] > 0
    if reach <= 0 or not wide.any() or not envelopes.any():
        return None

    # Far to the side of an array, few of its elements hear a source, and their arcs look like one.
    around = np.column_stack([points.min(axis=0) - reach, points.max(axis=0) + reach])
    nodes, spacing = _lattice(np.where(wide[:, None], around, view.box), NODES[int(wide.sum())] // 8, step)
    places = nodes.reshape(-1, 3)
    is_faced = view.surrounded or facing(points, normals, places) > 0.25
    places = places[is_faced & (nearest(points, places, 1)[0][:, 0] <= reach)]
    if not len(places):
        return None
    region = np.column_stack([places.min(axis=0), places.max(axis=0)]) + np.outer(wide, (-spacing, spacing))
    nodes, spacing = _lattice(region, NODES[int(wide.sum())], step)

    # Less their local mean, the envelopes' arcs cancel everywhere but where they cross.
    narrow, broad = (ndimage.gaussian_filter1d(envelopes, share * spacing / step) for share in (0.6, 2))
    blips = np.pad(narrow - broad, ((0, 0), (1, 1)))
    start = acquisition.t0 * acquisition.sampling_rate - 1
    image, cosines = _backproject(blips, start, points / step, normals, nodes / step)
    inside = np.ones(cosines.shape, bool) if view.surrounded else cosines > 0.25
    if not inside.any():
        return None
    image *= inside
    level = max(FAINTEST * image.max(), 7 * np.median(np.abs(image[inside])), 1e-30)
    certainty = ramp(image / level, 1, 1.2) * ramp(image / ndimage.maximum_filter(image, 5).clip(level), 0.9, 0.98)
    focus = image / blips.max(axis=1).sum()
    if view.footprint is not None:
        certainty *= _credit_beside(view.footprint, nodes, focus)
    if not certainty.any():
        return None
    searched = np.column_stack([nodes[inside].min(axis=0), nodes[inside].max(axis=0)])
    order = np.argsort(-image[certainty > 0])
    places, certain = (values[certainty > 0][order] for values in (nodes + spacing * _towards_peak(image), certainty))
    return Sound(places, certain, float(focus.max()), spacing, searched)


def _credit_beside(footprint: Array, nodes: Array, focus: Array) -> Array:
    """From 0 to 1. Beside a raster, the arcs of a layer below it cross too, so only a sharp focus there is a source."""
    low, high = footprint.T
    is_bounded = np.isfinite(low)
    outside = np.maximum(low - nodes, nodes - high)[..., is_bounded] / (high - low)[is_bounded]
    is_near = 1 - ramp(outside.max(axis=-1), 0.05, 0.15)
    is_sharp = ramp(focus, 0.5, 0.6) * ramp(focus / focus.max(), 0.7, 0.8)
    return np.asarray(np.maximum(is_near, is_sharp))


def _backproject(traces: Array, start: float, points: Array, normals: Array, nodes: Array) -> tuple[Array, Array]:
    """Delay-and-sum, weaker at grazing angles, and how squarely each node is faced. Lengths are in samples."""
    axes = [nodes[:, :1, :1, 0], nodes[:1, :, :1, 1], nodes[:1, :1, :, 2]]
    image, cosines, nearness = np.zeros((3, *nodes.shape[:3]), np.float32)
    for trace, point, normal in zip(traces.astype(np.float32), points, normals.tolist(), strict=True):
        x, y, z = ((axis - at).astype(np.float32) for axis, at in zip(axes, point, strict=True))
        squares = x * x + y * y + (z * z + 1)
        distances = np.sqrt(squares)
        cosine = (normal[0] * x + normal[1] * y + normal[2] * z) / distances
        image += trace.take((distances - (start - 0.5)).astype(np.intp), mode="clip") * np.sqrt(cosine.clip(0))
        cosines += cosine / squares
        nearness += 1 / squares
    return image, cosines / nearness


def _towards_peak(image: Array) -> Array:
    """From each node to the top of the parabola through it and its neighbours, in steps along each axis."""
    slopes, bends = (
        np.stack([ndimage.correlate1d(image, taps, axis, mode="nearest") for axis in range(3)], -1)
        for taps in ([-0.5, 0, 0.5], [-1, 2, -1])
    )
    return np.asarray(slopes / np.maximum(bends, np.abs(slopes) + 1e-30))


def _holding(view: View, sound: Sound) -> Array:
    """Each side moves out past the sound beyond it, by a margin that grows from nothing so that it never jumps."""
    beyond = np.maximum((sound.places[:, :, None] - view.box) * (-1, 1) + sound.spacing / 4, 0) * (
        np.diff(view.box) > 0
    )
    margin = 2.5 * sound.spacing + 0.15 * beyond
    growth = (sound.certainty[:, None, None] * (beyond + np.minimum(4 * beyond, margin))).max(axis=0)
    if not growth.any():
        return view.box
    if view.centred:
        growth = growth.max() * (np.diff(view.box) > 0)
    grown = view.box + growth * (-1, 1)
    # What was not searched is behind the detectors or out of their reach. A usual box within reach is never cut.
    reachable = (view.box[:, 0] <= sound.region[:, 1]).all() and (view.box[:, 1] >= sound.region[:, 0]).all()
    limits = np.column_stack([sound.region, view.box]) if reachable else sound.region
    return np.clip(grown, limits.min(axis=1, keepdims=True), limits.max(axis=1, keepdims=True))
