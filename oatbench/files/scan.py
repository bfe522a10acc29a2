"""A scan: signals in a file, with all that is needed to make sense of them."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from oatbench import checks
from oatbench.atomic import PathLike
from oatbench.checks import Array
from oatbench.errors import InputError
from oatbench.files import ipasc
from oatbench.files.arrays import Container, Stored, format_of, open_raw, read_array, split_spec
from oatbench.files.layout import given_layout, infer_layout
from oatbench.files.positions import read_detectors
from oatbench.files.tables import read_table
from oatbench.geometry import EIR, Acquisition, Detectors, Grid
from oatbench.geometry.default_grid import complete_grid, derive_field_of_view

log = logging.getLogger("oatbench")
# The names under which a plain file may keep a value, as an HDF5 attribute or a scalar beside the signals.
ALIASES = {
    "sampling_rate": ("sampling_rate", "fs"),
    "sound_speed": ("sound_speed", "speed_of_sound", "speedofsound"),
    "t0": ("t0",),
}
EXAMPLES = {"sampling_rate": "--sampling-rate 40MHz", "sound_speed": "--sound-speed 1500m/s"}


class Scan:
    """Made by `open_scan`. Frames are read one at a time; close it, or use it in a `with` block, when done."""

    def __init__(
        self,
        stored: Stored,
        container: Container | None,
        metadata: ipasc.Metadata,
        layout: tuple[str, ...],
        exclude: Sequence[int],
        offset: str,
    ) -> None:
        self._stored, self._container, self._metadata, self.layout = stored, container, metadata, layout
        self._offset = checks.choice(offset, "offset", ["auto", "remove", "keep"])
        sizes = dict(zip(layout, stored.shape, strict=True))
        self.frames, self.wavelengths = sizes.get("frame", 1), sizes.get("wavelength", 1)
        self.samples = checks.count(sizes.get("sample", 0), f"the number of samples in {stored}", checks.MAX_SAMPLES, 2)
        assert metadata.detectors
        if (total := len(metadata.detectors)) != sizes.get("detector", 1):
            raise InputError(
                f"{stored} has signals from {sizes.get('detector', 1)} detectors but there are {total} positions; "
                "check --positions and --layout"
            )
        self._channels = np.delete(
            np.arange(total), [checks.count(q, "an excluded detector", total - 1, 0) for q in exclude]
        )
        if not len(self._channels):
            raise InputError("every detector is excluded; keep at least one")
        # The neighbours of an excluded detector take over its area.
        self.detectors = metadata.detectors[self._channels].replace(areas=None) if len(exclude) else metadata.detectors

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        if self._container:
            self._container.close()

    @property
    def settings(self) -> dict[str, float]:
        """Those of sampling_rate, sound_speed, t0 and gruneisen that are known."""
        return dict(self._metadata.scalars)

    @property
    def field_of_view(self) -> Array | None:
        """(3, 2), if the file has one."""
        return self._metadata.field_of_view

    @property
    def eir(self) -> EIR | None:
        return self._metadata.eir

    @cached_property
    def acquisition(self) -> Acquisition:
        for name, example in EXAMPLES.items():
            if name not in self.settings:
                raise InputError(f"{self._stored.path} gives no {name.replace('_', ' ')}; supply it, as in {example}")
        return Acquisition(self.detectors, samples=self.samples, eir=self.eir, **self.settings)

    def acquisition_for(self, grid: Grid) -> Acquisition:
        """The acquisition, with its normals turned round if most point away from `grid`."""
        detectors, away = self.detectors, self.detectors.facing_away(grid)
        if detectors.normals is None or away.mean() <= 0.5:
            return self.acquisition
        log.warning("%d of %d normals point away from the grid; turning them round", away.sum(), len(away))
        turned = detectors.replace(normals=np.where(away[:, None], -detectors.normals, detectors.normals))
        return replace(self.acquisition, detectors=turned)

    def grid(
        self, shape: Sequence[int] | None = None, spacing: float | None = None, center: ArrayLike | None = None
    ) -> Grid:
        """With shape and spacing, that grid, about the origin by default. Else the rest covers the field of view."""
        if shape is not None and spacing is not None:
            return Grid(shape, spacing, (0, 0, 0) if center is None else center)
        if shape is None and spacing is None and (stored := self._metadata.grid):
            return Grid(stored.shape, stored.spacing, stored.center if center is None else center)
        box = derive_field_of_view(self.acquisition) if self.field_of_view is None else self.field_of_view
        return complete_grid(box, 2 * self.acquisition.sample_length, shape, spacing, center)

    def signals(self, frame: int = 0, wavelength: int = 0) -> Array:
        """One frame as float64 [detector, sample], without the excluded detectors."""
        chosen: dict[str, Any] = {"detector": slice(None), "sample": slice(None), "": 0}
        for name, index, total in (("frame", frame, self.frames), ("wavelength", wavelength, self.wavelengths)):
            if not 0 <= index < total:
                raise InputError(f"{self._stored} has no {name} {index}; it has {total}, counted from 0")
            chosen[name] = index
        block = checks.real(self._stored.read(tuple(chosen[name] for name in self.layout)), str(self._stored))
        block = block.T if self.layout.index("sample") < (*self.layout, "detector").index("detector") else block
        block = block.reshape(-1, self.samples)
        # Excluded detectors are zeroed before they are dropped, so that an error counts detectors as the file does.
        block[np.delete(np.arange(len(block)), self._channels)] = 0
        where = f" (frame {frame}, wavelength {wavelength})" if self.frames * self.wavelengths > 1 else ""
        checks.finite(block, f"{self._stored}{where}", ["detector", "sample"])
        signals = block[self._channels].astype(float, copy=False)

        if len(flat := self._channels[np.ptp(signals, axis=1) == 0]):
            log.warning("%d detectors are flat, such as %s; --exclude drops dead ones", len(flat), flat[:8].tolist())
        if self._offset == "remove" or (self._offset == "auto" and self._stored.dtype.kind in "iu"):
            signals -= np.median(signals, axis=1, keepdims=True)
            log.info("removed each detector's offset (its median); --offset keep leaves it")
        elif self._offset == "auto" and np.median(np.abs(signals.mean(axis=1)) - 2 * signals.std(axis=1)) > 0:
            log.warning("the signals sit on a large offset; --offset remove or --bandpass takes it out")
        return signals


def open_scan(
    scan: PathLike,
    *,
    positions: PathLike | Detectors | None = None,
    positions_unit: str | None = None,
    sampling_rate: float | None = None,
    sound_speed: float | None = None,
    t0: float | None = None,
    gruneisen: float | None = None,
    eir: PathLike | EIR | None = None,
    eir_rate: float | None = None,
    eir_zero: int | None = None,
    element_size: Sequence[float] | None = None,
    layout: Sequence[str] | None = None,
    exclude: Sequence[int] = (),
    offset: str = "auto",
    raw_type: str | None = None,
    raw_shape: Sequence[int] | None = None,
    raw_skip: int = 0,
) -> Scan:
    """Open an IPASC file, or signals named as FILE or FILE:KEY. What is given here overrides the file.

    The arguments are those of ``oatbench reconstruct``.
    """
    path, key = split_spec(scan)
    if (raw_type is None) != (raw_shape is None):
        raise InputError("raw binary needs both --raw-type and --raw-shape")
    container = None if raw_type else Container(path)
    try:
        if container:
            stored, metadata, names = _open_signals(container, key)
        else:
            stored, metadata, names = open_raw(path, str(raw_type), raw_shape or (), raw_skip), ipasc.Metadata({}), None
        given = {"sampling_rate": sampling_rate, "sound_speed": sound_speed, "t0": t0, "gruneisen": gruneisen}
        metadata.scalars |= {name: checks.number(value, name) for name, value in given.items() if value is not None}

        if positions is None and container and not metadata.detectors and container.get("positions"):
            positions = f"{path}:positions"
        if positions is not None:
            metadata.detectors = (
                positions if isinstance(positions, Detectors) else read_detectors(positions, positions_unit)
            )
        elif positions_unit:
            raise InputError("--positions-unit applies to --positions; IPASC positions are in metres")
        if metadata.detectors is None:
            raise InputError(f"{path} gives no detector positions; supply them with --positions FILE[:KEY]")
        if element_size is not None:
            metadata.detectors = metadata.detectors.replace(size=element_size)

        if isinstance(eir, EIR):
            metadata.eir = eir
        elif eir is not None:
            metadata.eir = read_eir(
                eir, metadata.scalars.get("sampling_rate") if eir_rate is None else eir_rate, eir_zero
            )
        elif eir_rate is not None or eir_zero is not None:
            raise InputError("--eir-rate and --eir-zero describe --eir, which is missing")
        if layout is not None:
            names = given_layout(stored, layout.split(",") if isinstance(layout, str) else layout)
        return Scan(
            stored, container, metadata, names or infer_layout(stored, len(metadata.detectors)), exclude, offset
        )
    except BaseException:
        if container:
            container.close()
        raise


def _open_signals(container: Container, key: str | None) -> tuple[Stored, ipasc.Metadata, tuple[str, ...] | None]:
    if (
        (key or ipasc.SIGNALS).strip("/") == ipasc.SIGNALS
        and container.hdf5
        and (stored := container.get(ipasc.SIGNALS))
    ):
        if not 2 <= len(stored.shape) <= 4:
            raise InputError(f"{stored} has shape {stored.shape}; IPASC signals are [{', '.join(ipasc.AXES)}]")
        return stored, ipasc.read_metadata(container), ipasc.AXES[: len(stored.shape)]
    stored, scalars = container.choose(key, "signals"), {}
    for name, aliases in ALIASES.items():
        for alias in reversed(aliases):
            beside, value = container.get(alias), stored.attributes.get(alias, "")
            if beside and beside.numeric and math.prod(beside.shape) == 1:
                value = beside.read()
            if np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf":
                scalars[name] = float(np.ravel(value)[0])
    return stored, ipasc.Metadata(scalars), None


def read_eir(spec: PathLike, rate: float | None, zero: int | None) -> EIR:
    path, _ = split_spec(spec)
    if format_of(path):
        taps = read_array(spec, "eir", checks.MAX_SAMPLES)
    elif (table := read_table(path, 1)).width == 1 or len(table.rows) == 1:
        taps = table.numbers(list(range(table.width)))
    else:
        raise InputError(f"{path} has {table.width} columns; an EIR is one column of taps, without times")
    if rate is None:
        raise InputError(f"the sampling rate is missing; supply it, as in {EXAMPLES['sampling_rate']}")
    return EIR(taps, rate, zero)
