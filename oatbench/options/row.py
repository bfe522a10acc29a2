"""What a row of the table of options says."""

import dataclasses
from dataclasses import dataclass
from enum import Enum
from typing import Any

from oatbench.options.kinds import Kind


class Need(Enum):
    """What else an option needs in order to have an effect. `workflow.effects` tells which are met."""

    EIR = "an EIR; give --eir"
    EIR_FILE = "an EIR from a file; give --eir"
    POSITIONS_FILE = "positions from a file; give --positions"
    ANGLE = "an acceptance angle; give --acceptance-angle"
    ELEMENT_SIZE = "the elements' size; give --element-size"
    MODELLED_SIZE = "--method pls-sph or pls-int, or --element-focus; otherwise the elements are taken as points"
    PENALTY = "a penalty; give --mu or --tv"
    CHECKPOINT = "a checkpoint; give --checkpoint or an output"
    RESUMABLE = "least squares, or a backprojection with the fast kernel and without the coherence factor"
    HALF_TIME = "--half-time"
    TRAVEL = "poses that are combined, the fast kernel, and neither the coherence factor nor --half-time"
    APPROXIMATION = "the fast kernel"
    DERIVED_FIELD = "a field of view that is derived, and this one is given"
    POSES = "a scan with poses"
    ENERGIES = "a scan with pulse energies"

    @property
    def is_strict(self) -> bool:
        """Whether an option that lacks it is refused, since the user would expect another image."""
        return self in (Need.ANGLE, Need.ELEMENT_SIZE)


@dataclass(frozen=True)
class Option:
    """One option.

    help: for the command line, `help()` and the manual alike. It names other options by their flags.
    example: a value as it is typed.
    python: what else the keyword takes.
    methods: those that it serves; None for all.
    needs: what else must hold for it to have an effect.
    strict: whether to refuse it with any other method, since the user would expect another image. Other options draw
        a note, and so do all that come from a scanner file.
    replaces: options of a scanner file that no longer apply once this one is given.
    recorded: whether it is saved with the image.
    per_run: whether it belongs to one run, and so to no scanner file.
    """

    kind: Kind
    help: str
    default: Any = None
    example: str = ""
    python: str = ""
    methods: tuple[str, ...] | None = None
    needs: Need | None = None
    strict: bool = False
    replaces: tuple[str, ...] = ()
    recorded: bool = True
    per_run: bool = False

    def is_default(self, value: Any) -> bool:
        if self.default == () and isinstance(value, tuple | list):
            return not value
        return value is self.default or (isinstance(value, str | int | float) and value == self.default)


def option(kind: Kind, help: str, default: Any = None, **details: Any) -> Any:
    """A row of the table, as a field of a dataclass. `Option` explains the arguments."""
    return dataclasses.field(default=default, metadata={"option": Option(kind, help, default, **details)})


def rows_of(group: type) -> dict[str, Option]:
    """The options of a group, or of a class that inherits from groups, in the table's order."""
    rows = {}
    for base in group.__mro__:
        for name in vars(base).get("__annotations__", ()):
            field = vars(base).get("__dataclass_fields__", {}).get(name)
            if field and "option" in field.metadata:
                rows[name] = field.metadata["option"]
    return rows


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")
