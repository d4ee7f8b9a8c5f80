"""A service's memory, as Linux reports it."""

from pathlib import Path

from beampick_service.process import ServiceProcess


def resident_mb(service: ServiceProcess, *, peak: bool = False) -> float:
    lines = Path(f"/proc/{service.process.pid}/status").read_text().splitlines()
    kibibytes = dict(line.split(":", 1) for line in lines)["VmHWM" if peak else "VmRSS"].split()[0]
    return int(kibibytes) * 1024 / 1e6
