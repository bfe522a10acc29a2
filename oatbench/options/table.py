"""Every option of `reconstruct`, `info` and `focus`, once.

A row here makes the flag, the keyword, the key of a scanner file, the entry in the saved record and the line in the
manual. Values are in SI. Each class's docstring is the heading of its options.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from oatbench import units
from oatbench.options.kinds import (
    ANGLE,
    FREQUENCY,
    LENGTH,
    MOVE,
    NUMBER,
    RESPONSE,
    SPEED,
    SWITCH,
    TIME,
    Choice,
    Destination,
    Edges,
    File,
    Index,
    Integer,
    Integers,
    Kind,
    Names,
    Quantities,
    Quantity,
    Ranges,
    Shape,
    Spacing,
)
from oatbench.options.row import Need, option

if TYPE_CHECKING:  # the command line's --help must not wait for NumPy
    from numpy.typing import ArrayLike

    from oatbench.atomic import PathLike
    from oatbench.backend import Backend
    from oatbench.geometry import EIR, Body, Detectors, Grid

DIRECT = ("fbp", "ubp", "das", "dmas", "fourier")
LEAST_SQUARES = ("pls-int", "pls-sph")
METHODS = (*DIRECT, *LEAST_SQUARES)
BACKPROJECTIONS = ("fbp", "ubp", "das", "dmas")
ON_A_BACKEND = (*BACKPROJECTIONS, *LEAST_SQUARES)
RESUMABLE = {"methods": ("fbp", "ubp", "das", *LEAST_SQUARES), "strict": True}
BEAMFORMERS = ("ubp", "das", "dmas")
SOLVER = {"methods": LEAST_SQUARES, "strict": True}


@dataclass(frozen=True, kw_only=True)
class ScannerOptions:
    """A scanner file"""

    scanner: PathLike | None = option(
        File("FILE"),
        "A TOML file that holds any of these options, so that a lab describes its scanner once. Other options that "
        "you give override it.",
        example="lab.toml",
        per_run=True,
    )
    # The options whose values came from that file.
    from_scanner: frozenset[str] = frozenset()


@dataclass(frozen=True, kw_only=True)
class SignalOptions:
    """The signals"""

    sampling_rate: float | None = option(
        FREQUENCY, "The sampling rate. It is required unless the scan has it.", example="40MHz"
    )
    sound_speed: float | None = option(
        SPEED, "The coupling fluid's sound speed. It is required unless the scan has it.", example="1500m/s"
    )
    t0: float | None = option(
        TIME, "The time of the first sample after the laser pulse. By default the scan's, or 0.", example="17us"
    )
    gruneisen: float | None = option(
        NUMBER,
        "The image is the initial pressure divided by this. By default the scan's, or 1.",
        methods=("fbp", "ubp", "fourier", *LEAST_SQUARES),
    )
    layout: Sequence[str] | None = option(
        Names("AXES"),
        "The stored axes in order, from detector (or element, or x and y), sample, frame, wavelength and pose.",
        example="frame,sample,detector",
    )
    wavelengths: Sequence[float] | None = option(
        Quantities("LIST", units.WAVELENGTH, "nm"),
        "The light's wavelengths, to be saved with the images.",
        example="700nm,850nm",
    )
    offset: str = option(
        Choice("MODE", words=("auto", "remove", "keep")),
        "Whether to remove or keep each trace's median. With auto it is removed from integers.",
        "auto",
    )
    invert: bool = option(SWITCH, "Change the sign of the signals.", False)
    window: Sequence[float] | str | None = option(
        Quantities("T0,T1", units.TIME, "us", 2, words=("auto", "all")),
        "The first and last time after the pulse to keep, or all. With auto, a reconstruction keeps the grid's delays.",
        "auto",
        example="2us,40us",
    )
    undo: Sequence[str] = option(
        Names("LIST"),
        "Factors in the scan's file to divide out: time-gain, element-gain, overall-gain, energy or all.",
        (),
    )
    energy_axes: Sequence[str] | None = option(
        Names("AXES"),
        "The axes of the file's pulse energies, where their shape leaves that open: frame, wavelength, or both in "
        "order.",
        needs=Need.ENERGIES,
    )
    raw_type: str | None = option(Kind("TYPE"), "Read the scan as raw binary of this NumPy type.", example="int16")
    raw_shape: Sequence[int] | None = option(
        Integers("N,M"), "The shape of raw binary, with the last axis running fastest."
    )
    raw_skip: int = option(Integer("BYTES"), "The length of the header of raw binary, in bytes.", 0)
    raw_trailing: bool = option(SWITCH, "Ignore extra bytes at the end of raw binary.", False)


@dataclass(frozen=True, kw_only=True)
class ArrayOptions:
    """The detectors"""

    positions: PathLike | Detectors | None = option(
        File("FILE"),
        "Where the detectors are: an array or a text table.",
        python="a `Detectors`",
        replaces=("geometry",),
    )
    positions_unit: str | None = option(
        Kind("UNIT"),
        "The unit of that file: m, cm, mm or um. By default the one in its header, or m.",
        needs=Need.POSITIONS_FILE,
    )
    geometry: str | None = option(
        Shape("SHAPE"),
        "The detectors' layout, in place of --positions: ring:512,43.8mm, arc:256,40mm,135deg,405deg, line:128,0.3mm, "
        "plane:64,48,0.5mm or sphere:32,45,65mm.",
        replaces=("positions", "positions_unit"),
    )
    exclude: Sequence[int] = option(
        Ranges("LIST"), "Detectors to leave out, counted from 0; at every pose, if they move.", (), example="3,10-12"
    )
    normals: str = option(
        Choice("MODE", words=("auto", "keep", "infer")),
        "Whether to keep given normals or infer them. With auto they are kept unless they cannot be right.",
        "auto",
    )
    areas: PathLike | ArrayLike | None = option(
        File("FILE", words=("equal",)),
        "The detectors' weights: equal, or one area for each, in m². By default they follow the positions.",
        python="an array",
        methods=("fbp", "ubp"),
    )
    element_size: Sequence[float] | None = option(
        Edges("A,B", units.LENGTH, "mm", 2),
        "The two edges of the elements, the horizontal one first. pls-sph also uses a size from the scan, and pls-int "
        "only this one.",
        example="2mm,2mm",
        needs=Need.MODELLED_SIZE,
        replaces=("spherical_focus",),
    )
    element_focus: float | None = option(
        LENGTH,
        "The radius by which their second edge is curved. 0 makes them flat.",
        example="37mm",
        replaces=("spherical_focus",),
    )
    spherical_focus: Sequence[float] | None = option(
        Quantities("DISTANCE,DIAMETER", units.LENGTH, "mm", 2),
        "For round elements that focus on a point, as in mesoscopy: the distance from the middle of the face, where "
        "the positions are, to the focus, and the face's diameter.",
        example="3mm,3mm",
        replaces=("element_size", "element_focus"),
    )
    eir: PathLike | EIR | None = option(
        File("FILE", words=("none", "scan")),
        "The electrical impulse response, of all elements or of each. none leaves out the scan's own, and scan takes "
        "that of an iThera scan.",
        python="an `EIR`",
        replaces=("eir_rate", "eir_zero"),
    )
    eir_rate: float | None = option(
        FREQUENCY, "The sampling rate of that response. By default the scan's.", needs=Need.EIR_FILE
    )
    eir_zero: int | None = option(
        Integer("I"), "The index of its tap with zero delay. By default its peak.", needs=Need.EIR_FILE
    )
    delays: PathLike | ArrayLike | None = option(
        File("FILE"),
        "By how much each element's signal is late, in seconds or in the unit of the table's header.",
        python="an array",
    )
    gains: PathLike | ArrayLike | None = option(
        File("FILE"), "Each element's gain, by which its signal is divided.", python="an array"
    )
    move: PathLike | None = option(
        MOVE,
        "How the array moved between pulses: rotate:COUNT,STEP[,AXIS] about z or that axis, step:COUNT,DX,DY,DZ, or a "
        "table with any of x, y, z and angle for each pose.",
        example="rotate:360,1deg",
    )
    poses: str | None = option(
        Choice("MODE", words=("apply", "combine", "ignore")),
        "Whether to apply the poses to frames of their own, combine them in one image, or ignore them. By default "
        "those of --move, --positions or `write_ipasc` are combined, and those of other IPASC files applied.",
    )
    pose_rotation: str | None = option(
        Kind("KIND"),
        "What a pose's last three numbers are: a rotation vector, angles about fixed axes such as xyz, or about "
        "turning axes such as ZYX.",
        needs=Need.POSES,
    )


@dataclass(frozen=True, kw_only=True)
class TissueOptions:
    """The tissue"""

    body: str | Body | None = option(
        Shape("SHAPE", words=("none",)),
        "The tissue's shape: sphere:X,Y,Z,R, cylinder:X,Y,R along z, or beyond:Z for all behind a plane. above:Z and "
        "below:Z name the side. none leaves out the scan's own.",
        python="a `Body`",
    )
    body_speed: float | None = option(
        SPEED, "The sound speed in that body. --sound-speed stays that of the fluid.", replaces=("speed_map",)
    )
    speed_map: PathLike | tuple[ArrayLike, Grid] | None = option(
        File("IMAGE", words=("none", "scan")),
        "Sound speeds in m/s, as a .h5 or .nii image with its grid. none leaves out the scan's own, and scan keeps it "
        "although --sound-speed is given.",
        python="an array and its `Grid`",
        replaces=("body_speed",),
    )
    attenuation: Sequence[float] | str | None = option(
        Quantities("A,Y", count=2, words=("none",)),
        "A loss of A·f^Y dB/cm at f MHz, in the body if there is one. none leaves out the scan's own.",
        example="0.5,1.2",
    )
    max_gain: float | None = option(
        NUMBER, "The largest factor by which that loss is undone. By default 10.", methods=DIRECT
    )
    dispersion_at: float | None = option(FREQUENCY, "The frequency at which the sound speeds hold, under that loss.")


@dataclass(frozen=True, kw_only=True)
class SelectionOptions:
    """Frames and wavelengths"""

    frame: int | str | None = option(
        Index("I"), "Which frame, counted from 0, a range such as 2-5, or all. By default the first."
    )
    average: int | str | None = option(
        Integer("N", words=("all",)),
        "Average the signals of this many frames at a time, or of all. --frame still counts as the file does.",
    )
    wavelength: int | str | None = option(
        Index("I"), "Which wavelength, counted from 0 or named as in 800nm, or all. By default the first."
    )
    frame_rate: float | None = option(
        Quantity("F", units.FREQUENCY, "Hz"),
        "The scan's frames for each second, which a series is saved with. By default from their times.",
        example="10Hz",
    )


@dataclass(frozen=True, kw_only=True)
class GridOptions:
    """The grid"""

    shape: Sequence[int] | None = option(
        Integers("NX,NY,NZ"),
        "The number of nodes along x, y and z. A slice has 1 along one. What you leave out of the grid is derived.",
        recorded=False,
    )
    spacing: float | Sequence[float] | None = option(
        Spacing("H", units.LENGTH, "mm"),
        "The distance between nodes, or HX,HY,HZ for voxels that are not cubes.",
        example="0.1mm",
        recorded=False,
    )
    center: ArrayLike | None = option(
        Quantities("X,Y,Z", units.LENGTH, "mm", 3), "The middle of the grid.", example="0,0,10mm", recorded=False
    )
    field: str = option(
        Choice("MODE", words=("auto", "geometry")),
        "With auto, a derived grid grows to hold what makes sound. With geometry, it follows the positions alone.",
        "auto",
        needs=Need.DERIVED_FIELD,
    )


@dataclass(frozen=True, kw_only=True)
class FilterOptions:
    """Filters"""

    response: str | float | Sequence[float] = option(
        RESPONSE,
        "What the receiver does to the pressure, where no EIR says so: auto estimates it, flat is nothing, 2d serves "
        "a simulation in 2D, and PHASE,ORDER turns the phase and multiplies by that power of the frequency.",
        "auto",
        example="-90deg,1",
    )
    bandpass: Sequence[float] | None = option(
        Quantities("LO,HI", units.FREQUENCY, "MHz", 2),
        "The two ends of a zero-phase band-pass. The first may be 0.",
        example="0.05MHz,7MHz",
    )
    lowpass: float | str = option(
        replace(FREQUENCY, words=("auto", "off")),
        "A steep low-pass, or off. With auto, a backprojection on a derived spacing gets one at the most that its "
        "voxels hold.",
        "auto",
    )
    cutoff: float | None = option(
        FREQUENCY,
        "The highest frequency in the EIR's deconvolution. By default it follows the EIR.",
        methods=DIRECT,
        needs=Need.EIR,
    )
    hilbert: bool = option(
        SWITCH, "Backproject the Hilbert transform of the signals.", False, methods=DIRECT, strict=True
    )


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """The method"""

    method: str | None = option(
        Choice("M", words=METHODS),
        "One of fbp, ubp, das, dmas, fourier, pls-int and pls-sph. By default fbp on a closed sphere, and else ubp.",
    )
    kernel: str = option(
        Choice("K", words=("fast", "paper")),
        "The fast algorithm, or paper for the published one.",
        "fast",
        methods=ON_A_BACKEND,
        strict=True,
    )
    tolerance: float | None = option(
        NUMBER,
        "The fast algorithm's relative error. By default 1e-3, and 1e-2 for least squares.",
        needs=Need.APPROXIMATION,
    )
    envelope: bool = option(
        SWITCH, "Give the image's envelope, which has no negative values.", False, methods=DIRECT, strict=True
    )
    acceptance_angle: float | None = option(
        ANGLE,
        "The widest angle from its normal at which a detector counts.",
        example="35deg",
        methods=BEAMFORMERS,
        strict=True,
    )
    apodisation: str = option(
        Choice("W", words=("hann", "hamming", "box")),
        "How a detector's weight falls towards that angle: hann, hamming, or box for not at all.",
        "hann",
        methods=BEAMFORMERS,
        needs=Need.ANGLE,
        strict=True,
    )
    coherence: bool = option(
        SWITCH,
        "Multiply the image by the coherence factor. Without --method it chooses das.",
        False,
        methods=("das", "dmas"),
        strict=True,
    )
    half_time: bool = option(
        SWITCH,
        "Leave out what arrives later than sound from the object's middle, since bone or air may have distorted it.",
        False,
        methods=(*BACKPROJECTIONS, "pls-int"),
        strict=True,
    )
    half_time_center: ArrayLike | None = option(
        Quantities("X,Y,Z", units.LENGTH, "mm", 3),
        "That middle. By default it is that of a round body, or else of the grid.",
        methods=(*BACKPROJECTIONS, "pls-int"),
        needs=Need.HALF_TIME,
    )
    pose_view: float | str = option(
        replace(LENGTH, words=("auto", "all")),
        "How far from the middle of its view a travelling array counts at each pose, or all. With auto, ubp counts a "
        "bowl that travels further than it sees within half of its radius.",
        "auto",
        methods=("ubp", "das"),
        needs=Need.TRAVEL,
    )


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """Least squares"""

    iterations: int = option(Integer("N"), "The most iterations to take.", 20, **SOLVER)
    subsets: int | str | None = option(
        Integer("N", words=("auto",)),
        "Update the image after each of this many subsets of the detectors, or auto. 3 to 5 iterations then often do.",
        **SOLVER,
    )
    mu: float = option(NUMBER, "The weight of the penalty on differences between neighbouring voxels.", 0.0, **SOLVER)
    tv: float = option(NUMBER, "The weight of the penalty on total variation, which keeps edges.", 0.0, **SOLVER)
    relative: bool = option(
        SWITCH,
        "Take --mu and --tv free of the data's scale, so that 0.01 is a good first try.",
        False,
        needs=Need.PENALTY,
        **SOLVER,
    )
    nonnegative: bool = option(SWITCH, "Allow no negative values.", False, **SOLVER)
    stop: float = option(NUMBER, "Stop once the gradient has fallen to this share of the first.", 0.0, **SOLVER)
    start: PathLike | ArrayLike | None = option(
        File("FILE"),
        "The image to start from. One on another grid is resampled. By default zero.",
        python="an array",
        **SOLVER,
    )
    max_frequency: float | None = option(
        FREQUENCY,
        "The highest frequency in the model. By default the highest that the voxels hold.",
        methods=("pls-sph",),
        strict=True,
    )
    element_model: str = option(
        Choice("M", words=("auto", "far", "near")),
        "How flat elements are modelled: far by the far-field formula, near by points on each face, or auto by their "
        "distance.",
        "auto",
        needs=Need.ELEMENT_SIZE,
        **SOLVER,
    )


@dataclass(frozen=True, kw_only=True)
class CheckpointOptions:
    """Long runs"""

    checkpoint: PathLike | None = option(
        Destination("FILE"),
        "Where to save the state of a solver or a long backprojection, resume from it, and keep it. By default beside "
        "the output, and removed at the end.",
        per_run=True,
        needs=Need.RESUMABLE,
        **RESUMABLE,
    )
    checkpoint_every: float = option(
        Quantity("S", units.TIME, "s"), "The time between saves.", 30.0, needs=Need.CHECKPOINT, **RESUMABLE
    )


@dataclass(frozen=True, kw_only=True)
class DeviceOptions:
    """Devices"""

    backend: str | Backend = option(
        Kind("B"),
        "What to run on: auto, cuda, opencl or numpy. One that you name never falls back on another.",
        "auto",
        python="a backend from `get_backend` or `mpi_backend`",
        methods=ON_A_BACKEND,
        recorded=False,
    )
    devices: Sequence[int] | None = option(
        Integers("I,J"),
        "Devices of that backend to split the detectors over, as `oatbench devices` numbers them.",
        methods=ON_A_BACKEND,
        replaces=("shares",),
        recorded=False,
    )
    shares: Sequence[float] | None = option(
        Quantities("A,B"),
        "Their shares of the detectors. By default they are equal.",
        methods=ON_A_BACKEND,
        recorded=False,
    )


@dataclass(frozen=True, kw_only=True)
class ClusterOptions:
    """Clusters"""

    mpi: bool = option(
        SWITCH,
        "Split the detectors over the ranks of mpiexec.",
        False,
        methods=ON_A_BACKEND,
        replaces=("shares",),
        recorded=False,
        per_run=True,
    )


@dataclass(frozen=True, kw_only=True)
class ReadOptions(ScannerOptions, SignalOptions, ArrayOptions, TissueOptions):
    """The groups that `open_scan` takes."""


@dataclass(frozen=True, kw_only=True)
class Options(
    ReadOptions,
    SelectionOptions,
    GridOptions,
    FilterOptions,
    MethodOptions,
    SolverOptions,
    CheckpointOptions,
    DeviceOptions,
    ClusterOptions,
):
    """The groups that `reconstruct` takes, which are all."""


GROUPS: list[type] = [group for group in Options.__mro__ if group not in (Options, ReadOptions, object)]
