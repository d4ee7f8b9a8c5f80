"""Which machine code this processor can run."""

import hashlib
import platform

import numba
from numba.core.registry import cpu_target

_V2 = {"cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"}
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_V4 = _V3 | {"avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl"}
# LLVM's names for families of processors, best first, with the features that a member has.
_FAMILIES = {"x86-64-v4": _V4, "x86-64-v3": _V3, "generic": {"neon"}}
# Numba reads its settings again and again, but keeps the code generator that it made first.
_, _NAME, _FEATURES = cpu_target.target_context.codegen().magic_tuple()
_IS_CHOSEN = bool(numba.config.CPU_NAME)


def families() -> list[str]:
    """The families of the processor that Numba compiles for, best first."""
    features = {feature[1:] for feature in _FEATURES.split(",") if feature.startswith("+")}
    return [
        family
        for family, needed in _FAMILIES.items()
        if needed <= features | _FAMILIES.get(_NAME if _IS_CHOSEN else "", set())
    ]


def targets() -> list[str]:
    """Names for the machine code to use, best first. The first is what this process compiles."""
    own = f"{_NAME}-{hashlib.sha256(_FEATURES.encode()).hexdigest()[:8]}" if _FEATURES else _NAME
    return [f"{platform.machine()}.{target}" for target in ([own] if _IS_CHOSEN else [own, *families()])]
