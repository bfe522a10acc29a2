"""A solver's state on disk."""

import zipfile
from pathlib import Path

import numpy as np

from oatbench.atomic import replacing
from oatbench.errors import InputError
from oatbench.solvers.algorithms import State

VERSION = 2
REMEDY = "delete it to start afresh, or name another"


class OtherRun(InputError):
    """The checkpoint is sound, but was made from other data or settings."""


def other_run(path: Path) -> OtherRun:
    return OtherRun(f"the checkpoint {path} was made from other data or settings; {REMEDY}")


def save(path: Path, fingerprint: str, state: State) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, oatbench_checkpoint=VERSION, fingerprint=fingerprint, **state)


def load(path: Path, fingerprint: str) -> tuple[State, bool]:
    """The state, and whether its fingerprint matches.

    Those of version 1 cover the last bits of inferred normals and grids, so a mismatch there is left to the caller.
    """
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            version = int(stored["oatbench_checkpoint"])
            if version > VERSION:
                raise InputError(f"{path} has checkpoint format {version}; upgrade oatbench, or {REMEDY}")
            matches = str(stored["fingerprint"]) == fingerprint
            if not matches and version > 1:
                raise other_run(path)
            arrays = {key: stored[key] for key in stored if key not in ("oatbench_checkpoint", "fingerprint")}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged or is no oatbench checkpoint; name another, or move it away") from error
    return {key: array if array.ndim else array.item() for key, array in arrays.items()}, matches
