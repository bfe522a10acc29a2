"""Writing a file whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

from oatbench.errors import InputError

PathLike = str | os.PathLike[str]


def _temporary(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(4)}.{path.name[-100:]}")  # libraries pick the format by the ending


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror or error}; choose another place or make room")


def check_writable(target: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Find out before the work starts that its result cannot be saved, or would replace an input."""
    path = Path(target)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device; name a file")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist; create it first")
        if path.exists() and any(Path(other).exists() and path.samefile(other) for other in inputs):
            raise InputError(f"{path} is an input and would be overwritten; choose another name for the output")
        trial = _temporary(path)
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise _unwritable(path, error) from error


@contextlib.contextmanager
def replacing(target: PathLike) -> Iterator[Path]:
    """Yields a path to write; it takes the place of `target` only if the block succeeds."""
    check_writable(target)
    path = Path(target)
    temporary = _temporary(path)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        temporary.unlink(missing_ok=True)


def make_folder(target: PathLike) -> Path:
    try:
        Path(target).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(Path(target), error) from error
    return Path(target)


def write_text(target: PathLike, text: str) -> None:
    with replacing(target) as temporary:
        temporary.write_text(text, encoding="utf-8")
