"""How many processors this process can really use. `os.cpu_count` counts the host's."""

import math
import os
from collections.abc import Iterator
from pathlib import Path


def available_cpus(root: Path = Path("/")) -> int:
    """The smallest of the affinity mask and every cgroup quota above the process, rounded down."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Down, because a thread beyond the quota gets the whole process throttled, deadlines and all.
    return max(1, math.floor(min([allowed, *_quotas(root)])))


def _quotas(root: Path) -> Iterator[float]:
    mount = root / "sys/fs/cgroup"
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            if not controllers:  # cgroup v2
                quota, _, period = _read(mount / level / "cpu.max").partition(" ")
            elif "cpu" in controllers.split(","):
                quota, period = (
                    _read(mount / "cpu" / level / f"cpu.cfs_{x}_us") for x in ("quota", "period")
                )
            else:
                continue
            if quota.isdigit() and period.isdigit():  # no quota is "max" or "-1"
                yield int(quota) / int(period)


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
