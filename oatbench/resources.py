"""What this process may use: memory and cores within the limits of a container or batch job, and a cache folder."""

import atexit
import contextlib
import logging
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import platformdirs
import psutil

log = logging.getLogger("oatbench")
PROC = Path("/proc/self")
# For cgroups of version 2 and of version 1: the limit, the use, and the cached files that the system would give back.
MEMORY_FILES = (
    ("memory.max", "memory.current", ("inactive_file", "active_file")),
    ("memory.high", "memory.current", ("inactive_file", "active_file")),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file")),
)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _numbers(*paths: Path) -> list[int]:
    """The counts in some files. "max" and -1, which mean no limit, are left out."""
    return [int(word) for path in paths for word in _text(path).split() if word.isdecimal()]


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, whose limits all apply."""
    members = [line.split(":", 2) for line in _text(PROC / "cgroup").splitlines()]
    for line in _text(PROC / "mountinfo").splitlines():
        before, _, after = line.partition(" - ")
        root, mount = before.split()[3:5]
        kind = after.split()[0]
        options = after.split()[-1].split(",")
        for _, controllers, path in members:
            first_version = kind == "cgroup" and controller in options and controller in controllers.split(",")
            if first_version or (kind == "cgroup2" and not controllers):
                # A container sees its own group at the mount point, under a name that it cannot follow.
                inner = Path(path).relative_to(root) if Path(path).is_relative_to(root) else Path()
                yield from (Path(mount) / folder for folder in (inner, *inner.parents) if ".." not in folder.parts)


def free_memory() -> int:
    """The bytes that can still be allocated."""
    free = [int(psutil.virtual_memory().available)]
    for folder in _groups("memory"):
        for limit_file, use_file, caches in MEMORY_FILES:
            limit = _numbers(folder / limit_file)
            if limit:
                counts = dict(line.split()[:2] for line in _text(folder / "memory.stat").splitlines())
                used = sum(_numbers(folder / use_file)) - sum(int(counts.get(name, 0)) for name in caches)
                free.append(max(0, limit[0] - max(used, 0)))
    return min(free)


@cache
def _quota() -> float:
    quotas = [math.inf]
    for folder in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            pair = _numbers(*(folder / name for name in names))
            if len(pair) == 2:
                quotas.append(pair[0] / pair[1])
    return min(quotas)


def cores() -> int:
    """The number of threads worth starting."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(allowed, _quota())))


@cache
def cache_folder() -> Path:
    """Where compiled kernels are kept. If that cannot be written, it and the drivers' caches last for this run."""
    folder = platformdirs.user_cache_path("oatbench")
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder
    log.warning("cannot write to %s, so every run compiles its kernels anew; set XDG_CACHE_HOME to keep them", folder)
    os.environ["XDG_CACHE_HOME"] = stand_in = tempfile.mkdtemp(prefix="oatbench-")
    atexit.register(_remove_own, stand_in, os.getpid())
    return Path(stand_in)


def _remove_own(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked child
        shutil.rmtree(folder, ignore_errors=True)
