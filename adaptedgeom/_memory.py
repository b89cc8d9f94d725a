"""The limits on this process's memory: its own, and those of its container."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

#: Linux lists the control groups of a process here.
_MEMBERSHIP = Path("/proc/self/cgroup")
#: Each group has a folder with its limits below this one.
_GROUPS = Path("/sys/fs/cgroup")


def granted_memory() -> float:
    """The most bytes that one new array could take; infinite if nothing limits the process."""
    return min([math.inf, *_process_limits(), *_container_limits()])


def _process_limits() -> Iterator[int]:
    """Yield what is left of ``ulimit -v`` and ``ulimit -d``."""
    try:
        import resource
    except ImportError:  # Windows
        return
    pages = {resource.RLIMIT_AS: 0, resource.RLIMIT_DATA: 0}
    with contextlib.suppress(OSError):
        fields = Path("/proc/self/statm").read_text().split()
        pages = {resource.RLIMIT_AS: int(fields[0]), resource.RLIMIT_DATA: int(fields[5])}
    for kind, used in pages.items():
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield max(limit - used * resource.getpagesize(), 0)


def _container_limits() -> Iterator[int]:
    """Yield the limits of the process's control group and all above it, in cgroups 1 or 2."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        root, name = (
            (_GROUPS / "memory", "memory.limit_in_bytes")
            if controllers
            else (_GROUPS, "memory.max")
        )
        own = Path(group.lstrip("/"))
        for folder in own, *own.parents:
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                yield int((root / folder / name).read_text())
