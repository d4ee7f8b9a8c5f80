"""Which machine code this processor can run."""

import hashlib
import platform

import numba
from llvmlite import binding

_V2 = {"cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"}
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_V4 = _V3 | {"avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl"}
# LLVM's names for families of processors, best first, with the features that a member has.
_FAMILIES = {"x86-64-v4": _V4, "x86-64-v3": _V3, "generic": {"neon"}}


def families() -> list[str]:
    """The families of the processor that Numba compiles for, best first."""
    features = {feature[1:] for feature in _features().split(",") if feature.startswith("+")}
    features |= _FAMILIES.get(numba.config.CPU_NAME, set())
    return [family for family, needed in _FAMILIES.items() if needed <= features]


def targets() -> list[str]:
    """Names for the machine code to use, best first. The first is what this process compiles."""
    chosen, features = numba.config.CPU_NAME, _features()
    name = chosen or binding.get_host_cpu_name()
    own = f"{name}-{hashlib.sha256(features.encode()).hexdigest()[:8]}" if features else name
    return [f"{platform.machine()}.{target}" for target in ([own] if chosen else [own, *families()])]


def _features() -> str:
    """As Numba sees them, so that its settings can hold the processor back."""
    if numba.config.CPU_FEATURES is not None:
        return str(numba.config.CPU_FEATURES)
    try:
        features = binding.get_host_cpu_features().flatten().split(",")
    except RuntimeError:  # LLVM cannot tell on every system
        return ""
    return ",".join(name for name in features if numba.config.ENABLE_AVX or not name.startswith("+avx"))
