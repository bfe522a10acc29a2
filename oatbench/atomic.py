"""Writing a file whole or not at all."""

import contextlib
import itertools
import logging
import os
import re
import secrets
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import psutil

from oatbench.errors import InputError

log = logging.getLogger("oatbench")
PathLike = str | os.PathLike[str]
TEMPORARY = re.compile(r"\.(?:(\d+)-)?[0-9a-f]{8}\.(.+)")  # the writer's process, and the name of its target
NAME_KEPT = 100
PAUSES = (0.05, 0.2, 0.5, 1.0)  # in seconds, between tries to replace a file that another program has open
_writing = set[str]()


def _temporary(path: Path) -> Path:
    # Libraries pick the format by the ending.
    return path.with_name(f".{os.getpid()}-{secrets.token_hex(4)}.{path.name[-NAME_KEPT:]}")


def clear_leftovers(targets: Iterable[PathLike]) -> None:
    """Remove the temporary files that killed runs left while they wrote `targets`."""
    wanted = {(Path(target).parent, Path(target).name[-NAME_KEPT:]) for target in targets}
    for folder in {folder for folder, _ in wanted}:
        with contextlib.suppress(OSError):
            for name in os.listdir(folder):
                match = TEMPORARY.fullmatch(name)
                if match and (folder, match[2]) in wanted:
                    writer = int(match[1] or os.getpid())  # in a container, every run has the same number
                    if not (name in _writing if writer == os.getpid() else psutil.pid_exists(writer)):
                        (folder / name).unlink(missing_ok=True)


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror or error}; choose another place or make room")


def _move(source: Path, target: Path) -> bool:
    """False if Windows refuses, because one of them is open. A virus scanner or an indexer soon lets go."""
    for pause in (*PAUSES, 0):
        try:
            source.replace(target)
        except PermissionError:
            if sys.platform != "win32":
                raise
            time.sleep(pause)
        else:
            return True
    return False


def _is_held(path: Path) -> bool:
    return sys.platform == "win32" and path.is_file() and not (os.access(path, os.W_OK) and _move(path, path))


def _free_name_beside(path: Path) -> Path:
    names = (path.with_name(f"new-{number}-{path.name}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def check_writable(target: PathLike, inputs: Iterable[PathLike] = (), role: str = "output") -> None:
    """Find out before the work starts that its result cannot be saved, or would replace an input."""
    path = Path(target)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device; name a file")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist; create it first")
        if path.exists() and any(Path(other).exists() and path.samefile(other) for other in inputs):
            raise InputError(f"{path} is an input and would be overwritten; choose another name for the {role}")
        if _is_held(path):
            raise InputError(f"cannot write {path}: it is open in a program, or read-only; close it or name another")
        trial = _temporary(path)
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise _unwritable(path, error) from error


@contextlib.contextmanager
def replacing(target: PathLike) -> Iterator[Path]:
    """Yields a path to write; it takes the place of `target` only if the block succeeds."""
    path = Path(target)
    if not _is_held(path):  # one that was opened during the work must not cost its result
        check_writable(path)
    temporary = _temporary(path)
    _writing.add(temporary.name)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if not _move(temporary, path):
            kept = temporary.replace(_free_name_beside(path))
            log.warning("%s is open in a program, or read-only, so it stays as it is; the new file is %s", path, kept)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        _writing.discard(temporary.name)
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
