"""What the reader of a format hands over."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from oatbench.checks import Array
from oatbench.files.stored import Stored
from oatbench.geometry import EIR, Detectors, Grid, Medium


@dataclass
class Recording:
    """A file's signals, not yet read, and what it says about them. Only the signals are required. All is in SI."""

    signals: Stored
    layout: tuple[str, ...] | None = None  # the names of their axes; without it they are inferred
    scalars: dict[str, float] = field(default_factory=dict)  # any of sampling_rate, sound_speed, t0 and gruneisen
    detectors: Detectors | str | None = None  # or FILE:KEY of their positions, to be read as --positions is
    eir: EIR | Stored | str | None = None  # or its taps, or FILE:KEY of those, to be read as --eir is
    wavelengths: Array | None = None
    factors: dict[str, Array] = field(default_factory=dict)  # gains and energies, by their names in `factors.FIELDS`
    energy_axes: tuple[str, ...] | None = None  # the names of the energies' axes, if the format settles them
    poses: Array | None = None  # as `poses.Poses` takes them
    pose_rotation: str | None = None  # as --pose-rotation, if the format settles it
    combines_poses: bool = False  # whether they make one image unless the user says otherwise
    measurements_per_image: int = 0
    times: Array | None = None  # of each measurement
    stage: Array | None = None  # [frame, axis]: the position of a stage that moves the object
    field_of_view: Array | None = None  # (3, 2)
    grid: Grid | None = None
    medium: Medium | None = None
    speeds: Stored | None = None  # a map of sound speeds that fills the field of view
    other_files: list[Path] = field(default_factory=list)  # that belong to the scan, beside that of the signals
    remarks: list[str] = field(default_factory=list)  # on how the file was understood, for the user
    close: Callable[[], None] = lambda: None
