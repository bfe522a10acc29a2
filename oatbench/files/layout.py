"""Which axis of a stored array is which."""

from collections.abc import Sequence

from oatbench.errors import InputError
from oatbench.files.arrays import Stored

NAMES = ("detector", "sample", "frame", "wavelength")
SHORTEST_RECORD = 64  # a shorter axis is not taken for time while a longer one is there


def given_layout(stored: Stored, names: Sequence[str]) -> tuple[str, ...]:
    """Names or their first letters, one for each axis; axes of length 1 may be left out."""
    words = [name.strip().lower().removesuffix("s") or "s" for name in names]
    full = [next((name for name in NAMES if name.startswith(word)), "?") for word in words]
    if len(full) == sum(n > 1 for n in stored.shape):
        remaining = iter(full)
        full = [next(remaining) if n > 1 else "" for n in stored.shape]
    named = [name for name in full if name]
    if len(full) != len(stored.shape) or len(set(named)) < len(named) or not {*NAMES[:2]} <= {*named} <= {*NAMES}:
        raise InputError(
            f"the layout {','.join(names)} does not fit {stored} of shape {stored.shape}; "
            f"name each axis once, from {', '.join(NAMES)}"
        )
    return tuple(full)


def infer_layout(stored: Stored, detectors: int) -> tuple[str, ...]:
    """From the detector count. Two more axes are frame, wavelength if they lead and wavelength, frame if they trail."""
    shape = stored.shape
    if len(shape) == 1 and detectors == 1:
        return ("sample",)
    matches = [axis for axis, n in enumerate(shape) if n == detectors]
    if not matches or len(shape) < 2:
        raise InputError(
            f"{stored} has shape {shape}, but there are {detectors} detector positions; "
            "the signals need an axis of that length and one of samples"
        )
    others = [axis for axis in range(len(shape)) if axis != matches[0] and shape[axis] > 1]
    records = [axis for axis in others if shape[axis] >= SHORTEST_RECORD] or others
    extra = [axis for axis in range(len(shape)) if axis not in (matches[0], *records[:1])]
    if len(extra) > 2:
        extra = [axis for axis in extra if shape[axis] > 1]
    mixed = len(extra) == 2 and extra[0] < matches[0] < extra[1] and all(shape[axis] > 1 for axis in extra)
    if (len(matches) > 1 and detectors > 1) or len(records) != 1 or len(extra) > 2 or mixed:
        example = ",".join([*NAMES[2 : len(shape)], *NAMES[:2]])
        raise InputError(
            f"{stored} has shape {shape}, which is ambiguous with {detectors} detectors; "
            f"name its axes in order, for example --layout {example}"
        )
    order = NAMES[:1:-1] if len(extra) == 2 and extra[0] > matches[0] else NAMES[2:]
    names = {matches[0]: "detector", records[0]: "sample", **dict(zip(extra, order, strict=False))}
    return tuple(names.get(axis, "") for axis in range(len(shape)))
