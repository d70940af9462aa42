"""The limits that containers and batch systems set, by control groups v1 or v2."""

from collections.abc import Iterator
from pathlib import Path

ROOT = Path("/")

# The limit, the use, and the entries of memory.stat that are freed on demand.
_MEMORY_FILES = [
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
]


def _words(file: Path) -> list[str]:
    try:
        return file.read_text().split()
    except OSError:
        return []


def _numbers(*files: Path) -> list[int]:
    """Return the numbers in these files. No limit is spelled "max" or -1."""
    return [int(word) for file in files for word in _words(file) if word.isdecimal()]


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of all above it.

    A container often sees its own group as the topmost, and the others are absent.
    """
    for entry in _words(ROOT / "proc/self/cgroup"):
        controllers, found, path = entry.partition(":")[2].partition(":")
        if found and (not controllers or controller in controllers.split(",")):
            mount = ROOT / "sys/fs/cgroup" / controllers
            if not mount.exists():
                mount = mount.with_name(controller)
            own = Path(path.lstrip("/"))
            yield from (mount / group for group in (own, *own.parents))


def core_limits() -> Iterator[int]:
    """Yield each quota of CPU time, rounded up to whole cores."""
    names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    for group in _groups("cpu"):
        match _numbers(*(group / name for name in names)):
            case [quota, period]:
                yield -(-quota // period)


def memory_left(own_use: int) -> Iterator[int]:
    """Yield each limit of memory, less what all the processes under it hold.

    `own_use`, the bytes of this process, serves where the group does not tell.
    """
    for group in _groups("memory"):
        for limit_file, use_file, file_caches in _MEMORY_FILES:
            for limit in _numbers(group / limit_file):
                words = _words(group / "memory.stat")
                stat = dict(zip(words[::2], words[1::2], strict=False))
                cached = sum(int(stat.get(name, 0)) for name in file_caches)
                uses = [use - cached for use in _numbers(group / use_file) if stat]
                yield limit - (uses[0] if uses else own_use)
